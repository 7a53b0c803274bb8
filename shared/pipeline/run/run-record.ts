import { type NodePlan, pipelineNamed } from '../../config/plan.js';
import { type ErrorRecord, messageOf } from '../../errors.js';
import { maskedJson } from '../../masking.js';
import { counted } from '../../message-text.js';
import { child, folderPrefix, listAll, type Location } from '../../storage/object-store.js';
import { describeSchemaChange } from '../../writes/schema-changes.js';
import type { Settled } from '../../writes/verdict.js';
import { stagingOf } from './manifest.js';
import type { NodeReport } from './node-report.js';
import { inferRowCounts } from './row-counts.js';
import type { Run } from './run.js';
import { type Runtime, stateLocation } from './runtime.js';

export const RUN_RECORD_VERSION = 1;

/** What a run leaves behind, at `runs/<pipeline>/<id>.json` in the state location. */
export interface RunRecord extends Run {
  version: typeof RUN_RECORD_VERSION;
  project: string;
  environment?: string;
  status: 'succeeded' | 'failed';
  endedAt: string;
  /** The pipeline as it was then, in running order. */
  graph: { name: string; depends_on: string[] }[];
  nodes: NodeReport[];
  error?: ErrorRecord;
}

/** One line on what a node did. */
export function describeNode({
  databricks,
  models,
  rows,
  read,
  write,
}: Omit<NodeReport, 'node' | 'durationMs' | 'warnings'>): string {
  const some = rows === undefined ? 'rows' : counted(rows, 'row');
  const parts: string[] = [];
  if (read?.pinned) parts.push('pinned its source');
  else if (read) {
    const from = read.files === undefined ? '' : ` from ${counted(read.files, 'file')}`;
    parts.push(
      `read${write ? '' : ` ${some}`}${from}${read.filesPruned ? ` (${read.filesPruned} pruned)` : ''}${read.waves ? ` in ${counted(read.waves, 'wave')}` : ''}`,
    );
  }
  if (write?.skipped) parts.push(`left ${write.target} as it is${write.reason ? ` (${write.reason})` : ''}`);
  else if (write)
    parts.push(
      `wrote ${some} to ${write.target}${write.metrics.version === undefined ? '' : `, version ${write.metrics.version}`}`,
    );
  parts.push(...(write?.schemaChanges ?? []).map(describeSchemaChange));
  for (const { name, version } of models ?? []) parts.push(`saved model ${name} ${version}`);
  return (parts.join(', ') || `gave ${some}`) + (databricks ? ` (${databricks})` : '');
}

export function recordLocation(runtime: Runtime, run: Pick<Run, 'pipeline' | 'id'>): Promise<Location> {
  return stateLocation(runtime, 'runs', run.pipeline, `${run.id}.json`);
}

/** A run that failed after it may have committed leaves its saved rows for the retry, which clears them when it succeeds. */
async function clearStaging(runtime: Runtime, { pipeline, id, error, nodes }: RunRecord): Promise<void> {
  async function clear(run: string, keep: readonly NodePlan[] = []): Promise<void> {
    const staging = await stagingOf(runtime, { pipeline, id: run });
    const kept = keep.map(({ name }) => folderPrefix(child(staging, name).key));
    const keys = (await listAll(staging.store, folderPrefix(staging.key))).map(({ key }) => key);
    await staging.store.delete(keys.filter((key) => !kept.some((folder) => key.startsWith(folder))));
  }
  const mayHaveWritten =
    error &&
    (error.retryable || error.code === 'STEP_CRASHED' || nodes.some(({ write }) => write && !write.skipped));
  await clear(
    id,
    mayHaveWritten ? pipelineNamed(runtime.plan, pipeline).nodes.filter((node) => node.saves_rows) : [],
  );
  for (const earlier of new Set(error ? [] : nodes.flatMap(({ resumed = [] }) => resumed))) {
    // Without a record, that run may still be under way.
    const { store, key } = await recordLocation(runtime, { pipeline, id: earlier });
    if (await store.head(key)) await clear(earlier);
  }
}

/** Records a run's end and clears its staging. The data is already safe, so a failure here is a warning. */
export async function finishRun(
  runtime: Runtime,
  run: Run,
  nodes: NodeReport[],
  error?: ErrorRecord,
): Promise<RunRecord> {
  const { project, environment } = runtime.plan;
  const status = error ? 'failed' : 'succeeded';
  const pipeline = pipelineNamed(runtime.plan, run.pipeline);
  inferRowCounts(pipeline, nodes);
  const record: RunRecord = {
    version: RUN_RECORD_VERSION,
    project,
    environment,
    ...run,
    status,
    endedAt: new Date().toISOString(),
    graph: pipeline.nodes.map(({ name, depends_on }) => ({ name, depends_on })),
    nodes: nodes.map(({ keepsRowsOf, pinnedReads, ...report }) => report),
    error,
  };
  try {
    const { store, key } = await recordLocation(runtime, run);
    await store.put(key, Buffer.from(maskedJson(record)));
    await clearStaging(runtime, record);
  } catch (cause) {
    runtime.log.warn(`The run could not be recorded: ${messageOf(cause)}`, {
      pipeline: run.pipeline,
      run: run.id,
    });
  }
  return record;
}

/** Why a run wrote nothing, if it has writes and each of them was skipped. `loaded` means that it was a repeat. */
export function whySkipped(record: RunRecord | undefined): Settled | undefined {
  const writes = record?.nodes.flatMap((node) => node.write ?? []) ?? [];
  if (writes.length === 0 || writes.some((write) => !write.skipped)) return undefined;
  return writes.find(({ reason }) => reason)?.reason ?? 'loaded';
}
