import { upstream } from '../../config/downstream.js';
import {
  dependentsOf,
  fannedNodes,
  nodeNamed,
  type NodePlan,
  pipelineNamed,
  type PipelinePlan,
} from '../../config/plan.js';
import { pinSource } from '../../connectors/read.js';
import { codeOf, ConfigurationError, messageOf, toLakestepError } from '../../errors.js';
import { isMapping } from '../../options.js';
import type { Input } from '../../sql/run-query.js';
import { blameMisfit, repeatIfOutdated } from '../../writes/read-memory.js';
import { putManifest, stagingOf } from '../run/manifest.js';
import type { NodeContext } from '../run/node-context.js';
import type { NodeReport } from '../run/node-report.js';
import { inferRowCounts } from '../run/row-counts.js';
import { type Run, withParams } from '../run/run.js';
import { type Runtime, withSession } from '../run/runtime.js';
import { piecesOfStage, prefetchSecrets } from '../run/stage-secrets.js';
import { refreshUploadTags } from '../uploads/identity.js';
import { afterNode } from './artifacts.js';
import { joinParts, runPart, splitStage } from './fan-out.js';
import { allNotes } from './guided-read.js';
import { forEachNode, type LoadInputs } from './node-loop.js';
import { computeNode, describeColumns, readExtras, writeNode } from './run-node.js';
import { resumeRows, saveRows } from './saved-rows.js';

/** Which of a stage's calls this is. Most stages take one call, which has no `phase`. */
export type StageCall =
  | { phase?: undefined }
  // A stage with `fan_out` takes one split, then one call for each of the parts that the split returned, then one join.
  | { phase: 'split' }
  | { phase: 'part'; part: number }
  | { phase: 'join' }
  // A stage that `waits` is polled with the token of its last answer. If the run fails meanwhile, it is cancelled.
  | { phase: 'poll' | 'cancel'; token: string };

/** One stateless call: these nodes of this run. The stages that they depend on have ended. */
export type StageRequest = StageCall & Pick<NodeContext, 'once'> & { run: Run; nodes: string[] };

export interface StageResult {
  nodes: NodeReport[];
  /** From phase `split`. It may be empty. */
  parts?: number[];
  /** The stage is not done: poll it after this long, with this token. Only a stage that `waits` answers so. */
  wait?: { seconds: number; token: string };
}

type OnReport = (report: NodeReport) => void;

/** Records the version of a node's source, so that a later stage can read it without a copy. False if that is not possible. */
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

/** Runs one node, and stages its rows if a later stage takes them. Returns undefined if it only pinned its source. */
async function runInStage(
  context: NodeContext,
  node: NodePlan,
  stage: readonly string[],
  loadInputs: LoadInputs,
  report: NodeReport,
): Promise<Input | undefined> {
  const dependents = dependentsOf(context.pipeline, node);
  const later = dependents.filter(({ name }) => !stage.includes(name));
  const saves = node.saves_rows === true && !context.once;
  /** A run in one stage can do without the state location, so a failure to save there does not stop it. */
  const forRetry = <T>(saving: Promise<T>, otherwise: T): Promise<T> =>
    saving.catch((error: unknown) => {
      if (later.length > 0 || !['WRITE_FAILED', 'ACCESS_DENIED'].includes(codeOf(error) ?? '')) throw error;
      context.session.log.warn(
        `A retry could give the tables different rows, as "state" cannot be written: ${messageOf(error)}`,
      );
      return otherwise;
    });

  let rows = saves ? await resumeRows(context, node, report) : undefined;
  if (rows === undefined) {
    const isOnlyPassedOn = saves || (later.length > 0 && later.length === dependents.length);
    if (isOnlyPassedOn && (await forRetry(pin(context, node, report), false))) return undefined;
    rows = await computeNode(context, node, await loadInputs(context, report), report);
    if (saves) rows = await forRetry(saveRows(context, node, rows, report), rows);
  } else Object.assign(report, { columns: describeColumns(rows), rows: rows?.rows });
  const result = rows;
  await writeNode(context, node, result, report);
  await afterNode(context, node, async () => result, report);
  return later.length > 0 && !saves ? saveRows(context, node, result, report) : result;
}

