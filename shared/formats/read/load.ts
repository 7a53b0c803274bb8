import type { Engine } from '../../engine/engine.js';
import type { Relation } from '../../engine/relation.js';
import type { Waves } from '../../engine/waves.js';
import type { Column } from '../../schema/types.js';
import type { Filter } from '../../sql/filter.js';
import type { ObjectStore } from '../../storage/object-store.js';
import type { SizedObject } from '../parquet/footer.js';
import type { RowGroup, Wanted } from '../parquet/row-groups.js';

/** Under this size, further requests cost more than the bytes that they save. */
export const RANGED_BYTES = 2 << 20;

/** What a read says that lets it fetch less, or less at a time. The functions are called only where that could pay. */
export interface Frugality {
  schema?: Column[];
  columns?: string[];
  filter?: Filter;
  limit?: number;
  /** Every name by which the caller could use a column. Undefined if it may use any. */
  mentioned?(): Promise<string[] | undefined>;
  /** Why the caller cannot take the rows in waves. Undefined if it can: it must then run the `waves` that it gets. */
  waveObstacle?(): Promise<string | undefined>;
}

/** A file in scratch. */
export interface Fetched<File> {
  file: File;
  path: string;
  /** Where it may lack some of the original's rows: the runs of those that it has. */
  groups?: readonly Pick<RowGroup, 'first' | 'rows'>[];
}

/** One file's share of a read, or of a wave. */
export interface Part<File> {
  file: File;
  /** The bytes that it takes in scratch. */
  size: number;
  /** Without these, the whole file. */
  groups?: RowGroup[];
  /** The row groups that the filter rules out. */
  skipped?: RowGroup[];
}

/** All files' columns, and the way to read some of the files as the whole would read them. */
export interface Settled<File> {
  columns: Column[];
  /** The bytes that a file takes once it is unpacked, where that has been seen. */
  unpacked?: ReadonlyMap<File, number>;
  rowsOf(fetched: readonly Fetched<File>[]): Promise<Relation | undefined>;
}

/** The files that are left after pruning, and how they become rows. */
export interface Load<File> extends Pick<Wanted, 'storedAs'> {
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
   * For other formats than Parquet: why these files cannot come in waves, or else the pass that settles their columns.
   * That gives undefined if they have none. `each` fetches the files in turn, and can be called again.
   */
  settler?(): Promise<
    string | ((each: () => AsyncIterable<Fetched<File>>) => Promise<Settled<File> | undefined>)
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
