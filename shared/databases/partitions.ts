// Conditions that divide a table so that every row meets exactly one.
import { ConfigurationError } from '../errors.js';
import { quoted } from '../message-text.js';
import { type DataType, isNumeric } from '../schema/types.js';
import type { SourceColumn, SqlStyle } from './dialect.js';

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:\.\d+)? ?(?:Z|([+-]\d\d):?(\d\d)?)?)?$/;

/** Boundaries fall on whole numbers, days or seconds, which every database compares without rounding. */
function stepMs({ kind }: DataType): number {
  return kind === 'date' ? 86_400_000 : 1000;
}

/** A bound as a count of steps. Undefined if it is not a value of the type. */
export function positionOf(bound: string, type: DataType): bigint | undefined {
  if (isNumeric(type)) {
    const whole = /^(-?\d+)(\.\d*)?$/.exec(bound)?.[1];
    if (whole !== undefined) return BigInt(whole);
    return bound.trim() !== '' && Math.abs(Number(bound)) < 1e38
      ? BigInt(Math.trunc(Number(bound)))
      : undefined;
  }
  const [, day, time = '00:00', hours, minutes = '00'] = TIME.exec(bound) ?? [];
  const ms = Date.parse(`${day}T${time}${hours ? `${hours}:${minutes}` : 'Z'}`);
  return Number.isNaN(ms) ? undefined : BigInt(Math.floor(ms / stepMs(type)));
}

export function requirePosition(option: string, bound: string, { name, type }: SourceColumn): bigint {
  const position = positionOf(bound, type);
  if (position !== undefined) return position;
  const expected = isNumeric(type) ? 'a number' : 'a date or time in ISO 8601';
  throw new ConfigurationError(`"${option}" is ${quoted(bound)}, but column "${name}" needs ${expected}.`);
}

function valueAt(position: bigint, type: DataType): string {
  if (isNumeric(type)) return String(position);
  const iso = new Date(Number(position) * stepMs(type)).toISOString();
  return type.kind === 'date' ? iso.slice(0, 10) : iso.slice(0, 19).replace('T', ' ');
}

/**
 * As in Spark, the bounds only set the stride: the first range is open below and takes NULLs, and the last is
 * open above. An empty list means that the table is read whole.
 */
export function rangeConditions(
  { name, type }: SourceColumn,
  style: SqlStyle,
  [lower, upper]: readonly [bigint, bigint],
  count: number,
): string[] {
  const positions = Array.from(
    { length: count - 1 },
    (_, at) => lower + ((upper - lower + 1n) * BigInt(at + 1)) / BigInt(count),
  );
  const cuts = [...new Set(positions)]
    .filter((position) => position > lower)
    .flatMap((position) => style.literal(valueAt(position, type), type) ?? []);
  const column = style.name(name);
  if (cuts.length === 0) return [];
  // In ClickHouse a NaN is neither below a bound nor above it. Where it equals itself, it sorts highest.
  const nan = type.kind === 'float' || type.kind === 'double' ? ` OR ${column} <> ${column}` : '';
  return [
    // MySQL calls a zero date NULL as well as small, so NULLs must go with the lowest range.
    `(${column} < ${cuts[0]} OR ${column} IS NULL${nan})`,
    ...cuts.map(
      (cut, at) => `${column} >= ${cut}${at + 1 < cuts.length ? ` AND ${column} < ${cuts[at + 1]}` : ''}`,
    ),
  ];
}

/** A row that meets several predicates belongs to the first. */
export function disjointConditions(predicates: readonly string[]): string[] {
  const all = predicates.map((predicate) => `(${predicate.trim()})`);
  return all.map((predicate, at) =>
    at === 0
      ? predicate
      : `${predicate} AND CASE WHEN ${all.slice(0, at).join(' OR ')} THEN 1 ELSE 0 END = 0`,
  );
}
