import { cast, columnPath, literal } from '../engine/quote.js';
import { type Literal, literalType } from './params.js';

export type Comparison =
  'EqualTo' | 'EqualNullSafe' | 'GreaterThan' | 'GreaterThanOrEqual' | 'LessThan' | 'LessThanOrEqual';

/** A column, or a field inside one: `['address', 'city']`. */
export type ColumnPath = string[];

/** A row filter as plain data, with Spark's names. Each target compiles it in its own way. */
export type Filter =
  | { type: Comparison; column: ColumnPath; value: Literal }
  | { type: 'In'; column: ColumnPath; values: Literal[] }
  | { type: 'IsNull' | 'IsNotNull'; column: ColumnPath }
  | { type: 'StringStartsWith' | 'StringEndsWith' | 'StringContains'; column: ColumnPath; value: string }
  | { type: 'Not'; child: Filter }
  | { type: 'And' | 'Or'; left: Filter; right: Filter }
  /** Any other condition, in the embedded engine's SQL. It is never pushed down. */
  | { type: 'Sql'; sql: string; columns: ColumnPath[] };

export const OPERATORS: Record<Comparison, string> = {
  EqualTo: '=',
  EqualNullSafe: 'IS NOT DISTINCT FROM',
  GreaterThan: '>',
  GreaterThanOrEqual: '>=',
  LessThan: '<',
  LessThanOrEqual: '<=',
};

const STRING_TESTS = {
  StringStartsWith: 'starts_with',
  StringEndsWith: 'ends_with',
  StringContains: 'contains',
};

/** The parts that must all hold. */
export function conjuncts(filter: Filter | undefined): Filter[] {
  if (!filter) return [];
  return filter.type === 'And' ? [...conjuncts(filter.left), ...conjuncts(filter.right)] : [filter];
}

/** Joins filters in a balanced tree, so that a long list does not make a deep one. */
export function combine(type: 'And' | 'Or', filters: readonly Filter[]): Filter | undefined {
  if (filters.length <= 1) return filters[0];
  const half = filters.length >> 1;
  const [left, right] = [combine(type, filters.slice(0, half)), combine(type, filters.slice(half))];
  return left && right && { type, left, right };
}

export function filterColumns(filter: Filter): ColumnPath[] {
  if ('column' in filter) return [filter.column];
  if (filter.type === 'Sql') return filter.columns;
  return filter.type === 'Not'
    ? filterColumns(filter.child)
    : [filter.left, filter.right].flatMap(filterColumns);
}

/** Text stays untyped, so that it takes the type of the column that it is compared with. */
export function literalSql(value: Literal): string {
  return value.type === 'string' ? literal(value.value) : cast(literal(value.value), literalType(value));
}

/** The filter as a condition for the embedded engine. */
export function filterSql(filter: Filter, column: (path: ColumnPath) => string = columnPath): string {
  switch (filter.type) {
    case 'Sql':
      return `(${filter.sql})`;
    case 'Not':
      return `(NOT ${filterSql(filter.child, column)})`;
    case 'And':
    case 'Or':
      return `(${filterSql(filter.left, column)} ${filter.type.toUpperCase()} ${filterSql(filter.right, column)})`;
    case 'IsNull':
      return `(${column(filter.column)} IS NULL)`;
    case 'IsNotNull':
      return `(${column(filter.column)} IS NOT NULL)`;
    case 'In':
      return `(${column(filter.column)} IN (${filter.values.map(literalSql).join(', ')}))`;
    case 'StringStartsWith':
    case 'StringEndsWith':
    case 'StringContains':
      return `${STRING_TESTS[filter.type]}(${column(filter.column)}, ${literal(filter.value)})`;
    default:
      return `(${column(filter.column)} ${OPERATORS[filter.type]} ${literalSql(filter.value)})`;
  }
}
