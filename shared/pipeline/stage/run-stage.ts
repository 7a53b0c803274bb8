import {
  type NodePlan,
  dependentsOf,
  fannedNodes,
  nodeNamed,
  pipelineNamed,
  takenBy,
} from '../../config/plan.js';
import { pinSource, readSource } from '../../connectors/read.js';
import { ConfigurationError, toLakestepError } from '../../errors.js';
import { isMapping } from '../../options.js';
import type { Input } from '../../sql/run-query.js';
import { fetchSparkOutput, getManifest, putManifest, stagingOf } from '../run/manifest.js';
import type { NodeContext } from '../run/node-context.js';
import type { NodeReport } from '../run/node-report.js';
import { inferRowCounts } from '../run/row-counts.js';
import { type Run, withParams } from '../run/run.js';
import { type Runtime, withSession } from '../run/runtime.js';
import { piecesOfStage, prefetchSecrets } from '../run/stage-secrets.js';
import { withPresentTags } from '../uploads/identity.js';
import { afterNode } from './artifacts.js';
import { inheritCursors } from './cursors.js';
import { joinParts, runPart, splitStage } from './fan-out.js';
import { countedWaves, describeColumns, frugalityOf, readExtras, runNode } from './run-node.js';
import { loadStaged, stageOutput } from './staged-output.js';

/** One stateless call: these nodes of this run. The stages that they depend on have ended. */
export interface StageRequest {
  run: Run;
  nodes: string[];
  /** Which call of a stage with `fan_out` this is. */
  phase?: 'split' | 'part' | 'join';
  /** With phase `part`: one of the `parts` that the split returned. */
  part?: number;
  /** The token of the `wait` that the previous call answered with. */
  token?: string;
  /** The run has failed: stop the work that `token` stands for, and run nothing. */
  cancel?: boolean;
}

export interface StageResult {
  nodes: NodeReport[];
  /** From phase `split`. It may be empty. */
  parts?: number[];
  /** Not done: call again after this long, with this token. Only from a stage that `waits`. */
  wait?: { seconds: number; token: string };
}

/** The output of a node that ran in an earlier stage. `report` is that of the node which asks for it. */
export async function earlierOutput(
  context: NodeContext,
  node: NodePlan,
  report?: NodeReport,
): Promise<Input> {
  const { runtime, run, session } = context;
  const staging = await stagingOf(runtime, run);
  const output = await getManifest(staging, node.name);
  inheritCursors(context, output.cursors);
  if (output.kind === 'staged') {
    const { relation, waves } = await loadStaged(session, staging, output, frugalityOf(context, node));
    if (waves) context.stage?.waves.set(node.name, waves);
    return relation;
  }
  if (output.kind === 'spark') return fetchSparkOutput(session, staging, node.name, output);
  if (output.kind === 'absent' || !node.read) return null;
  // The source was there when it was pinned; if it has gone since, that is an error.
  const spec = { ...withParams(node.read, run.params), optional: false };
  const read = await readSource(session, spec, { ...(await readExtras(context, node)), pin: output.pin });
  const waves = countedWaves(read);
  if (waves) context.stage?.waves.set(node.name, waves);
  const figures = { node: node.name, read: read.metrics, columns: describeColumns(read.relation) };
  if (report)
    (report.pinnedReads ??= []).push({ ...figures, keepsRowsOf: read.filtered ? node.name : undefined });
  return read.relation;
}

/** Passes a read on without copying it. False when there is nothing to pin. */
async function pin(context: NodeContext, node: NodePlan, report: NodeReport): Promise<boolean> {
  const { runtime, run, session } = context;
  if (!node.read?.pins || node.model_artifacts) return false;
  const pinned = await pinSource(session, withParams(node.read, run.params), await readExtras(context, node));
  if (pinned === undefined) return false;
  await putManifest(await stagingOf(runtime, run), node.name, { kind: 'pinned', pin: pinned });
  report.read = {
    pinned: 1,
    ...(isMapping(pinned) && typeof pinned.version === 'number' && { version: pinned.version }),
  };
  await afterNode(context, node, async () => null, report);
  return true;
}

