import type { Engine } from '../../engine/engine.js';
import type { Relation } from '../../engine/relation.js';
import type { Waves } from '../../engine/waves.js';
import type { Column } from '../../schema/types.js';
import type { Filter } from '../../sql/filter.js';
import type { ObjectStore } from '../../storage/object-store.js';
import type { SourceFile } from '../format.js';
import type { SizedObject } from '../parquet/footer.js';
import type { RowGroup, Wanted } from '../parquet/row-groups.js';

/** Under this size, further requests cost more than the bytes that they save. */
export const RANGED_BYTES = 2 << 20;

/** Facts about a read that let it fetch less, or less at a time. The functions are called only for large reads. */
export interface ScanHints {
  schema?: Column[];
  columns?: string[];
  filter?: Filter;
  limit?: number;
  /** Every name by which the caller could use a column. Undefined if it may use any. */
  usedColumns?(): Promise<string[] | undefined>;
  /** Why the caller cannot take the rows in waves. Undefined if it can: it must then run the `waves` that it gets. */
  whyNotWaves?(): Promise<string | undefined>;
}

/** A file in scratch. */
export interface Fetched<File> {
  file: File;
  path: string;
  /** Set if only some row groups were fetched: the ranges of the original's rows that this copy holds. */
  groups?: readonly Pick<RowGroup, 'first' | 'rows'>[];
  ranges?: SourceFile['ranges'];
}

/** The part of one file that a read, or a wave, fetches. */
export interface Part<File> {
  file: File;
  /** The bytes that it takes in scratch. */
  size: number;
  /** Without these, the whole file. */
  groups?: RowGroup[];
  /** The row groups that the filter rules out. */
  skipped?: RowGroup[];
}

/** The columns of all files together, and a way to read some of the files in those columns. */
export interface InferredLoad<File> {
  columns: Column[];
  /** The bytes that a file takes once it is unpacked, where that has been seen. */
  unpacked?: ReadonlyMap<File, number>;
  rowsOf(fetched: readonly Fetched<File>[]): Promise<Relation | undefined>;
}

/** The files that are left after pruning, and how they become rows. */
export interface FileLoader<File> extends Pick<Wanted, 'storedAs'> {
  engine: Engine;
  store: ObjectStore;
  files: readonly File[];
  objectOf(file: File): SizedObject;
  fetchWhole(file: File): Promise<string>;
  rowsOf(fetched: readonly Fetched<File>[]): Promise<Relation | undefined>;
  parquet: boolean;
  /** Where they are known without any file. */
  columns?: Column[];
  /**
   * For other formats than Parquet: why these files cannot come in waves, or else the pass that infers their columns.
   * That gives undefined if they have none. `each` fetches the files in turn, and can be called again.
   */
  schemaInference?(): Promise<
    string | ((each: () => AsyncIterable<Fetched<File>>) => Promise<InferredLoad<File> | undefined>)
  >;
}

export interface Loaded {
  relation: Relation | undefined;
  /** Given where the relation has its rows a wave at a time. */
  waves?: Waves;
  /** The rows of the row groups that the filter ruled out. */
  rowsSkipped?: number;
  /** `bytes`, and where they apply `rowGroupsPruned` and `waves`. */
  metrics: Record<string, number>;
}
