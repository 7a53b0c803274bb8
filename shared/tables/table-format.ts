// What a table format must provide. `test/support/table-contract.ts` tests every format against these promises.
import type * as z from 'zod';
import { Engine } from '../engine/engine.js';
import type { Relation } from '../engine/relation.js';
import type { Options } from '../formats/format.js';
import type { Loaded, ScanHints } from '../formats/read/load.js';
import type { Logger } from '../log.js';
import type { Column } from '../schema/types.js';
import type { Filter } from '../sql/filter.js';
import type { Location } from '../storage/object-store.js';
import { type PathReference, Stores } from '../storage/stores.js';
import type { Ledger, LedgerChange } from '../writes/ledger.js';
import type { SchemaChange } from '../writes/schema-changes.js';
import type { Settled } from '../writes/verdict.js';
import type { WritePlan } from '../writes/write-plan.js';
import type { Deleted, Maintenance } from './maintenance.js';

/** What is known of a table format without loading its code. */
export interface TableFormat {
  /** The value of `format`. */
  name: string;
  /** Its name in messages. */
  title: string;
  /** The kind of connection that its tables are in: `storage`, or a connection's `type`. */
  connection: string;
  readOptions: z.ZodType;
  /** Every format takes these three. Streams set the first, the second decides whether the table's types guide a read, and the ledger asks the third. */
  writeOptions: z.ZodType<{
    mergeSchema?: boolean;
    overwriteSchema?: boolean;
    partitionOverwriteMode?: string;
  }>;
  /** The ending of its data files, with the dot. Validation uses it to find a write that fires an upload trigger. */
  dataExtension: string;
  /** The folders in a table that `Table.current` and the ledger read. A function that only checks what is loaded may read just these. The first one marks a folder as a table. */
  metadataFolders: string[];
  /** Whether the Databricks engine can read and write it. */
  onSpark: boolean;
  /** The value of `format` that reads such a table as a stream, if there is one. */
  streamFormat?: string;
  /** Whether this folder holds a table of this format. */
  isAt(location: Location): Promise<boolean>;
  /** Loads the format's code. The table need not exist yet. */
  open(context: TableContext, address: PathReference): Promise<Table>;
}

export interface TableContext {
  engine: Engine;
  log: Logger;
  stores: Pick<Stores, 'locate'>;
}

/** One version of a table. */
export interface TableState {
  /** It changes when the table is deleted and created again. */
  id: string;
  /** It rises with each commit. */
  version: number;
  columns: Column[];
  partitionBy: string[];
  ledger: Ledger;
  /** Whether the table itself allows a write with `mergeSchema` to widen its numbers. */
  widensNumbers: boolean;
  /** Whether it has defaults or generated values for columns that a write lacks. */
  fillsColumns: boolean;
}

export interface ScanRequest extends ScanHints {
  /** The read options, as the user gave them. */
  options: Options;
  /** What `Table.pin` returned, perhaps in another process. */
  pin?: unknown;
}

/** The relation has at least the rows and columns that were asked for. The caller applies the filter and the column list again. */
export interface ScanResult extends Pick<Loaded, 'relation' | 'waves' | 'metrics'> {
  /** Every row of the relation satisfies the filter. */
  filtered?: boolean;
}

export interface Written {
  /** Whether the table was left as it was. */
  skipped: boolean;
  /** Why, unless the table simply holds the load. */
  reason?: Exclude<Settled, 'loaded'>;
  /** The table's version now. */
  version: number;
  rows: number;
  files: number;
  /** For a merge: how many of the table's rows it replaced. */
  rowsUpdated?: number;
  /** What it did to the columns of a table that was there before. */
  schemaChanges?: SchemaChange[];
}

/** A change to the ledger, and the rows that go with it. */
export interface Amendment extends LedgerChange {
  remove?: Filter;
}

/** A table's address. It holds no version: each call looks at the table again. */
export interface Table {
  /** Its name in messages and run records. */
  uri: string;
  /** The latest version, or undefined if there is no table. */
  current(): Promise<TableState | undefined>;
  /** Like `pin` and `size`, it fails with `SOURCE_NOT_FOUND` if there is no table. */
  scan(request: ScanRequest): Promise<ScanResult>;
  /** JSON that makes a later `scan` read the version that this request would read now. The format may add fields. */
  pin(request: ScanRequest): Promise<{ version: number }>;
  /** How much a scan would fetch after pruning. It fetches no data file. */
  size(request: ScanRequest): Promise<{ files: number; bytes: number }>;
  /**
   * Commits the rows, their loads and the writer's state together, or nothing. It creates the table if need be.
   * The format retries when it loses a race, and asks `admitWrite` before each try.
   */
  write(rows: Relation, plan: WritePlan, options: Options): Promise<Written>;
  /** Commits what `plan` makes of the latest ledger, and asks it again after a conflict. Undefined if it had nothing to do. */
  amend(plan: (ledger: Ledger) => Promise<Amendment | undefined>): Promise<Deleted | undefined>;
  /** With `allowExternalFiles`, the table may name files elsewhere in its store, as a shallow clone does. */
  maintenance(options: { allowExternalFiles?: boolean }): Promise<Maintenance>;
}
