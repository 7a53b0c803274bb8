import type { DataType } from '../schema/types.js';
import type { Spool } from './spool.js';
import type { Address } from './url.js';

/**
 * Which tests keep, in the database, every row that they keep in the engine. `equality` is = and IN, as under
 * any collation; `pattern` adds LIKE; `lower` is > and >=, for times that we cut to microseconds.
 */
export type Comparisons = 'none' | 'equality' | 'pattern' | 'lower' | 'all';

/**
 * A column of a result, as plain data. Values travel as text: numbers in decimal, times in ISO 8601, binary in
 * hexadecimal, and arrays as JSON arrays of such text.
 */
export interface SourceColumn {
  name: string;
  type: DataType;
  /** The SQL that fetches it, if not its name. */
  select?: string;
  /** For an array: the SQL that fetches it as the database prints it. */
  selectText?: string;
  /** The SQL that a pushed filter compares, if not its name. */
  operand?: string;
  compares: Comparisons;
  /** A decimal whose digits the database leaves open: `type` is widened if a value needs it. */
  open?: boolean;
  /** The database does not hold values to the declared type. */
  dynamic?: boolean;
  /** A time that may have digits past the microsecond. */
  nanoseconds?: boolean;
  /** An instant that comes with an offset of its own. Any other is in UTC. */
  offsets?: boolean;
}

/** What a read selects from: `${head}SELECT … FROM ${from}`. */
export interface Table {
  head: string;
  from: string;
}

/** How a database wants SQL written. */
export interface SqlStyle {
  name(name: string): string;
  /** A value in the form of `SourceColumn`, instants in UTC. Undefined if the database cannot take it exactly. */
  literal(value: string, type: DataType): string | undefined;
  /** How to ask for the first rows only. Without it, all are fetched. */
  limit?: 'LIMIT' | 'TOP' | 'FETCH';
}

/** One session, set up and inside a read-only transaction where the database has those. */
export interface Client {
  style: SqlStyle;
  /** The columns of a table, from metadata. */
  describe(table: Table): Promise<SourceColumn[]>;
  /** Resolves only when the database has said that the result is complete. */
  fetch(sql: string, spool: Spool): Promise<void>;
  /** A name by which other sessions can see the same state of the data, while this one is open. */
  shareSnapshot?(): Promise<string>;
  /** Also ends a running query. */
  close(): Promise<void>;
}

export interface ConnectOptions extends Address {
  /** Session settings that passed the guard. */
  init: string[];
  fetchSize: number;
  /** The ODBC driver. */
  driver?: string;
  /** From `shareSnapshot`. */
  snapshot?: string;
  /** A local path, made absolute. */
  resolvePath(path: string): string;
}

export interface Dialect {
  /** The URL properties that it heeds, in lower case. Undefined passes all on to the driver. */
  properties?: readonly string[];
  /** Its driver blocks the process, so partitions gain nothing from sessions of their own. */
  serial?: boolean;
  connect(options: ConnectOptions): Promise<Client>;
  /** What an error of the driver means: there is no such table, or the same read may work later. */
  classify(error: unknown): 'missing' | 'transient' | undefined;
}

export const CONNECT_TIMEOUT_MS = 30_000;

/** Runs the set-up of a new session, and closes it if that fails. */
export async function setUp(client: Client, work: () => Promise<unknown>): Promise<Client> {
  try {
    await work();
    return client;
  } catch (error) {
    await Promise.allSettled([client.close()]);
    throw error;
  }
}

/** A query that gives a table's columns and no rows. */
export function emptySelect({ head, from }: Table): string {
  return `${head}SELECT * FROM ${from} WHERE 1 = 0`;
}
