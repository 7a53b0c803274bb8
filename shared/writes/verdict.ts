import { LakestepError } from '../errors.js';
import type { Filter } from '../sql/filter.js';
import type { CountedLoad } from './counted-loads.js';
import type { Loading } from './load.js';
import type { WriteMode } from './modes.js';
import type { FileRecord, Stored } from './records/record.js';

/** A newer file that a table has loaded already. A late file must not undo it. */
export type NewerLoad = Pick<FileRecord, 'name' | 'order' | 'received'>;

export interface Pending {
  status: 'pending';
  /** The earlier loads that this one takes the place of. */
  ends: Stored[];
  newer: NewerLoad[];
  /** Its place in the order of files. */
  received: number;
  /** The number of its counter, if it has one. */
  counter?: number;
  /** For the user, once the load is committed. */
  warning?: string;
}

/**
 * Why a load is not to be written. `unloaded`: a command or a restore took its rows out. `superseded`: a newer file has
 * taken its place. `ignored`: its name is loaded with other content, and `on_change` says to leave it.
 */
export type Settled = 'loaded' | 'unloaded' | 'superseded' | 'ignored';

/** What a table's ledger says to a load. */
export type Verdict =
  | Pending
  | { status: Settled; record?: Stored; counted?: CountedLoad; warning?: string }
  | { status: 'refused'; error: LakestepError };

/** The parts of a write that decide its verdicts. */
export interface Judged extends Loading {
  mode: WriteMode;
  keys?: string[];
  /** What an overwrite replaces: everything, the partitions that it has rows for, or the rows that satisfy a filter. */
  replaces?: 'all' | 'partitions' | Filter;
}

export function pending(fields: Partial<Pending> = {}): Pending {
  return { status: 'pending', ends: [], newer: [], received: 0, ...fields };
}
