// One stateless step of a stream: read the checkpoint, fix the range, transform, write, commit.
import { nodeNamed } from '../config/plan.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import { emptyRelation } from '../engine/relation.js';
import { codeOf } from '../errors.js';
import type { Logger } from '../log.js';
import { counted } from '../message-text.js';
import type { NodeContext } from '../pipeline/run/node-context.js';
import { withSession } from '../pipeline/run/runtime.js';
import { allNotes } from '../pipeline/stage/guided-read.js';
import { blameMisfit } from '../writes/read-memory.js';
import { type BatchTotals, runNodes } from './batch-nodes.js';
import { checkTables } from './check-tables.js';
import { type Checkpoint, type Commit, damaged, mismatch, type Owner, type Planned } from './checkpoint.js';
import { type BatchRange, type BatchRows, readAlike, readBatch } from './read-batch.js';
import type { Advance, StreamSource } from './source.js';
import { BatchState, requireSameSteps } from './state/batch-state.js';
import type { SeenTables } from './table-marks.js';

export interface OpenQuery extends Omit<NodeContext, 'session'> {
  query: QueryPlan;
  log: Logger;
  source: StreamSource;
  checkpoint: Checkpoint;
  owner: Owner;
  /** What the tables had when this runner last looked or wrote. */
  seen?: SeenTables;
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

/** `cut` says that the batch has left some of what it could have taken, because that does not go with the rest. */
type Rest = Omit<Advance<unknown>, 'end'> & { cut?: boolean };

const OUT_OF_DATE = ['STATE_CHANGED', 'READ_OUTDATED'];

export type StepOutcome = Rest &
  (
    | { status: 'committed'; report: BatchReport; /** It was left by an earlier attempt. */ repeat: boolean }
    /** Another runner did this batch. */
    | { status: 'overtaken' }
    | { status: 'idle' }
  );

interface Attempt {
  last: Commit | undefined;
  planned: Planned;
  seen: SeenTables;
  repeat: boolean;
  only?: readonly string[];
  read?: BatchRows;
}

function inSession<T>(open: OpenQuery, work: (context: NodeContext) => Promise<T>): Promise<T> {
  const { runtime, pipeline, run, log } = open;
  return withSession(runtime, run.params, (session) =>
    work({ runtime, pipeline, run, session: { ...session, log } }),
  );
}

function rangeAfter(
  { source, query, checkpoint }: OpenQuery,
  last: Commit | undefined,
  end: unknown,
): BatchRange {
  return { source, node: query.source, start: last ? last.position : checkpoint.header.initial, end };
}

/** Reads the batch after `last`, unless `read` has its rows, and takes it through the query's nodes. */
async function writeBatch(
  open: OpenQuery,
  context: NodeContext,
  { last, planned: { end }, read, ...attempt }: Attempt,
) {
  const { query, checkpoint, abandon } = open;
  const batch = (last?.batch ?? -1) + 1;
  const state = new BatchState(checkpoint.folder, query, last);
  const { source, reads, rejected, ...own } = read ?? (await readBatch(context, rangeAfter(open, last, end)));
  const relation = own.relation ?? (last?.columns && emptyRelation(last.columns));
  const done = await runNodes(
    { ...context, ...attempt, reads, query, batch, end, state, checkpoint, abandon },
    relation ?? null,
    rejected,
  ).catch((error: unknown) => Promise.reject(blameMisfit(error, allNotes(reads))));
  return {
    ...done,
    state,
    columns: relation?.columns,
    rows: source ? await context.session.engine.count(source) : 0,
  };
}

/** Checks the tables against the checkpoint, and writes again the batches that a table has lost. */
async function catchUp(open: OpenQuery): Promise<SeenTables> {
  const { checkpoint, log } = open;
  const { seen, replays } = await checkTables(open);
  for (const { from, nodes } of replays) {
    for (let batch = from; batch <= seen.batch; batch++) {
      const [last, planned] = [
        batch > 0 ? await checkpoint.committed(batch - 1) : undefined,
        await checkpoint.planned(batch),
      ];
      if (!planned || (batch > 0 && !last)) throw damaged(`batch ${batch} is missing.`);
      const { written } = await inSession(open, (context) =>
        writeBatch(open, context, { last, planned, seen, repeat: true, only: nodes }),
      );
      log.info(
        `batch ${batch} wrote ${counted(
          Object.values(written).reduce((sum, rows) => sum + rows, 0),
          'row',
        )} again`,
      );
    }
  }
  return seen;
}

async function execute(
  open: OpenQuery,
  context: NodeContext,
  attempt: Attempt,
): Promise<BatchReport | undefined> {
  const { source, checkpoint } = open;
  const {
    last,
    planned: { end },
    seen,
  } = attempt;
  const started = performance.now();
  const batch = (last?.batch ?? -1) + 1;
  const start = last ? last.position : checkpoint.header.initial;
  const { columns, rows, state, tables, ...written } = await writeBatch(open, context, attempt);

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
      tables: { ...(last?.tables ?? seen.tables), ...tables },
      totals,
    }))
  )
    return undefined;
  seen.batch = batch;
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
  if (open.seen?.batch !== batch - 1) open.seen = await catchUp(open);
  const { seen } = open;
  if (seen.batch !== batch - 1) return { status: 'overtaken' };
  const writers = query.nodes.filter((name) => nodeNamed(pipeline, name).write);
  const isOvertaken = async (): Promise<boolean> => (await checkpoint.lastOf('commits')) >= batch;

  async function run(
    context: NodeContext,
    planned: Planned,
    rest: Rest,
    read?: BatchRows,
  ): Promise<StepOutcome> {
    const repeat = planned === earlier;
    try {
      const report = await execute(open, context, { last, planned, seen, repeat, read });
      return report ? { status: 'committed', report, repeat, ...rest } : { status: 'overtaken' };
    } catch (error) {
      // A table has changed behind this runner's back, or may have, so the next step looks at the tables again.
      open.seen = undefined;
      if (OUT_OF_DATE.includes(codeOf(error) ?? '') || (await isOvertaken().catch(() => false)))
        return { status: 'overtaken' };
      throw error;
    }
  }

  const earlier = lastPlanned === batch ? await checkpoint.planned(batch) : undefined;
  if (earlier) {
    const gone = earlier.writers.filter((name) => !writers.includes(name));
    if (gone.length > 0 && writers.some((name) => !earlier.writers.includes(name))) {
      const message = `Node "${gone[0]}" may have written batch ${batch} already, and under a new name it would do so again. Rename it after a clean stop.`;
      throw mismatch(message, 'nodes', writers.join(', '), earlier.writers.join(', '));
    }
    return inSession(open, (context) => run(context, earlier, {}));
  }
  const { end: farthest, ...rest } = await source.next(
    last ? last.position : checkpoint.header.initial,
    batch,
  );
  // As in Spark, a watermark that has moved gets a batch without rows, to close what it has passed.
  if (farthest === undefined && last?.watermark.next === last?.watermark.used)
    return { status: 'idle', ...rest };
  return inSession(open, async (context) => {
    const { end, rows } = await readAlike(context, rangeAfter(open, last, farthest));
    const planned = { end, writers };
    // An old batch's entries are cleared, so winning its range proves nothing until the commits are seen.
    if (!(await checkpoint.plan(batch, planned)) || (await isOvertaken())) return { status: 'overtaken' };
    if (end !== undefined) source.accepted?.();
    return run(context, planned, end === farthest ? rest : { lag: await source.lag?.(end), cut: true }, rows);
  });
}
