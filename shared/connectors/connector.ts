import type * as z from 'zod';
import type { CursorPosition, Resume } from '../databases/stored-cursor.js';
import type { Engine } from '../engine/engine.js';
import type { Relation } from '../engine/relation.js';
import type { Waves } from '../engine/waves.js';
import type { FormatRead, Options } from '../formats/format.js';
import type { Guide, Spellings } from '../formats/guide.js';
import type { ScanHints } from '../formats/read/load.js';
import type { FileSet } from '../formats/read/read-files.js';
import type { Logger } from '../log.js';
import type { Column } from '../schema/types.js';
import type { CredentialCache } from '../secrets/credential-cache.js';
import type { Filter } from '../sql/filter.js';
import type { Params } from '../sql/params.js';
import type { PathReference, Stores } from '../storage/stores.js';
import type { Ledger } from '../writes/ledger.js';
import type { WriteMode } from '../writes/modes.js';
import type { SchemaChange } from '../writes/schema-changes.js';
import type { WritePlan } from '../writes/write-plan.js';
import type { Connection } from './connections.js';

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
  extends PathReference, Guide, Pick<FormatRead, 'onReject'>, Pick<ScanHints, 'usedColumns' | 'whyNotWaves'> {
  format?: string;
  plugin?: string;
  schema?: Column[];
  /** A source may use `columns` and `filter` to read less; the caller applies both again. */
  columns?: string[];
  filter?: Filter;
  /** The caller takes no more than this many of the rows that pass `filter`. */
  limit?: number;
  options: Options;
  /** In place of a path: the uploaded objects. */
  uploads?: FileSet;
  /** Asks a source of files to add `SOURCE_COLUMN`. */
  tagSource?: boolean;
  /** Asks it to add `METADATA_COLUMN`. */
  tagMetadata?: boolean;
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
  /** Given where the relation has its rows a wave at a time. Only if `whyNotWaves` named none. */
  waves?: Waves;
  /** From an incremental read: what the write must commit with these rows. */
  progress?: CursorPosition;
  /** From a read of text, whose types were inferred. */
  spellings?: Spellings;
}

/** Both methods fail with code `SOURCE_NOT_FOUND` when there is nothing at the address. */
export interface Source {
  read(session: Session, request: ReadRequest): Promise<ReadResult>;
  /** JSON that fixes what the source holds now, so that later stages read the same without a copy. */
  pin?(session: Session, request: ReadRequest): Promise<unknown>;
  /** Divides the read into parts that other processes can fetch. `plan` is JSON, with no secret in it. */
  split?(session: Session, request: ReadRequest): Promise<{ parts: number; plan: unknown }>;
  /** The rows of one part. All parts of a plan have the same columns. */
  readPart?(session: Session, request: ReadRequest, plan: unknown, index: number): Promise<Relation>;
}

export interface WriteTarget extends PathReference {
  format?: string;
  options: Options;
}

export type WriteRequest = WriteTarget & WritePlan;

export interface WriteResult {
  /** Whether the target was left as it was. */
  skipped: boolean;
  /** Why a table was left as it was, unless it simply holds the load. */
  reason?: 'unloaded' | 'superseded' | 'ignored';
  target: string;
  metrics: Metrics;
  /** What it did to the columns of a table that was there before. */
  schemaChanges?: SchemaChange[];
}

/** What a table holds now. */
export interface TargetState {
  uri: string;
  /** Whether it has defaults or generated values for columns that a write lacks. */
  fillsColumns: boolean;
  /** The columns that will guide the parse of the rows that are written. */
  columns: Column[];
  ledger: Ledger;
  /** The write option of that name. */
  partitionOverwriteMode?: string;
  /** Whether the write's options and the table let it widen numbers, whatever `drift` says. */
  widensNumbers?: boolean;
}

export interface Sink {
  write(session: Session, relation: Relation, request: WriteRequest): Promise<WriteResult>;
  /** Only a table has this. It gives undefined when the table does not exist yet. */
  inspect?(session: Session, target: WriteTarget): Promise<TargetState | undefined>;
}

/** What a kind of target can do. Validation and deployment ask this, and never compare a format's name. */
export interface TargetTraits {
  /**
   * A table commits atomically and has a ledger, so it takes `replace_where`, cursors and batches of uploads.
   * Files are plain files in storage. Any other target, such as a plugin or the console, is external.
   */
  kind: 'table' | 'files' | 'external';
  modes: readonly WriteMode[];
  /** Whether it can take its rows a wave at a time. */
  takesWaves: boolean;
  /** The ending of the files that a write with these options leaves in storage, such as `.csv.gz`. */
  dataExtension?(options: Options): string;
  /** The folders in the target that `Sink.inspect` and its ledger read. */
  metadataFolders?: readonly string[];
}

/** One value of `format`: what validation needs to know of it, and how to load its code. */
export interface Connector {
  name: string;
  /** The kind of connection that it works on: `storage`, another connection's `type`, or `none`. */
  connection: string;
  /** Whether the Databricks engine has this format too. */
  onSpark?: boolean;
  read?: {
    options: z.ZodType;
    /** Whether its source has `pin`. */
    pins: boolean;
    load(): Promise<Source>;
  };
  write?: TargetTraits & {
    options: z.ZodType;
    load(): Promise<Sink>;
  };
}
