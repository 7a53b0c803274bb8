// A filter as a condition for the database. It may keep more rows than the filter does, never fewer:
// the engine applies the filter again.
import type { Engine } from '../engine/engine.js';
import { typeSql } from '../engine/quote.js';
import { type DataType, findColumn, isTemporal } from '../schema/types.js';
import { exactDigits } from '../schema/widen.js';
import { type Filter, OPERATORS, literalSql } from '../sql/filter.js';
import type { Literal } from '../sql/params.js';
import type { Comparisons, SourceColumn, SqlStyle } from './dialect.js';

/** Oracle takes no longer list. */
const LONGEST_LIST = 1000;
const OPPOSITES: Record<string, string> = { '=': '<>', '>': '<=', '>=': '<', '<': '>=', '<=': '>' };
const ALLOWED: Record<Comparisons, readonly string[]> = {
  none: [],
  equality: ['=', 'IN'],
  pattern: ['=', 'IN', 'LIKE'],
  lower: ['>', '>='],
  all: ['=', '<>', '<', '<=', '>', '>=', 'IN', 'NOT IN'],
};

export interface PushContext {
  engine: Engine;
  style: SqlStyle;
  columns: readonly SourceColumn[];
  /** Whether a value is NULL here only if it is NULL there. */
  sameNulls: boolean;
}

/** A literal as a value of a column's type, if it is exactly one: then no database has anything to round. */
export async function exactValue(
  engine: Engine,
  value: Literal,
  type: DataType,
): Promise<string | undefined> {
  const digits = exactDigits(type);
  if (digits) {
    const [, whole, fraction = ''] = /^-?(\d+)(?:\.(\d+))?$/.exec(value.value) ?? [];
    const fits = whole !== undefined && whole.length <= digits.whole && fraction.length <= digits.scale;
    return fits ? value.value : undefined;
  }
  if (type.kind === 'double')
    return value.type === 'number' ? Number(value.value).toExponential() : undefined;
  if (!isTemporal(type)) return value.type === type.kind ? value.value : undefined;
  if (value.type === 'number' || value.type === 'boolean') return undefined;
  const typed = `TRY_CAST(${literalSql(value)} AS ${typeSql(type)})`;
  const shown = type.kind === 'timestamp' ? `CAST(${typed} AS TIMESTAMP)` : typed;
  const same = value.type === 'string' ? 'true' : `${typed} = ${literalSql(value)}`;
  return (await engine.texts(`SELECT CAST(${shown} AS VARCHAR) WHERE ${same}`))[0]?.[0] ?? undefined;
}

async function pushTest(
  filter: Extract<Filter, { column: unknown }>,
  negated: boolean,
  { engine, style, columns, sameNulls }: PushContext,
): Promise<string | undefined> {
  const column = filter.column.length === 1 ? findColumn(columns, filter.column[0] ?? '') : undefined;
  if (!column) return undefined;
  const name = style.name(column.name);
  const test = (operator: string, right: string | undefined): string | undefined =>
    right !== undefined && ALLOWED[column.compares].includes(operator)
      ? `${column.operand ?? name} ${operator} ${right}`
      : undefined;
  const encode = async (value: Literal): Promise<string | undefined> => {
    const exact = await exactValue(engine, value, column.type);
    return exact === undefined ? undefined : style.literal(exact, column.type);
  };
  switch (filter.type) {
    case 'IsNull':
    case 'IsNotNull':
      if (column.compares === 'none') return undefined;
      if ((filter.type === 'IsNull') === negated) return `${name} IS NOT NULL`;
      return sameNulls ? `${name} IS NULL` : undefined;
    case 'In': {
      if (filter.values.length > LONGEST_LIST) return undefined;
      const values = [];
      for (const value of filter.values) values.push(await encode(value));
      return values.includes(undefined)
        ? undefined
        : test(negated ? 'NOT IN' : 'IN', `(${values.join(', ')})`);
    }
    case 'StringStartsWith':
    case 'StringEndsWith':
    case 'StringContains': {
      if (negated || /[%_\\]/.test(filter.value)) return undefined;
      const [before, after] = [filter.type !== 'StringStartsWith', filter.type !== 'StringEndsWith'];
      return test(
        'LIKE',
        await encode({ type: 'string', value: `${before ? '%' : ''}${filter.value}${after ? '%' : ''}` }),
      );
    }
    case 'EqualNullSafe': {
      const compared = test(negated ? '<>' : '=', await encode(filter.value));
      if (!negated) return compared;
      return compared && sameNulls ? `(${compared} OR ${name} IS NULL)` : undefined;
    }
    default: {
      const operator = OPERATORS[filter.type];
      return test(negated ? (OPPOSITES[operator] ?? '') : operator, await encode(filter.value));
    }
  }
}

/** Undefined when no part can be pushed. NOT moves down to the tests, since "more rows" does not survive one. */
export async function pushFilter(
  filter: Filter,
  context: PushContext,
  negated = false,
): Promise<string | undefined> {
  if ('column' in filter) return pushTest(filter, negated, context);
  if (filter.type === 'Sql') return undefined;
  if (filter.type === 'Not') return pushFilter(filter.child, context, !negated);
  const left = await pushFilter(filter.left, context, negated);
  const right = await pushFilter(filter.right, context, negated);
  const both = (filter.type === 'And') !== negated;
  if (left !== undefined && right !== undefined) return `(${left} ${both ? 'AND' : 'OR'} ${right})`;
  return both ? (left ?? right) : undefined;
}