/** Runs a stage's nodes on one engine in this process. */
async function runEmbedded(
  runtime: Runtime,
  pipeline: PipelinePlan,
  { run, nodes, phase, once }: StageRequest,
  onReport: OnReport | undefined,
): Promise<NodeReport[]> {
  const joining = phase === 'join' ? fannedNodes(pipeline, nodes) : [];
  const place = { pipeline: pipeline.name, run: run.id };
  const reports: NodeReport[] = [];
  const [cursors, reads] = [{}, {}];
  const stage: NodeContext['stage'] = { nodes, waves: new Map() };
  await withSession(runtime, run.params, (session) =>
    forEachNode(pipeline, nodes, place, async (node, loadInputs) => {
      const report: NodeReport = { node: node.name, durationMs: 0, warnings: [] };
      const log = runtime.log.child(
        { ...place, node: node.name },
        ({ level, message }) => level === 'warn' && report.warnings.push(message),
      );
      const started = performance.now();
      reports.push(report);
      onReport?.(report);
      try {
        const context = { runtime, pipeline, run, session: { ...session, log }, cursors, reads, stage, once };
        const joined = joining.includes(node.name) ? await joinParts(context, node) : undefined;
        return await runInStage({ ...context, joined }, node, nodes, loadInputs, report);
      } catch (error) {
        throw blameMisfit(error, allNotes(reads));
      } finally {
        report.durationMs = Math.round(performance.now() - started);
      }
    }),
  );
  inferRowCounts(pipeline, reports);
  return reports;
}

/**
 * When a write finds that its table's types have changed since the read, the stage runs again together with the nodes
 * before it. Where it may not, the error stands, and the run must be planned again.
 */
async function runUntilFresh(
  runtime: Runtime,
  pipeline: PipelinePlan,
  request: StageRequest,
  onReport: OnReport | undefined,
): Promise<NodeReport[]> {
  let reports: NodeReport[] = [];
  const attempt = async (nodes: string[]): Promise<NodeReport[]> => {
    reports = [];
    const keep: OnReport = (report) => request.nodes.includes(report.node) && reports.push(report);
    await runEmbedded(runtime, pipeline, { ...request, nodes }, keep);
    return reports;
  };
  try {
    return await attempt(request.nodes);
  } catch (error) {
    const needed = new Set(request.nodes.flatMap((name) => upstream(pipeline, nodeNamed(pipeline, name))));
    const nodes = pipeline.nodes.filter((node) => needed.has(node));
    const canRepeat = ({ saves_rows, engine = 'embedded' }: NodePlan): boolean =>
      engine === 'embedded' && (!saves_rows || request.once === true);
    if (codeOf(error) !== 'READ_OUTDATED' || request.phase || !nodes.every(canRepeat)) throw error;
    // A stage's own role may not allow it to read the source.
    return await repeatIfOutdated(() => attempt(nodes.map(({ name }) => name))).catch((other: unknown) =>
      Promise.reject(codeOf(other) === 'ACCESS_DENIED' ? error : other),
    );
  } finally {
    for (const report of reports) onReport?.(report);
  }
}

/** Undefined if the stage is to run in this process: it is embedded, or `engine: auto` has found its input small. */
async function runOnSpark(
  runtime: Runtime,
  pipeline: PipelinePlan,
  request: StageRequest,
): Promise<StageResult | undefined> {
  const { run, nodes } = request;
  if (nodes.every((name) => (nodeNamed(pipeline, name).engine ?? 'embedded') === 'embedded'))
    return undefined;
  const { delegateStage } = await import('./spark/stage.js');
  return delegateStage(runtime, pipeline, request).catch((error: unknown) => {
    throw toLakestepError(error, { pipeline: pipeline.name, run: run.id, node: nodes[0] });
  });
}

/**
 * The only code that runs a batch's nodes. It keeps nothing between calls, and may be repeated at any point.
 * `onReport` gets the report of each node that has started, so a caller has them even after a failure.
 */
export async function runStage(
  runtime: Runtime,
  given: StageRequest,
  onReport?: OnReport,
): Promise<StageResult> {
  const { nodes } = given;
  const pipeline = pipelineNamed(runtime.plan, given.run.pipeline);
  const readsUploads = !('token' in given) && nodes.some((name) => nodeNamed(pipeline, name).read?.upload);
  const run = readsUploads ? await refreshUploadTags(runtime, pipeline, given.run) : given.run;
  const request = { ...given, run };
  const reported = (result: StageResult): StageResult => {
    for (const report of result.nodes) onReport?.(report);
    return result;
  };

  const delegated = await runOnSpark(runtime, pipeline, request);
  if (delegated) return reported(delegated);
  await prefetchSecrets(runtime, piecesOfStage(runtime, pipeline, nodes));
  const query = pipeline.queries?.find(({ source }) => nodes.includes(source));
  if (query) {
    if (!runtime.drainQuery)
      throw new ConfigurationError(`Run this stream with: lakestep stream run ${pipeline.name}`);
    return reported({ nodes: await runtime.drainQuery(pipeline, run, query) });
  }
  switch (request.phase) {
    case 'split':
      return { nodes: [], parts: await splitStage(runtime, pipeline, run, nodes) };
    case 'part':
      await runPart(runtime, pipeline, run, nodes, request.part);
      return { nodes: [] };
    default:
      return { nodes: await runUntilFresh(runtime, pipeline, request, onReport) };
  }
}
