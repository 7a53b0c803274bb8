// Decides whether a write to a table goes on, and what it adds to the ledger. Every table format calls this.
import { ConflictError, WriteError } from '../errors.js';
import { counted } from '../message-text.js';
import type { Column } from '../schema/types.js';
import type { Filter } from '../sql/filter.js';
import { changeoverCounters } from './counted-loads.js';
import { findKin, type Kin, recordKeys } from './kinship.js';
import { CURSOR_PREFIX, type Ledger, type LedgerChange, OVERWRITTEN, type StateChange } from './ledger.js';
import type { FileWork, Loader, RunWork } from './load.js';
import { modeRule } from './modes.js';
import { rememberReads } from './read-memory.js';
import { ending, type FileRecord, type LoadRecord, type Order, type Stored } from './records/record.js';
import { loadTime, rowsOfLoads } from './stamps.js';
import type { Judged, NewerLoad, Pending, Settled } from './verdict.js';
import type { WritePlan } from './write-plan.js';

/** A write that may go on. */
export interface Admitted {
  /** The rows of earlier loads that must go in the same commit. */
  remove?: Filter;
  /** The newer files that this write must not undo. */
  newer: NewerLoad[];
  /** For the user, once the write is committed. */
  warnings(effect: Effect): string[];
  /** Whether the ledger needs to be told the write's `order`. */
  isOrdered: boolean;
  /** The write is a merge without stamps, into a table that has some. It must pass its rows through `withoutStamps`. */
  clearsStamps: boolean;
  /** What to commit with the rows. Undefined if the write has nothing for the ledger. */
  change(effect: Effect): LedgerChange | undefined;
}

/** What a write does to the rows. */
export interface Effect {
  rows: number;
  order?: Order;
  /** How many rows a merge deletes. */
  deleted?: number;
}

/** The key of the state that says when a writer's counters were last turned into records. */
export const adoptedKey = (writer: string): string => `adopted/${writer}`;

/** Throws `STATE_CHANGED` unless each key that the write sets still has the value that the run started from. */
async function requireUnchangedState(
  { state = {}, expectedState }: WritePlan,
  ledger: Ledger,
): Promise<void> {
  if (!expectedState) return;
  const actual = await ledger.state();
  const key = Object.keys(state).find((each) => actual[each] !== expectedState[each]);
  if (key === undefined) return;
  throw new ConflictError(
    `Another run moved "${key}" in ${ledger.table} since this one read it; nothing was committed. Run again.`,
    { code: 'STATE_CHANGED' },
  );
}

/** An overwrite of the whole table takes away the rows that the cursors have loaded. */
async function staleCursors({ replaces }: Judged, ledger: Ledger): Promise<StateChange> {
  const hasCursor =
    replaces === 'all' && Object.keys(await ledger.state()).some((key) => key.startsWith(CURSOR_PREFIX));
  return hasCursor ? { [OVERWRITTEN]: loadTime() } : {};
}

/** A counter does not show its file's name, so a correction of that file would be taken for a new file. */
async function adoptionAdvice(
  ledger: Ledger,
  kin: Kin,
  { onChange = 'append', writer, origin }: Loader,
): Promise<string[]> {
  if (onChange === 'append') return [];
  const adopted = Number((await ledger.state())[adoptedKey(writer.name)] ?? -Infinity);
  if (!kin.groups.some(({ kind, last }) => kind === 'upload' && last > adopted)) return [];
  return [
    `${ledger.table} has loads that an earlier lakestep or Spark made, and "on_change" cannot see a change to those files, so it takes a correction for a new file. Run: lakestep files adopt ${origin.pipeline}`,
  ];
}

/** A merge keeps no old values, so a correction cannot undo all that the earlier content did. This says what is left. */
function notUndone(ends: readonly Stored[], { order, deleted = 0 }: Effect, table: string): string[] {
  const earlier = ends.filter((record) => record.kind === 'file');
  const name = earlier[0]?.name;
  const left = earlier
    .flatMap((record) => record.order?.columns ?? [])
    .filter((column) => order?.columns?.includes(column) === false);
  const warnings: string[] = [];
  if (deleted > 0 && earlier.some((record) => record.order?.updates))
    warnings.push(
      `${name} no longer has the keys of ${counted(deleted, 'row')}, now deleted from ${table}. Older files may have those keys too. To bring their rows back, load them again with "lakestep files reload".`,
    );
  if (left.length > 0)
    warnings.push(
      `${name} no longer has the column "${left[0]}", so ${table} keeps the values that its earlier content put there. To change them, upload the file with that column.`,
    );
  return warnings;
}

