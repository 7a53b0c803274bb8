import { type Filter, type ColumnPath, OPERATORS, literalSql } from './filter.js';
import { literal } from '../engine/quote.js';
import type { DataType } from '../schema/types.js';

/** SQL for what statistics say of one column in one file. Each gives NULL where that is not known. */
export interface Bounds {
  type: DataType;
  min: string;
  max: string;
  nullCount: string;
  rowCount: string;
}

const OPPOSITE = {
  GreaterThan: 'LessThanOrEqual',
  GreaterThanOrEqual: 'LessThan',
  LessThan: 'GreaterThanOrEqual',
  LessThanOrEqual: 'GreaterThan',
  IsNull: 'IsNotNull',
  IsNotNull: 'IsNull',
} as const;

/**
 * A condition that is false only for a file in which no row can satisfy the filter.
 * `boundsOf` gives undefined for a column without statistics.
 */
export function mayMatchSql(filter: Filter, boundsOf: (path: ColumnPath) => Bounds | undefined): string {
  function may(part: Filter, negated: boolean): string {
    if (part.type === 'Sql') return 'true';
    if (part.type === 'Not') return may(part.child, !negated);
    if ('left' in part) {
      return `(${may(part.left, negated)} ${(part.type === 'And') !== negated ? 'AND' : 'OR'} ${may(part.right, negated)})`;
    }
    const bounds = boundsOf(part.column);
    return bounds ? `coalesce(${leaf(part, negated, bounds)}, true)` : 'true';
  }
  return may(filter, false);
}

function leaf(filter: Extract<Filter, { column: ColumnPath }>, negated: boolean, bounds: Bounds): string {
  const { nullCount, rowCount, type } = bounds;
  // NaN sorts above everything. Some writers leave it out of a maximum, and some let it spoil a minimum.
  const floating = type.kind === 'float' || type.kind === 'double';
  const min = floating ? `nullif(${bounds.min}, 'NaN')` : bounds.min;
  const max = floating ? 'NULL' : bounds.max;
  const hasValues = `${nullCount} < ${rowCount}`;
  switch (filter.type) {
    case 'IsNull':
    case 'IsNotNull':
      return (negated ? OPPOSITE[filter.type] : filter.type) === 'IsNull' ? `${nullCount} > 0` : hasValues;
    case 'EqualTo':
    case 'EqualNullSafe':
    case 'In': {
      const values = filter.type === 'In' ? filter.values : [filter.value];
      // Text compared with a number is cast to one, and then its order is not that of its bounds.
      if (negated || (type.kind === 'string' && values.some((value) => value.type !== 'string')))
        return 'true';
      const upper = (value: string): string => (value.toLowerCase().includes('nan') ? max : bounds.max);
      const within = values
        .map(literalSql)
        .map((value) => `(${min} <= ${value} AND ${upper(value)} >= ${value})`);
      return `${hasValues} AND (${within.join(' OR ')})`;
    }
    case 'StringStartsWith': {
      if (negated || type.kind !== 'string') return 'true';
      const prefix = literal(filter.value);
      return `${hasValues} AND ${max} >= ${prefix} AND (${min} <= ${prefix} OR starts_with(${min}, ${prefix}))`;
    }
    case 'StringEndsWith':
    case 'StringContains':
      return hasValues;
    default: {
      if (type.kind === 'string' && filter.value.type !== 'string') return 'true';
      const comparison = negated ? OPPOSITE[filter.type] : filter.type;
      const bound = comparison.startsWith('Less') ? min : max;
      return `${hasValues} AND ${bound} ${OPERATORS[comparison]} ${literalSql(filter.value)}`;
    }
  }
}
