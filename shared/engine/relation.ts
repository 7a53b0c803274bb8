import { DataValidationError } from '../errors.js';
import { suggestion } from '../message-text.js';
import { type Column, findColumn } from '../schema/types.js';
import { blankColumn, untypedAsVoid } from '../schema/untyped.js';
import { cast, identifier } from './quote.js';

/** Rows that are not computed yet: a SELECT and its columns. Relations compose as SQL text. */
export interface Relation {
  sql: string;
  columns: Column[];
  /** The number of rows, where it is known without running anything. */
  rows?: number;
}

/** An output column and the SQL that computes it. */
export type Projection = Column & { sql: string };

export function project(source: Pick<Relation, 'sql' | 'rows'>, columns: readonly Projection[]): Relation {
  const list = columns.map((column) => `${column.sql} AS ${identifier(column.name)}`).join(', ');
  return {
    sql: `SELECT ${list} FROM (${source.sql})`,
    columns: columns.map(({ sql, ...column }) => column),
    rows: source.rows,
  };
}

/** The projection that leaves a column as it is. */
export function kept(column: Column): Projection {
  return { ...column, sql: identifier(column.name) };
}

export function where(relation: Relation, condition: string): Relation {
  return { sql: `SELECT * FROM (${relation.sql}) WHERE ${condition}`, columns: relation.columns };
}

export function emptyRelation(columns: readonly Column[]): Relation {
  const nulls = columns.map((column) => ({ ...column, sql: cast('NULL', column.type) }));
  return project({ sql: 'SELECT 1 WHERE false', rows: 0 }, nulls);
}

/** All rows of relations that have the same columns in the same order. */
export function unionAll([first, ...rest]: readonly [Relation, ...Relation[]]): Relation {
  if (rest.length === 0) return first;
  const all = [first, ...rest];
  const rows = all.reduce((sum, each) => sum + (each.rows ?? NaN), 0);
  return {
    sql: all.map((each) => `(${each.sql})`).join(' UNION ALL '),
    columns: first.columns,
    rows: Number.isNaN(rows) ? undefined : rows,
  };
}

/** The column of that name, or an error that says which setting (`usedBy`) asked for it. */
export function requireColumn(columns: readonly Column[], name: string, usedBy: string): Column {
  const column = findColumn(columns, name);
  if (column) return column;
  const names = columns.map((each) => each.name);
  throw new DataValidationError(
    `${usedBy} names column "${name}", which the data does not have.${suggestion(name, names)}`,
    {
      code: 'COLUMN_NOT_FOUND',
      context: { column: name },
    },
  );
}

/**
 * Marks each text column of a result that has the name of an input's column without values. It has none itself if it was
 * computed from that one, and a table checks the mark before it trusts it.
 */
export function markNamesakes(result: Relation, inputs: readonly (Relation | null)[]): Relation {
  const empty = inputs.flatMap((input) =>
    untypedAsVoid(input?.columns ?? []).filter(({ type }) => type.kind === 'void'),
  );
  const columns = result.columns.map((column) =>
    column.type.kind === 'string' && findColumn(empty, column.name) ? blankColumn(column.name) : column,
  );
  return { ...result, columns };
}
