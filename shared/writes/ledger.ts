// A table's ledger says what the table has loaded. It is committed with the rows, so the two cannot disagree.
import { ConflictError } from '../errors.js';

/** One piece of work that must reach a table exactly once: an upload, a scheduled run, or a batch of a stream. */
export interface Load {
  /** `load-id.ts` makes these. */
  id: string;
  /** A table holds the load if it has this version of the id, or a later one. A stream counts its batches here. */
  version: number;
}

/** Named texts of up to 16 KB that a writer must remember between runs, such as a cursor. */
export type WriterState = Record<string, string>;

/** The ledger of one version of a table. Only a write or a restore changes it. */
export interface Ledger {
  /** Those of `loads` that the table holds. */
  loaded(loads: readonly Load[]): Promise<Load[]>;
  /** The latest value that a write gave to each key. */
  state(): Promise<WriterState>;
}

/**
 * Whether the table holds all of these loads. If it holds only some, this throws `PARTLY_LOADED`: the rows of
 * a write cannot be told apart by load, so the caller must read the missing loads again without the others.
 */
export async function holdsLoads(ledger: Ledger, loads: readonly Load[], table: string): Promise<boolean> {
  const held = (await ledger.loaded(loads)).length;
  if (held === 0) return false;
  if (held === loads.length) return true;
  throw new ConflictError(`${table} already holds part of this batch.`, { code: 'PARTLY_LOADED' });
}

/** Throws `STATE_CHANGED` unless each of `keys` still has the value that the run started from. */
export function requireUnchangedState(
  keys: readonly string[],
  expected: Readonly<WriterState>,
  actual: Readonly<WriterState>,
  table: string,
): void {
  const key = keys.find((each) => actual[each] !== expected[each]);
  if (key === undefined) return;
  throw new ConflictError(
    `Another run moved "${key}" in ${table} since this one read it; nothing was committed. Run again.`,
    { code: 'STATE_CHANGED' },
  );
}
