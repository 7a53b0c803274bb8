import type * as z from 'zod';
import type { Engine } from '../engine/engine.js';
import type { Relation } from '../engine/relation.js';
import type { Logger } from '../log.js';
import type { Column } from '../schema/types.js';
import type { Filter } from '../sql/filter.js';
import type { Guide, Spellings } from './guide.js';
import type { Reject } from './rejects.js';

/** A source file, fetched into the engine's scratch folder. */
export interface SourceFile {
  path: string;
  /** Its own address, for messages. */
  uri: string;
  /** Set on a Parquet file of which only these bytes and the footer were fetched. */
  ranges?: readonly { start: number; end: number }[];
}

export type Options = Record<string, unknown>;

export interface FormatContext {
  engine: Engine;
  log: Logger;
  /** As the user gave them; the format parses them with its own schema. */
  options: Options;
}

export interface FormatRead
  extends FormatContext, Pick<Guide, 'hints' | 'units' | 'rescue' | 'keepsLacking'> {
  files: SourceFile[];
  /** The declared schema. A format may return other types; the caller casts, checking each value. */
  schema?: Column[];
  /** The columns and rows that are wanted. A format may use these to read less; the caller applies both again. */
  columns?: string[];
  filter?: Filter;
  limit?: number;
  /**
   * Told each file's own column names. Uploads share a commit only if their format reports the same ones.
   * A format that carries types also gives the file's own `columns`: at least those that the read needs.
   */
  onColumns?: (index: number, names: readonly string[], columns?: readonly Column[]) => void;
  /** Given this, a format that can go on after a row that it cannot parse hands that row over, once. */
  onReject?: (reject: Reject) => void;
  /** A format that infers its types calls this once. */
  onSpellings?: (spellings: Spellings) => void;
}

/** In a format's SQL but not among its columns: the position in `files` of the file that a row is from. */
export const FILE_INDEX = '__lakestep_file';

/** What a pass over many files has inferred. */
export interface InferredSchema {
  columns: Column[];
  /** Neighbouring files from the one at `first` on, as a read of all would give them. `FILE_INDEX` counts in `files`. */
  read(files: SourceFile[], first: number): Promise<Relation | undefined>;
}

export interface FormatCodec {
  /** All files as one relation, with `FILE_INDEX`. Undefined when they hold nothing, not even column names. */
  read(request: FormatRead): Promise<Relation | undefined>;
  /**
   * For files that are too many to fetch together, so that `request.files` have no paths. Each call of `each`
   * fetches them in turn; a file, and all that is made from it in scratch, is gone when the next one comes.
   */
  inferSchema?(
    request: FormatRead,
    each: () => AsyncIterable<SourceFile>,
  ): Promise<InferredSchema | undefined>;
  /** Writes one file at `path`, and returns the number of rows. Absent on read-only formats. */
  write?(relation: Relation, path: string, context: FormatContext): Promise<number>;
}

/** What is known of a file format without loading its code. */
export interface FileFormat {
  name: string;
  /** Lower case, without the dot. The first is given to the files that we write. */
  extensions: [string, ...string[]];
  /** Whether a file that starts with these bytes (once it is unpacked) is of this format. */
  sniff(head: Buffer): boolean;
  readOptions: z.ZodType;
  /** Absent on read-only formats. */
  writeOptions?: z.ZodType;
  /** Whether the files carry their own types, so that a later stage can read them in place of a copy. */
  typed: boolean;
  /** Whether the Databricks engine has this format too. */
  onSpark?: boolean;
  load(): Promise<FormatCodec>;
}

/** The ending of the files that a write with these options makes, such as `.csv.gz`. */
export function writtenExtension({ extensions, typed }: FileFormat, options: Options): string {
  return `.${extensions[0]}${options.compression === 'gzip' && !typed ? '.gz' : ''}`;
}

/** SQL that picks, for each row of a scan over several files, its file's item of `items` (SQL values). */
export function perFileSql(items: readonly string[], index = 'file_index'): string {
  const [first = 'NULL'] = items;
  return items.every((item) => item === first)
    ? first
    : `[${items.join(', ')}][CAST(${index} AS BIGINT) + 1]`;
}
