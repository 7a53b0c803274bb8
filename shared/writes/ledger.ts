// A table's ledger says what the table has loaded. It is committed with the rows, so the two cannot disagree.
// It has three parts. Records say which files and runs are loaded. Counters number the batches of streams, and
// mark the loads that Spark or an earlier lakestep made. State is what writers must remember, such as cursors.
import type { Load, Origin } from './load.js';
import { RecordLog } from './records/record-log.js';
import type { LedgerRecord, LoadRecord } from './records/record.js';

/** Named texts of up to 16 KB that a writer must remember between runs, such as a cursor. */
export type WriterState = Record<string, string>;

/** New values for some keys of the state. Undefined removes a key. */
export type StateChange = Record<string, string | undefined>;

/** The keys of the state that hold cursors start with this. */
export const CURSOR_PREFIX = 'cursor/';
/** This key of the state gets a new value whenever an overwrite replaces the rows that a cursor had loaded. */
export const OVERWRITTEN = 'overwritten';

export interface Counter {
  version: number;
  /** When it was set, in milliseconds since 1970. */
  time: number;
}

/** The counters of one writer for one kind of load. */
export interface CounterGroup {
  writer: string;
  kind: string;
  /** When the first was set. */
  first: number;
  /** When the last was set that stands for a load without a record. Minus infinity if there is none. */
  last: number;
}

/** The ledger of one version of a table. That of a table which does not exist is empty. */
export interface Ledger {
  /** The table's name in messages. */
  table: string;
  exists: boolean;
  records(): Promise<RecordLog>;
  /** Those of these counters that the table has. */
  counters(ids: readonly string[]): Promise<Map<string, Counter>>;
  counterGroups(): Promise<CounterGroup[]>;
  /** The latest value that a write gave to each key. */
  state(): Promise<WriterState>;
}

/** What one commit adds to the ledger. */
export interface LedgerChange {
  records: LedgerRecord[];
  counters: Pick<Load, 'id' | 'version'>[];
  state: StateChange;
  origin?: Partial<Origin>;
  /** Whether a record that another writer commits first could change this commit, which must then be planned again. */
  concerns(record: LoadRecord): boolean;
}