/** The record of a load. */
export function recordOfLoad(
  work: FileWork | RunWork,
  { writer, origin, loadedAt, stamped }: Loader,
  fields: Pick<FileRecord, 'rows' | 'order' | 'received'>,
): LoadRecord {
  const { rows, order, received } = fields;
  const common = {
    writer: writer.name,
    recipe: writer.recipe,
    run: origin.run,
    status: 'loaded',
    loadedAt,
    rows,
  } as const;
  if (work.kind === 'run') return { ...work, ...common };
  const { otherNames, gone, ...file } = work;
  return { ...file, received, ...common, stamped: stamped || undefined, order };
}

/** Two writers' rows of one file are told apart only by `_loaded_at`. */
async function requireOwnStamp(
  ledger: Ledger,
  { loadedAt, stamped }: Loader,
  keys: ReadonlySet<string>,
): Promise<void> {
  if (stamped && (await (await ledger.records()).find(keys)).some((record) => record.loadedAt === loadedAt))
    throw new ConflictError(
      `Another writer loaded this file into ${ledger.table} in the same microsecond. Run again.`,
    );
}

/**
 * Returns why a write is skipped, or else how it goes on. It throws if the write is refused. A table format must ask
 * again whenever it plans again, with the ledger and the `columns` that its commit builds on.
 */
export async function admitWrite(
  plan: WritePlan & Judged & { columns?: readonly Column[] },
  ledger: Ledger,
): Promise<Admitted | Settled> {
  const { loads, loader } = plan;
  const { ifExists, orderMatters, merge } = modeRule(plan);
  if (ledger.exists && ifExists === 'skip') return 'loaded';
  const verdicts = loads.length > 0 ? await (await import('./judge.js')).judgeLoads(ledger, plan) : [];
  const due: Pending[] = [];
  let settled: Settled | undefined;
  for (const verdict of verdicts) {
    if (verdict.status === 'refused') throw verdict.error;
    if (verdict.status === 'pending') due.push(verdict);
    else settled = verdict.status;
  }
  // The rows of a write cannot be taken apart, so the caller must read the missing loads again without the others.
  if (settled && due.length > 0)
    throw new ConflictError(`${ledger.table} already holds part of this batch.`, { code: 'PARTLY_LOADED' });
  if (settled) return settled;
  if (ledger.exists && ifExists === 'fail')
    throw new WriteError(`${ledger.table} already exists. Use mode append or overwrite.`, {
      code: 'TARGET_EXISTS',
    });
  await requireUnchangedState(plan, ledger);

  const memories = await rememberReads(plan.reads ?? [], ledger, plan.columns);
  const state = { ...plan.state, ...memories, ...(await staleCursors(plan, ledger)) };
  const works = loads.flatMap(({ work }) => work ?? []);
  const isOrdered = (orderMatters ?? false) && works[0]?.kind === 'file';
  const ends = due.flatMap((verdict) => verdict.ends);
  const admitted = {
    remove: rowsOfLoads(ends),
    newer: due.flatMap(({ newer }) => newer),
    warnings: () => [],
    isOrdered,
    clearsStamps:
      merge !== undefined &&
      !loader?.stamped &&
      (await (await ledger.records()).writers()).some(({ stamps }) => stamps),
  };
  if (!loader || works.length === 0) {
    const change = { records: [], counters: loads, state, origin: loader?.origin, concerns: () => false };
    return { ...admitted, change: () => (loads.length + Object.keys(state).length > 0 ? change : undefined) };
  }

  const kin = await findKin(ledger, loader.writer);
  const keys = new Set(works.flatMap((work) => recordKeys(kin, work)));
  await requireOwnStamp(ledger, loader, keys);
  const { received = 0 } = due[0] ?? {};
  const warnings = [
    ...due.flatMap(({ warning }) => warning ?? []),
    ...(await adoptionAdvice(ledger, kin, loader)),
  ];
  const updates = ends.some((record) => record.kind === 'file' && record.order?.updates);
  return {
    ...admitted,
    warnings: (effect) => [...warnings, ...notUndone(ends, effect, ledger.table)],
    change: ({ rows, order }) => ({
      records: [
        ...ends.map((record) => ending(record, 'superseded')),
        ...works.map((work, at) =>
          recordOfLoad(work, loader, {
            rows: loads[at]?.rows ?? rows,
            order: order?.keys && updates ? { ...order, updates } : order,
            received: due[at]?.received ?? 0,
          }),
        ),
      ],
      counters: loads.flatMap((load) => changeoverCounters(kin, load)),
      state,
      origin: loader.origin,
      concerns: (record) =>
        keys.has(record.key) ||
        (isOrdered && record.kind === 'file' && record.order !== undefined && record.received >= received),
    }),
  };
}
