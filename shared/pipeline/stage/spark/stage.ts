// A stage on Databricks takes several short calls: one submits the run, and later ones poll it.
import * as z from 'zod';
import { UnityClient } from '../../../catalogs/unity.js';
import { isManaged } from '../../../config/checks/engines.js';
import { fillText } from '../../../config/params.js';
import { type NodePlan, type PipelinePlan, nodeNamed } from '../../../config/plan.js';
import { reserveEntry } from '../../../connectors/catalog.js';
import {
  DEFAULT_TIMEOUT_MINUTES,
  type Task,
  cancelRun,
  driverTask,
  pollRun,
  removePlan,
  submitRun,
} from '../../../databricks/jobs.js';
import { openWorkspace } from '../../../databricks/workspaces.js';
import { digest } from '../../../digest.js';
import { LakestepError, ReadError } from '../../../errors.js';
import { parseSparkSchema } from '../../../schema/spark-json.js';
import { findObjects } from '../../../storage/find-objects.js';
import { type Location, getBytes, uriOf } from '../../../storage/object-store.js';
import type { Workspace } from '../../../storage/workspace/client.js';
import { workspaceConnection } from '../../../storage/workspace/connection.js';
import { type Output, fetchSparkOutput, putManifest, stagingOf } from '../../run/manifest.js';
import type { NodeContext } from '../../run/node-context.js';
import type { NodeReport } from '../../run/node-report.js';
import { type Run, withParams } from '../../run/run.js';
import { type Runtime, withSession } from '../../run/runtime.js';
import { afterNode } from '../artifacts.js';
import type { StageRequest, StageResult } from '../run-stage.js';
import { JOB_VERSION, buildJob, inputBytes, readMetrics, resultOf, stageSources } from './job.js';
import { recordSparkLoad } from './load.js';
import { autoChoice } from './threshold.js';

const metrics = z.record(z.string(), z.number());
const tokenSchema = z.object({ runId: z.number(), since: z.number(), reads: z.record(z.string(), metrics) });
type Token = z.output<typeof tokenSchema>;

const resultSchema = z.object({
  version: z.literal(JOB_VERSION),
  nodes: z.array(
    z.object({
      node: z.string(),
      durationMs: z.number(),
      rows: z.number().optional(),
      schema: z.string().optional(),
      write: z
        .object({
          skipped: z.boolean(),
          reason: z.enum(['unloaded', 'superseded', 'ignored']).optional(),
          metrics,
          schema: z.string().optional(),
        })
        .optional(),
    }),
  ),
});

/** What one call knows of its stage and its run. */
interface Delegation {
  runtime: Runtime;
  pipeline: PipelinePlan;
  run: Run;
  nodes: NodePlan[];
  staging: Location;
  /** The idempotency token: a repeated submit finds the same run, and a new run of the pipeline gets a new one. */
  key: string;
  workspace(): Workspace;
}

function inSession<T>(
  { runtime, pipeline, run }: Delegation,
  work: (context: NodeContext) => Promise<T>,
): Promise<T> {
  const log = runtime.log.child({ pipeline: pipeline.name, run: run.id });
  return withSession(runtime, run.params, (session) =>
    work({ runtime, pipeline, run, session: { ...session, log } }),
  );
}

/** Polls come further apart as a run gets older, which keeps an orchestrator's history short. */
function waiting(token: Token): StageResult {
  return {
    nodes: [],
    wait: {
      seconds: Math.min(60, Math.max(1, (Date.now() - token.since) / 8000)),
      token: JSON.stringify(token),
    },
  };
}

function userTask(task: NonNullable<NodePlan['task']>, { params }: Run): Task {
  const entries = Object.entries(task.parameters ?? {}).map(
    ([name, value]) => [name, fillText(value, params)] as const,
  );
  if (task.job_id !== undefined)
    return { run_job_task: { job_id: task.job_id, job_parameters: Object.fromEntries(entries) } };
  if (task.notebook !== undefined)
    return { notebook_task: { notebook_path: task.notebook, base_parameters: Object.fromEntries(entries) } };
  return {
    spark_python_task: {
      python_file: task.python_file ?? '',
      parameters: entries.map(([name, value]) => `--${name}=${value}`),
    },
  };
}

/** Asks the catalog before Spark writes, and updates it afterwards. Only plain files have a `schema`. */
async function inCatalog(
  { session, run }: NodeContext,
  { write }: NodePlan,
  when: 'before' | 'after',
  schema?: string,
): Promise<void> {
  if (!write?.catalog) return;
  if (write.catalog.type === 'unity' && isManaged(write)) {
    const client = new UnityClient(write.catalog, session);
    return when === 'before' ? client.prepare() : client.annotate();
  }
  const entry = await reserveEntry(session, write.catalog, withParams(write, run.params));
  if (when === 'after') await entry.register(schema === undefined ? [] : parseSparkSchema(schema));
}

