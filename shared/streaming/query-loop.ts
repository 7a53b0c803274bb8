// Runs one query's micro-batches as its trigger says.
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../backoff.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import { errorRecord, type ErrorRecord, messageOf, toLakestepError } from '../errors.js';
import { createLogger, type Logger } from '../log.js';
import { counted } from '../message-text.js';
import type { NodeContext } from '../pipeline/run/node-context.js';
import { child } from '../storage/object-store.js';
import { describeSchemaChange } from '../writes/schema-changes.js';
import { Checkpoint, getEntry, putEntry } from './checkpoint.js';
import { type BatchReport, microBatch, type OpenQuery, type StepOutcome } from './micro-batch.js';
import { isBounded, type SourceContext, type StreamSource } from './source.js';
import { openSource, ownerOf, sourceContext } from './sources/registry.js';

/** How soon a query with no interval looks again when it has found nothing. */
const IDLE_MS = 200;
/** A fault that can pass is waited out this many times in a row, a little longer each time. */
const RETRIES = 6;
/** What a function keeps for ending well, beyond the time that a batch may take. */
const MARGIN_MS = 5000;

export interface QueryOptions {
  /** In place of the query's own. */
  trigger?: QueryPlan['trigger'];
  /** Aborted to stop after the batch in hand. */
  stop?: AbortSignal;
  /** Aborted to stop before the next write. */
  abandon?: AbortSignal;
  /** In milliseconds since the epoch. No batch is begun that might not end before it. */
  deadline?: number;
  /** Stands between the query and its source. */
  through?: (source: StreamSource, context: SourceContext) => StreamSource;
  onBatch?: (report: BatchReport) => void;
}

/** What a query's runner last saw, for `status`. */
export interface Progress {
  lag?: number;
  rowsPerSecond?: number;
  lastBatch?: BatchReport;
  lastError?: ErrorRecord & { at: string };
  /** Whether the last attempt ended in `lastError`. */
  failing?: boolean;
}

/** What a query did in one run. */
export interface QuerySummary extends Omit<BatchReport, 'batch'> {
  query: string;
  batches: number;
  /** Why it ended. */
  ended: 'caught-up' | 'stopped' | 'deadline';
}

/** Every batch would repeat a warning about the data's shape. */
function warningOnce(log: Logger): Logger {
  const said = new Set<string>();
  return createLogger(({ level, message, fields }) => {
    if (said.size > 1000) said.clear();
    if (level !== 'warn' || said.size < said.add(message).size) log[level](message, fields);
  });
}

function add(summary: QuerySummary, report: BatchReport): void {
  summary.batches++;
  for (const key of ['rows', 'lateRows', 'quarantined', 'durationMs'] as const) summary[key] += report[key];
  for (const [node, rows] of Object.entries(report.written))
    summary.written[node] = (summary.written[node] ?? 0) + rows;
  for (const [node, changes] of Object.entries(report.schemaChanges ?? {}))
    ((summary.schemaChanges ??= {})[node] ??= []).push(...changes);
}

function announce(log: Logger, report: BatchReport): void {
  const { batch, rows, lateRows, written } = report;
  const wrote = Object.values(written).reduce((sum, each) => sum + each, 0);
  log.info(`batch ${batch} read ${counted(rows, 'row')} and wrote ${counted(wrote, 'row')}`, { ...report });
  for (const [node, changes] of Object.entries(report.schemaChanges ?? {}))
    log.info(`batch ${batch} ${changes.map(describeSchemaChange).join(', ')}`, { node });
  if (lateRows > 0)
    log.warn(`Batch ${batch} dropped ${counted(lateRows, 'row')} behind the watermark or without a time.`);
}

async function pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
  if (ms > 0) await sleep(Math.min(ms, 2 ** 31 - 1), undefined, { signal }).catch(() => undefined);
}