async function runInStage(
  context: NodeContext,
  node: NodePlan,
  stage: readonly string[],
  outputs: Map<string, Input>,
  report: NodeReport,
): Promise<void> {
  const { runtime, pipeline, run, session } = context;
  const dependents = dependentsOf(pipeline, node);
  const later = dependents.filter(({ name }) => !stage.includes(name));
  if (later.length > 0 && later.length === dependents.length && (await pin(context, node, report))) return;

  const dependencies = new Map<string, Input>();
  for (const name of takenBy(node)) {
    if (!outputs.has(name))
      outputs.set(name, await earlierOutput(context, nodeNamed(pipeline, name), report));
    dependencies.set(name, outputs.get(name) ?? null);
  }
  const rows = await runNode(context, node, dependencies, report);
  outputs.set(node.name, rows);
  await afterNode(context, node, async () => rows, report);
  if (later.length === 0) return;
  const staging = await stagingOf(runtime, run);
  const output = rows
    ? await stageOutput(session, staging, node.name, rows, context.stage?.waves.get(node.name))
    : ({ kind: 'absent' } as const);
  await putManifest(staging, node.name, { ...output, cursors: context.cursors });
  if (output.kind === 'staged') report.rows = output.rows;
}

/**
 * The only code that runs nodes. It keeps nothing between calls, and may be repeated at any point.
 * `onReport` gets each node's report as the node starts, so a caller has them even after a failure.
 */
export async function runStage(
  runtime: Runtime,
  request: StageRequest,
  onReport?: (report: NodeReport) => void,
): Promise<StageResult> {
  const { nodes, phase, part } = request;
  const pipeline = pipelineNamed(runtime.plan, request.run.pipeline);
  const readsUploads =
    request.token === undefined && nodes.some((name) => nodeNamed(pipeline, name).read?.upload);
  const run = readsUploads ? await withPresentTags(runtime, pipeline, request.run) : request.run;
  if (nodes.some((name) => (nodeNamed(pipeline, name).engine ?? 'embedded') !== 'embedded')) {
    const delegated = await (
      await import('./spark/stage.js')
    )
      .delegateStage(runtime, pipeline, { ...request, run })
      .catch((error: unknown) => {
        throw toLakestepError(error, { pipeline: pipeline.name, run: run.id, node: nodes[0] });
      });
    for (const report of delegated?.nodes ?? []) onReport?.(report);
    if (delegated) return delegated;
  }
  await prefetchSecrets(runtime, piecesOfStage(runtime, pipeline, nodes));
  const query = pipeline.queries?.find(({ source }) => nodes.includes(source));
  if (query) {
    if (!runtime.drainQuery)
      throw new ConfigurationError(`Run this stream with: lakestep stream run ${pipeline.name}`);
    const reports = await runtime.drainQuery(pipeline, run, query);
    for (const report of reports) onReport?.(report);
    return { nodes: reports };
  }
  if (phase === 'split') return { nodes: [], parts: await splitStage(runtime, pipeline, run, nodes) };
  if (phase === 'part') return runPart(runtime, pipeline, run, nodes, part).then(() => ({ nodes: [] }));
  const joining = phase === 'join' ? fannedNodes(pipeline, nodes) : [];
  const reports = new Map<string, NodeReport>();
  await withSession(runtime, run.params, async (shared) => {
    const outputs = new Map<string, Input>();
    const cursors = {};
    const stage: NodeContext['stage'] = { nodes, waves: new Map() };
    for (const node of nodes.map((name) => nodeNamed(pipeline, name))) {
      const place = { pipeline: pipeline.name, run: run.id, node: node.name };
      const report: NodeReport = { node: node.name, durationMs: 0, warnings: [] };
      const log = runtime.log.child(
        place,
        ({ level, message }) => level === 'warn' && report.warnings.push(message),
      );
      const started = performance.now();
      reports.set(node.name, report);
      onReport?.(report);
      try {
        const context = { runtime, pipeline, run, session: { ...shared, log }, cursors, stage };
        const joined = joining.includes(node.name) ? await joinParts(context, node) : undefined;
        await runInStage({ ...context, joined }, node, nodes, outputs, report);
      } catch (error) {
        throw toLakestepError(error, place);
      } finally {
        report.durationMs = Math.round(performance.now() - started);
      }
    }
  });
  inferRowCounts(pipeline, [...reports.values()]);
  return { nodes: [...reports.values()] };
}
