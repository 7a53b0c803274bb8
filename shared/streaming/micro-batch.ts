// One stateless step of a stream: read the checkpoint, fix the range, transform, write, commit.
import { nodeNamed } from '../config/plan.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import { refineRead } from '../connectors/read.js';
import { emptyRelation } from '../engine/relation.js';
import { RejectLog } from '../formats/rejects.js';
import type { Logger } from '../log.js';
import type { NodeContext } from '../pipeline/run/node-context.js';
import { withSession } from '../pipeline/run/runtime.js';
import { readExtras } from '../pipeline/stage/run-node.js';
import { type BatchTotals, runNodes } from './batch-nodes.js';
import { type Checkpoint, type Commit, type Planned, damaged, mismatch } from './checkpoint.js';
import type { Advance, StreamSource } from './source.js';
import { BatchState, requireSameSteps } from './state/batch-state.js';

export interface OpenQuery extends Omit<NodeContext, 'session'> {
  query: QueryPlan;
  log: Logger;
  source: StreamSource;
  checkpoint: Checkpoint;
  abandon?: AbortSignal;
}

/** What one batch did. */
export interface BatchReport extends BatchTotals {
  batch: number;
  /** Those that it read. */
  rows: number;
  lateRows: number;
  durationMs: number;
}

export type StepOutcome = Omit<Advance<unknown>, 'end'> &
  (
    | { status: 'committed'; report: BatchReport; /** It was left by an earlier attempt. */ repeat: boolean }
    /** Another runner did this batch. */
    | { status: 'overtaken' }
    | { status: 'idle' }
  );

async function execute(
  open: OpenQuery,
  last: Commit | undefined,
  { end }: Planned,
  repeat: boolean,
): Promise<BatchReport | undefined> {
  const { runtime, pipeline, run, query, source, checkpoint, log } = open;
  const started = performance.now();
  const batch = (last?.batch ?? -1) + 1;
  const start = last ? last.position : checkpoint.header.initial;
  const node = nodeNamed(pipeline, query.source);
  const state = new BatchState(checkpoint.folder, query, last);

  const { columns, rows, ...written } = await withSession(runtime, run.params, async (shared) => {
    const context = { runtime, pipeline, run, session: { ...shared, log } };
    const { session } = context;
    const rejected = new RejectLog(session.engine);
    const sorting = node.quarantine && { onReject: rejected.add };
    const hints = async (): Promise<Commit['columns']> => (await readExtras(context, node)).hints;
    const read = end === undefined ? null : await source.read(session, { start, end, hints, ...sorting });
    const relation = read
      ? await refineRead(session, node.read ?? {}, read)
      : last?.columns && emptyRelation(last.columns);
    const done = await runNodes(
      { ...context, query, batch, state, repeat, id: checkpoint.header.id, abandon: open.abandon },
      relation ?? null,
      rejected,
    );
    return { ...done, columns: relation?.columns, rows: read ? await session.engine.count(read) : 0 };
  });

  const before = last?.totals ?? { rows: 0, lateRows: 0, quarantined: 0 };
  const { lateRows, watermark, states } = state;
  const totals = {
    rows: before.rows + rows,
    lateRows: before.lateRows + lateRows,
    quarantined: before.quarantined + written.quarantined,
  };
  const position = end === undefined ? start : end;
  if (
    !(await checkpoint.commit({
      batch,
      position,
      committedAt: new Date().toISOString(),
      watermark,
      states,
      columns,
      totals,
    }))
  )
    return undefined;
  if (end !== undefined) await source.committed?.(end);
  return { batch, rows, lateRows, ...written, durationMs: Math.round(performance.now() - started) };
}

/** Runs the next batch, if there is one. A crash at any point leaves it to be run again, with the same rows. */
export async function microBatch(open: OpenQuery): Promise<StepOutcome> {
  const { pipeline, query, source, checkpoint } = open;
  // Ranges are listed first, so one that is past the next batch cannot be another runner's new one.
  const lastPlanned = await checkpoint.lastOf('offsets');
  const last = await checkpoint.lastCommit();
  const batch = (last?.batch ?? -1) + 1;
  if (lastPlanned > batch)
    throw damaged(`batch ${lastPlanned} was begun, but the commit of batch ${batch} is missing.`);
  requireSameSteps(checkpoint.folder, query, last);
  const writers = query.nodes.filter((name) => nodeNamed(pipeline, name).write);
  const isOvertaken = async (): Promise<boolean> => (await checkpoint.lastOf('commits')) >= batch;

  let planned = lastPlanned === batch ? await checkpoint.planned(batch) : undefined;
  const repeat = planned !== undefined;
  let rest: Omit<Advance<unknown>, 'end'> = {};
  if (!planned) {
    const { end, ...others } = await source.next(last ? last.position : checkpoint.header.initial, batch);
    rest = others;
    // As in Spark, a watermark that has moved gets a batch without rows, to close what it has passed.
    if (end === undefined && last?.watermark.next === last?.watermark.used)
      return { status: 'idle', ...rest };
    planned = { end, writers };
    // An old batch's entries are cleared, so winning its range proves nothing until the commits are seen.
    if (!(await checkpoint.plan(batch, planned)) || (await isOvertaken())) return { status: 'overtaken' };
    if (end !== undefined) source.accepted?.();
  }
  const gone = planned.writers.filter((name) => !writers.includes(name));
  if (gone.length > 0 && writers.some((name) => !planned.writers.includes(name))) {
    const message = `Node "${gone[0]}" may have written batch ${batch} already, and under a new name it would do so again. Rename it after a clean stop.`;
    throw mismatch(message, 'nodes', writers.join(', '), planned.writers.join(', '));
  }
  try {
    const report = await execute(open, last, planned, repeat);
    return report ? { status: 'committed', report, repeat, ...rest } : { status: 'overtaken' };
  } catch (error) {
    if (await isOvertaken().catch(() => false)) return { status: 'overtaken' };
    throw error;
  }
}