async function loop(
  open: OpenQuery,
  options: QueryOptions,
  note: (progress: Progress) => Promise<void>,
): Promise<QuerySummary> {
  const { query, source, log } = open;
  const { trigger = query.trigger, stop, deadline = Infinity } = options;
  const summary: QuerySummary = {
    query: query.name,
    batches: 0,
    rows: 0,
    lateRows: 0,
    quarantined: 0,
    durationMs: 0,
    written: {},
    ended: 'caught-up',
  };
  let failures = 0;
  let longest = 0;
  for (;;) {
    const started = Date.now();
    if (stop?.aborted && !source.seal) return { ...summary, ended: 'stopped' };
    if (stop?.aborted) source.seal?.();
    if (longest > 0 && started + 2 * longest + MARGIN_MS > deadline) {
      log.warn('The function is near its deadline, so the rest of the stream is left to the next run.');
      return { ...summary, ended: 'deadline' };
    }
    let outcome: StepOutcome;
    try {
      outcome = await microBatch(open);
      failures = 0;
    } catch (thrown) {
      const error = toLakestepError(thrown);
      // A bounded run is repeated by whoever started it.
      if (!error.retryable || isBounded(trigger.type) || ++failures > RETRIES || stop?.aborted) throw error;
      log.warn(`${error.message} Trying again (${failures} of ${RETRIES}).`);
      await note({ lastError: { ...errorRecord(error), at: new Date().toISOString() } });
      await pause(backoffMs({ first: 1000 }, failures), stop);
      continue;
    }
    longest = Math.max(longest, Date.now() - started, 1);
    if (outcome.status === 'overtaken') continue;
    if (outcome.status === 'committed') {
      const { report, lag, repeat, cut } = outcome;
      add(summary, report);
      announce(log, report);
      await note({
        lag,
        failing: false,
        lastBatch: report,
        ...(report.rows > 0 && {
          rowsPerSecond: Math.round((report.rows * 1000) / Math.max(1, report.durationMs)),
        }),
      });
      options.onBatch?.(report);
      if (repeat || cut) continue;
      if (trigger.type === 'once') return summary;
    } else {
      await note({ lag: outcome.lag, failing: false, ...(!isBounded(trigger.type) && { rowsPerSecond: 0 }) });
      if (outcome.finished || isBounded(trigger.type))
        return stop?.aborted ? { ...summary, ended: 'stopped' } : summary;
    }
    const interval = Math.max(
      trigger.intervalMs,
      outcome.status === 'idle' ? Math.min(IDLE_MS, trigger.intervalMs || IDLE_MS) : 0,
    );
    await pause(started + interval - Date.now(), stop);
  }
}

/** Runs a query until its trigger, its source or `options` end it. The pipeline's batch nodes have run. */
export async function runStreamQuery(
  context: Omit<NodeContext, 'session'>,
  query: QueryPlan,
  options: QueryOptions = {},
): Promise<QuerySummary> {
  const { runtime, pipeline, run } = context;
  const place = { pipeline: pipeline.name, run: run.id, node: query.source, query: query.name };
  const log = warningOnce(runtime.log).child(place);
  let source: StreamSource | undefined;
  let note: ((progress: Progress) => Promise<void>) | undefined;
  try {
    const own = await sourceContext(context, query, log, (options.trigger ?? query.trigger).type);
    const owner = ownerOf(runtime, pipeline, query, own);
    await Checkpoint.find(own.folder, owner);
    const location = child(own.folder, 'progress.json');
    let progress = await getEntry<Progress>(location).catch(() => undefined);
    note = async (change) => {
      const before = JSON.stringify(progress);
      progress = { ...progress, ...change };
      if (JSON.stringify(progress) === before) return;
      await putEntry(location, progress, false).catch((cause: unknown) =>
        log.warn(`The status could not be recorded: ${messageOf(cause)}`),
      );
    };
    const direct = await openSource(own);
    const used = (source = options.through?.(direct, own) ?? direct);
    const checkpoint = await Checkpoint.open(own.folder, owner, () => used.initial());
    return await loop(
      { ...context, query, log, source, checkpoint, owner, abandon: options.abandon },
      options,
      note,
    );
  } catch (thrown) {
    const error = toLakestepError(thrown, place);
    await note?.({ failing: true, lastError: { ...errorRecord(error), at: new Date().toISOString() } });
    throw error;
  } finally {
    await source
      ?.close?.()
      .catch((cause: unknown) => log.warn(`The source could not be closed: ${messageOf(cause)}`));
  }
}
