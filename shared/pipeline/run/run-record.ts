import { pipelineNamed } from '../../config/plan.js';
import { type ErrorRecord, messageOf } from '../../errors.js';
import { maskedJson } from '../../masking.js';
import { counted } from '../../message-text.js';
import { folderPrefix, listAll } from '../../storage/object-store.js';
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
  if (write?.skipped) parts.push(`left ${write.target} as it is`);
  else if (write)
    parts.push(
      `wrote ${some} to ${write.target}${write.metrics.version === undefined ? '' : `, version ${write.metrics.version}`}`,
    );
  for (const { name, version } of models ?? []) parts.push(`saved model ${name} ${version}`);
  return (parts.join(', ') || `gave ${some}`) + (databricks ? ` (${databricks})` : '');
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
    const { store, key } = await stateLocation(runtime, 'runs', run.pipeline, `${run.id}.json`);
    await store.put(key, Buffer.from(maskedJson(record)));
    const staged = await listAll(store, folderPrefix((await stagingOf(runtime, run)).key));
    await store.delete(staged.map((object) => object.key));
  } catch (cause) {
    runtime.log.warn(`The run could not be recorded: ${messageOf(cause)}`, {
      pipeline: run.pipeline,
      run: run.id,
    });
  }
  return record;
}

/** Whether a run was a repeat: it has writes, and each of them found its load in the target already. */
export function wasRepeat(record: RunRecord | undefined): boolean {
  const writes = record?.nodes.flatMap((node) => node.write ?? []) ?? [];
  return writes.length > 0 && writes.every((write) => write.skipped);
}