/** Undefined when `engine: auto` keeps the stage embedded. */
async function submit(delegation: Delegation, context: NodeContext): Promise<StageResult | undefined> {
  const { runtime, pipeline, run, nodes, staging, key } = delegation;
  const [first] = nodes;
  const config = workspaceConnection(runtime.plan.connections, pipeline.workspace);
  const sources = first?.task ? undefined : await stageSources(context, staging, nodes);
  if (sources && first?.engine === 'auto') {
    const { delegate, reason } = autoChoice(inputBytes(sources), config);
    context.session.log.info(`runs ${delegate ? 'on Databricks' : 'embedded'}: ${reason}.`, {
      node: first.name,
    });
    if (!delegate) return undefined;
  }
  for (const node of nodes) await inCatalog(context, node, 'before');
  const workspace = delegation.workspace();
  const { task, packages } = sources
    ? await driverTask(workspace, key, await buildJob(context, staging, nodes, sources, config))
    : { task: userTask(first?.task ?? {}, run), packages: [] };
  const runId = await submitRun(
    workspace,
    key,
    `lakestep ${runtime.plan.project}.${pipeline.name}.${first?.name} ${run.id}`,
    task,
    packages,
  );
  context.session.log.info(`started Databricks run ${runId}.`, { node: first?.name });
  return waiting({ runId, since: Date.now(), reads: sources ? readMetrics(sources) : {} });
}

async function driverResult({ staging, nodes }: Delegation): Promise<z.output<typeof resultSchema>['nodes']> {
  const [first] = nodes;
  if (!first || first.task) return nodes.map(({ name }) => ({ node: name, durationMs: 0 }));
  const folder = resultOf(staging, first.name);
  const file = (await findObjects(folder)).objects.find(({ size }) => size > 0);
  if (!file)
    throw new ReadError(
      `The Databricks run ended well, but left nothing at ${uriOf(folder)}. "state" must be storage that both engines reach.`,
    );
  return resultSchema.parse(JSON.parse(String(await getBytes(folder.store, file.key)))).nodes;
}

/** Hands the run's outputs to later stages, and does what follows a write. */
async function collect(
  delegation: Delegation,
  context: NodeContext,
  token: Token,
  url: string,
): Promise<StageResult> {
  const { pipeline, run, staging } = delegation;
  const reports: NodeReport[] = [];
  for (const { schema, write: written, ...figures } of await driverResult(delegation)) {
    const node = nodeNamed(pipeline, figures.node);
    const output: Output =
      schema === undefined
        ? { kind: 'absent' }
        : { kind: 'spark', columns: parseSparkSchema(schema), rows: figures.rows ?? 0 };
    await putManifest(staging, node.name, output);
    const report: NodeReport = { ...figures, read: token.reads[node.name], databricks: url, warnings: [] };
    if (node.task) report.durationMs = Date.now() - token.since;
    if (report.read?.missing) report.warnings.push('The optional source is missing, so it gives no rows.');
    if (written && node.write) {
      const target = isManaged(node.write)
        ? (node.write.catalog?.table ?? '')
        : uriOf(await context.session.stores.locate(withParams(node.write, run.params)));
      report.write = { skipped: written.skipped, reason: written.reason, metrics: written.metrics, target };
      if (!written.skipped) report.rows = written.metrics.rows ?? report.rows;
      await recordSparkLoad(context, node, node.write);
      await inCatalog(context, node, 'after', written.schema);
    }
    for (const warning of report.warnings) context.session.log.warn(warning, { node: node.name });
    await afterNode(
      context,
      node,
      async () =>
        output.kind === 'spark' ? fetchSparkOutput(context.session, staging, node.name, output) : null,
      report,
    );
    reports.push(report);
  }
  return { nodes: reports };
}

async function poll(delegation: Delegation, token: Token): Promise<StageResult> {
  const workspace = delegation.workspace();
  const { done, url } = await pollRun(workspace, token.runId).catch(async (error: unknown) => {
    if (error instanceof LakestepError && !error.retryable) await tidy(delegation);
    throw error;
  });
  if (done) {
    await tidy(delegation);
    return inSession(delegation, (context) => collect(delegation, context, token, url));
  }
  const minutes = workspace.config.timeout_minutes ?? DEFAULT_TIMEOUT_MINUTES;
  if (Date.now() - token.since <= minutes * 60_000) return waiting(token);
  await cancelRun(workspace, token.runId);
  await tidy(delegation);
  throw new LakestepError(
    `The Databricks run went past ${minutes} minutes, and was cancelled. Raise "timeout_minutes". See ${url}`,
    { code: 'DATABRICKS_TIMEOUT', context: { url } },
  );
}

/** A job file that stays behind does no harm, so a failure to remove it does not fail the run. */
async function tidy({ workspace, key, nodes }: Delegation): Promise<void> {
  if (!nodes[0]?.task) await removePlan(workspace(), key).catch(() => undefined);
}

/** One call of a stage that may run on Databricks. It returns undefined if the stage is to run embedded. */
export async function delegateStage(
  runtime: Runtime,
  pipeline: PipelinePlan,
  request: StageRequest,
): Promise<StageResult | undefined> {
  const { run } = request;
  const delegation: Delegation = {
    runtime,
    pipeline,
    run,
    nodes: request.nodes.map((name) => nodeNamed(pipeline, name)),
    staging: await stagingOf(runtime, run),
    key: digest(runtime.plan.project, pipeline.name, run.id, request.nodes),
    workspace: () =>
      openWorkspace({ connections: runtime.plan.connections, secrets: runtime.secrets }, pipeline.workspace),
  };
  if (!('token' in request)) return inSession(delegation, (context) => submit(delegation, context));
  const token = tokenSchema.parse(JSON.parse(request.token));
  if (request.phase === 'poll') return poll(delegation, token);
  await cancelRun(delegation.workspace(), token.runId);
  await tidy(delegation);
  return { nodes: [] };
}
