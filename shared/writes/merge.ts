// A merge matches the rows of a write with those of its table. The table format finds and rewrites the files.
// The rule says, in SQL over relations alone, which rows go and which come, so it is written once for all formats.
import type { Engine } from '../engine/engine.js';
import type { Relation } from '../engine/relation.js';
import type { Column } from '../schema/types.js';
import type { Filter } from '../sql/filter.js';

export interface MergeSettings {
  /** The columns that identify a row. */
  keys?: string[];
}

/** The keys that newer files have merged, and the columns that they set. */
export interface NewerKeys {
  keys: Relation;
  /** In the form of `Order.columns`. */
  columns: string[];
}

/** What the ledger adds to a merge. */
export interface MergeHistory {
  /** For these keys, these columns must keep their values. */
  newer: NewerKeys[];
  /** Rows that go, unless the merge replaces them. */
  remove?: Filter;
}

/** The rows to merge. */
export interface MergeSource {
  /** In the table's types. Columns that the write lacks are left out. */
  rows: Relation;
  /** The columns as the write had them, which shows the nested fields that it lacks. */
  given: Column[];
}

/** What a rule needs to know of the table. */
export interface MergeTarget {
  columns: readonly Column[];
  /** Whether the table computes this column from the others. */
  isGenerated(column: Column): boolean;
  /** SQL for the value that a new row gets in a column that the write lacks. */
  defaultSql(column: Column): Promise<string>;
}

/** Some rows of a table's change feed. */
export interface RowChanges {
  kind: 'insert' | 'update_preimage' | 'update_postimage' | 'delete';
  rows: Relation;
}

/** A merge whose source has been computed and checked. A commit that loses a race uses it again. */
export interface Merge {
  sourceRows: number;
  /** What an older file that comes later must know: the source's keys, and the columns that it sets. */
  footprint: NewerKeys;
  /** The same merge, held back by newer files and taking out an earlier load's rows. */
  after(history: MergeHistory): Merge;
  /**
   * A filter that every matching row of the table satisfies, or undefined if any row may match. The format skips
   * files by it, and starts again if another writer adds a row that satisfies it.
   */
  reach(): Promise<Filter | undefined>;
  /** The rows of `table` that the merge takes out. */
  matching(table: Relation): Relation;
  /** All the other rows of `table`. */
  unmatched(table: Relation): Relation;
  /** Whether `replacement` uses this column of the rows that were taken out. */
  needs(column: Column): boolean;
  /** The rows to put in. `matched` are those that were taken out, if there were any. */
  replacement(matched: Relation | undefined): Promise<Relation>;
  /** Of the rows that were taken out: those that `remove` did not name, and those that go without a replacement. */
  divide(matched: Relation): { others: Relation; dropped: Relation };
  /** What a change feed shows for taking out `matched` and putting in `written`. */
  changes(matched: Relation, written: Relation): [RowChanges, ...RowChanges[]];
}

export interface MergeRule {
  /** Computes the source once, and refuses rows that cannot be merged, such as two with one key. */
  prepare(engine: Engine, source: MergeSource, target: MergeTarget, settings: MergeSettings): Promise<Merge>;
  /** For a stream, whose rows come in order: the rows that give the table that merging one row at a time would give. */
  collapse(rows: Relation, settings: MergeSettings): Relation;
}
