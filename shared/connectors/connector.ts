import type * as z from 'zod';
import type { Progress, Resume } from '../databases/cursor.js';
import type { Engine } from '../engine/engine.js';
import type { Relation } from '../engine/relation.js';
import type { Waves } from '../engine/waves.js';
import type { FormatRead, Options } from '../formats/format.js';
import type { Frugality } from '../formats/read/load.js';
import type { FileSet } from '../formats/read/read-files.js';
import type { Logger } from '../log.js';
import type { Column } from '../schema/types.js';
import type { CredentialCache } from '../secrets/credential-cache.js';
import type { Filter } from '../sql/filter.js';
import type { Params } from '../sql/params.js';
import type { PathReference, Stores } from '../storage/stores.js';
import type { Txn } from '../tables/delta/log/actions.js';
import type { Connection } from './connections.js';

export const WRITE_MODES = ['append', 'overwrite', 'ignore', 'error', 'upsert'] as const;
export type WriteMode = (typeof WRITE_MODES)[number];

/** What reads and writes work with, for the length of one stage or command. */
export interface Session {
  engine: Engine;
  log: Logger;
  connections: Readonly<Record<string, Connection>>;
  stores: Stores;
  secrets: CredentialCache;
  params: Params;
  production: boolean;
  /** The project's plugins by name, its folder, and the way to load their code. */
  plugins: {
    references?: Readonly<Record<string, string>>;
    root: string;
    load(reference: string): Promise<unknown>;
  };
}

/** Figures for logs and run records, such as `rows`, `files`, `filesPruned`, `bytes` and `version`. */
export type Metrics = Record<string, number>;

export interface ReadRequest
  extends PathReference, Pick<FormatRead, 'onReject'>, Pick<Frugality, 'mentioned' | 'waveObstacle'> {
  format?: string;
  plugin?: string;
  schema?: Column[];
  /** A source may use `columns` and `filter` to read less; the caller applies both again. */
  columns?: string[];
  filter?: Filter;
  /** The caller takes no more than this many of the rows that pass `filter`. */
  limit?: number;
  options: Options;
  /** The columns of the table that the rows go straight into. */
  hints?: Column[];
  /** In place of a path: the uploaded objects. */
  uploads?: FileSet;
  /** Asks a source of files to add `SOURCE_COLUMN`. */
  tagSource?: boolean;
  /** What `Source.pin` returned for this request, perhaps in another process. */
  pin?: unknown;
  /** The plan that `Source.split` made, and the rows of all its parts: `read` finishes them and fetches nothing. */
  joined?: { plan: unknown; rows: Relation };
  /** For an incremental read: what its target has loaded. */
  resume?: Resume;
}

export interface ReadResult {
  /** Undefined when the source holds no rows and names no columns. */
  relation: Relation | undefined;
  metrics: Metrics;
  /** Every row of the relation satisfies the request's filter. */
  filtered?: boolean;
  /** Given where the relation has its rows a wave at a time. Only if `waveObstacle` named none. */
  waves?: Waves;
  /** From an incremental read: what the write must commit with these rows. */
  progress?: Progress;
}

/** Both methods fail with code `SOURCE_NOT_FOUND` when there is nothing at the address. */
export interface Source {
  read(session: Session, request: ReadRequest): Promise<ReadResult>;
  /** JSON that fixes what the source holds now, so that later stages read the same without a copy. */
  pin?(session: Session, request: ReadRequest): Promise<unknown>;
  /** How much the read would fetch after pruning. It fetches no data. */
  size?(session: Session, request: ReadRequest): Promise<{ files: number; bytes: number }>;
  /** Divides the read into parts that other processes can fetch. `plan` is JSON, with no secret in it. */
  split?(session: Session, request: ReadRequest): Promise<{ parts: number; plan: unknown }>;
  /** The rows of one part. All parts of a plan have the same columns. */
  readPart?(session: Session, request: ReadRequest, plan: unknown, index: number): Promise<Relation>;
}

export interface WriteTarget extends PathReference {
  format?: string;
  options: Options;
}

export interface WriteRequest extends WriteTarget {
  mode: WriteMode;
  partitionBy?: string[];
  replaceWhere?: Filter;
  keys?: string[];
  /** What the rows are: a write whose `txns` the target has already seen changes nothing. */
  txns: Txn[];
  /**
   * Named texts of up to 16 KB, such as a cursor, to commit with the rows. Only a transactional target keeps
   * them. Keys that are left out keep their values; a restore of the table takes them back too.
   */
  state?: Record<string, string>;
  /**
   * The `TargetState.state` that the run started from, `{}` for none. If a key of `state` has another value by
   * the time of the commit, the write fails with `STATE_CHANGED`. Values are compared, so a run that loads
   * rows must set a new one.
   */
  expectedState?: Record<string, string>;
  /** The relation has its rows a wave at a time. Only for a write that has no `writeObstacle`. */
  waves?: Waves;
}

export interface WriteResult {
  /** Whether the target was left as it was. */
  skipped: boolean;
  target: string;
  metrics: Metrics;
}

/** What a target holds now. */
export interface TargetState {
  columns: Column[];
  /** Those of the asked-for txns that it has. */
  loaded: Txn[];
  /** The latest value of each key that a write gave in `state`. */
  state?: Record<string, string>;
}

export interface Sink {
  write(session: Session, relation: Relation, request: WriteRequest): Promise<WriteResult>;
  /** For targets that record txns. Undefined when the target does not exist yet. */
  inspect?(session: Session, target: WriteTarget, txns: readonly Txn[]): Promise<TargetState | undefined>;
}

/** One value of `format`: what validation needs to know of it, and how to load its code. */
export interface Connector {
  name: string;
  /** The kind of connection that it works on: `storage`, another connection's `type`, or `none`. */
  connection: string;
  read?: {
    options: z.ZodType;
    /** Whether its source has `pin`. */
    pins: boolean;
    load(): Promise<Source>;
  };
  write?: {
    options: z.ZodType;
    modes: readonly WriteMode[];
    /** Whether it commits atomically with txns, and so takes `replace_where` and batches of uploads. */
    transactional: boolean;
    load(): Promise<Sink>;
  };
}
