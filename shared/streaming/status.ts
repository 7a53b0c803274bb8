import type { PipelinePlan } from '../config/plan.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import { type ErrorRecord, messageOf, toLakestepError } from '../errors.js';
import type { Run } from '../pipeline/run/run.js';
import type { Runtime } from '../pipeline/run/runtime.js';
import { child, uriOf } from '../storage/object-store.js';
import { Checkpoint, getEntry } from './checkpoint.js';
import type { Progress } from './query-loop.js';
import { queriesOf } from './run-pipeline.js';
import { type Runner, liveRunners } from './runners.js';
import { openSource, ownerOf, sourceContext } from './sources/registry.js';

export interface QueryStatus {
  query: string;
  node: string;
  format: string;
  state: 'new' | 'running' | 'stopped' | 'failed';
  checkpoint: string;
  /** How many have been committed. */
  batches: number;
  lastBatchAt?: string;
  /** How far the source has been read, in its own terms. */
  offsets?: unknown;
  /** How much of the source is still to be read. */
  lag?: number;
  lagUnit?: string;
  /** Of the last batch that had rows, or 0 while a running query finds nothing. */
  rowsPerSecond?: number;
  /** These three count from the start of the checkpoint. */
  rows: number;
  lateRows: number;
  quarantined: number;
  watermark?: string;
  stateRows: number;
  lastError?: ErrorRecord & { at: string };
}

export interface StreamStatus {
  pipeline: string;
  runners: Pick<Runner, 'run' | 'host' | 'pid' | 'startedAt'>[];
  queries: QueryStatus[];
}

async function queryStatus(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Pick<Run, 'params'>,
  query: QueryPlan,
  running: boolean,
): Promise<QueryStatus> {
  const log = runtime.log.child({ pipeline: pipeline.name, node: query.source });
  const context = await sourceContext({ runtime, pipeline, run }, query, log, 'continuous');
  const checkpoint = await Checkpoint.find(context.folder, ownerOf(runtime, pipeline, query, context));
  const last = await checkpoint?.lastCommit();
  const progress = (await getEntry<Progress>(child(context.folder, 'progress.json'))) ?? {};
  const position = last ? last.position : checkpoint?.header.initial;
  const watermark = last?.watermark.next;
  const status: QueryStatus = {
    query: query.name,
    node: query.source,
    format: context.read.format ?? '',
    state: running ? 'running' : progress.failing ? 'failed' : checkpoint ? 'stopped' : 'new',
    checkpoint: uriOf(context.folder),
    batches: (last?.batch ?? -1) + 1,
    lastBatchAt: last?.committedAt,
    offsets: position,
    lag: progress.lag,
    rowsPerSecond: progress.rowsPerSecond,
    ...(last?.totals ?? { rows: 0, lateRows: 0, quarantined: 0 }),
    watermark: watermark === undefined ? undefined : new Date(watermark).toISOString(),
    stateRows: Object.values(last?.states ?? {}).reduce((sum, { rows }) => sum + rows, 0),
    lastError: progress.lastError,
  };
  if (!checkpoint) return status;
  try {
    const source = await openSource(context);
    try {
      status.lagUnit = source.lagUnit;
      status.offsets = source.describe?.(position) ?? position;
      status.lag = (await source.lag?.(position)) ?? status.lag;
    } finally {
      await source.close?.();
    }
  } catch (cause) {
    log.warn(`The lag is as the last run saw it: ${messageOf(cause)}`);
  }
  return status;
}

/** What each query of a pipeline has done, from its checkpoint. It changes nothing. */
export async function pipelineStatus(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Pick<Run, 'params'>,
): Promise<StreamStatus> {
  const runners = await liveRunners(runtime, pipeline.name);
  const queries = queriesOf(pipeline).map((query) =>
    queryStatus(runtime, pipeline, run, query, runners.length > 0).catch((error: unknown) => {
      throw toLakestepError(error, { pipeline: pipeline.name, node: query.source });
    }),
  );
  return {
    pipeline: pipeline.name,
    runners: runners.map(({ run: id, host, pid, startedAt }) => ({ run: id, host, pid, startedAt })),
    queries: await Promise.all(queries),
  };
}
