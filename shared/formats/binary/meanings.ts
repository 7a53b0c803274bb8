// What pandas, Polars and Arrow note in a file's metadata, and without which its plain values would mislead.
import * as z from 'zod';
import { cast } from '../../engine/quote.js';
import { counted, quoted } from '../../message-text.js';
import { type Column, type DataType, decimal, mapScalars, MAX_PRECISION } from '../../schema/types.js';
import type { DurationUnits } from '../guide.js';
import { correctedSql } from '../parquet/corrections.js';
import { periodRule, unknownPeriod } from './periods.js';
import { durationUnit } from './python-durations.js';
import { unheldSql } from './typed-files.js';

/** What a stored scalar stands for. */
export type Meaning =
  /** Both in nanoseconds: what one stored count stands for, and the unit that the file gave it. */
  | { kind: 'duration'; nanoseconds: number; unit: number }
  | { kind: 'period'; frequency: string }
  | { kind: 'int128'; isSigned: boolean }
  /** fastparquet stores a duration as a time of day. `unit` is the one that it had in pandas. */
  | { kind: 'duration as time'; unit: string };

/** For values that came through Arrow's vectors, where each duration becomes nanoseconds. */
export function inNanoseconds(meanings: readonly (Meaning | undefined)[]): (Meaning | undefined)[] {
  return meanings.map((each) => (each?.kind === 'duration' ? { ...each, nanoseconds: 1 } : each));
}

const UNITS: Record<number, string> = {
  1: 'nanoseconds',
  1e3: 'microseconds',
  1e6: 'milliseconds',
  1e9: 'seconds',
};

interface Conversion {
  type: DataType;
  sql(value: string, refuse: (reason: string) => string): string;
}

/** A count of `nanoseconds` as a count of `unit`. */
function duration(count: (value: string) => string, nanoseconds: number, unit: number): Conversion {
  const factor = Math.max(nanoseconds, unit) / Math.min(nanoseconds, unit);
  const most = 2n ** 63n / BigInt(factor) - 1n;
  const tooFine = `it has a duration that is no whole number of ${UNITS[unit]}, the unit of this column in earlier files. Round it to that unit, or give it another name`;
  return {
    type: { kind: 'long' },
    sql: (value, refuse) =>
      unit > nanoseconds
        ? `CASE WHEN ${count(value)} % ${factor} <> 0 THEN ${refuse(tooFine)} ELSE ${count(value)} // ${factor} END`
        : `CASE WHEN ${count(value)} NOT BETWEEN ${-most} AND ${most} THEN ${refuse(`it has a duration that is too long to count in ${UNITS[unit]}`)} ELSE ${count(value)} * ${factor} END`,
  };
}

function refused(type: DataType, reason: string): Conversion {
  return { type, sql: (value, refuse) => `CASE WHEN ${value} IS NOT NULL THEN ${refuse(reason)} END` };
}

function period(frequency: string): Conversion {
  const rule = periodRule(frequency);
  if (!rule) return refused({ kind: 'date' }, unknownPeriod(frequency));
  const count = (value: string): string => `${value} * ${rule.step} + ${rule.offset}`;
  if (rule.unit === 'microsecond')
    return { type: { kind: 'timestamp_ntz' }, sql: (value) => `make_timestamp(${count(value)})` };
  return {
    type: { kind: 'date' },
    sql: (value) => `CAST(DATE '1970-01-01' + to_${rule.unit}s(CAST(${count(value)} AS INTEGER)) AS DATE)`,
  };
}

/** The bytes are little-endian, and the engine's cast takes them the other way round. */
function int128(isSigned: boolean): Conversion {
  const type = decimal(MAX_PRECISION, 0);
  return {
    type,
    sql(value, refuse) {
      const bytes = Array.from({ length: 16 }, (_, at) => `${value}[${16 - at}:${16 - at}]`).join(' || ');
      const number = `CAST(CAST(${bytes} AS BIT) AS ${isSigned ? 'HUGEINT' : 'UHUGEINT'})`;
      const reason = `it has an integer of over ${MAX_PRECISION} digits`;
      return `CASE WHEN ${value} IS NOT NULL THEN coalesce(TRY_${cast(number, type)}, ${refuse(reason)}) END`;
    },
  };
}

/** Undefined if the value is not stored as its meaning expects, as after a tool has cast it and kept the note. */
function conversion(
  meaning: Meaning | undefined,
  stored: DataType,
  unitOf: (own: number) => number,
): Conversion | undefined {
  if (meaning?.kind === 'int128') return stored.kind === 'binary' ? int128(meaning.isSigned) : undefined;
  if (meaning?.kind === 'duration as time') {
    if (stored.kind !== 'engine' || stored.name !== 'TIME') return undefined;
    return /^(ns|us)$/.test(meaning.unit)
      ? duration((value) => `epoch_us(${value})`, 1000, unitOf(meaning.unit === 'ns' ? 1 : 1000))
      : refused(
          { kind: 'long' },
          `it is a duration in "${meaning.unit}", a unit that fastparquet does not always keep`,
        );
  }
  if (!meaning || stored.kind !== 'long') return undefined;
  if (meaning.kind === 'period') return period(meaning.frequency);
  const unit = unitOf(meaning.unit);
  return meaning.nanoseconds === unit ? undefined : duration(String, meaning.nanoseconds, unit);
}

/** A column as its writer meant it. `meanings` has an item for each scalar in its type, in order. */
export function asMeant(
  column: Column,
  value: string,
  meanings: readonly (Meaning | undefined)[],
  origin: string,
  units: DurationUnits = new Map(),
): Column & { sql: string } {
  let durations = 0;
  const unitOf = (own: number): number => {
    const key = column.name.toLowerCase() + (durations++ > 0 ? `#${durations}` : '');
    const unit = units.get(key) ?? own;
    units.set(key, unit);
    return unit;
  };
  const found: (Conversion | undefined)[] = [];
  const type = mapScalars(column.type, (stored) => {
    found.push(conversion(meanings[found.length], stored, unitOf));
    return found.at(-1)?.type ?? stored;
  });
  if (found.length !== meanings.length) return { ...column, sql: value };
  const sql = correctedSql(value, type, (scalar, own) => {
    const refuse = (reason: string): string => unheldSql({ name: column.name, type: own }, origin, reason);
    return found.shift()?.sql(scalar, refuse) ?? scalar;
  });
  return { name: column.name, type, sql };
}

const whole = z.string().transform(BigInt);
const range = z.object({
  kind: z.literal('range'),
  name: z.union([z.string().min(1), z.number().transform(String)]),
  start: whole,
  stop: whole,
  step: whole.refine((step) => step !== 0n),
});
const pandasNote = z.object({
  index_columns: z.array(range.optional().catch(undefined)),
  columns: z.array(z.object({ field_name: z.string(), numpy_type: z.string() }).optional().catch(undefined)),
});

/** An index of evenly spaced whole numbers, for which pandas stores no column. */
export interface RangeIndex {
  name: string;
  start: bigint;
  step: bigint;
  rows: number;
}

/** What matters in the metadata under the key `pandas`. An index without a name only numbers the rows. */
export function pandasMeanings(json: string | undefined): {
  index?: RangeIndex;
  durationUnits: Map<string, string>;
} {
  let note: z.output<typeof pandasNote> | undefined;
  try {
    const exact = json?.replace(/(?<!\\)"(start|stop|step)": *(-?\d+)(?=\s*[,}])/g, '"$1":"$2"');
    note = pandasNote.safeParse(
      JSON.parse(exact?.replace(/: *(NaN|-?Infinity)(?=\s*[,}])/g, ':null') ?? 'null'),
    ).data;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  const durationUnits = new Map<string, string>();
  for (const column of note?.columns ?? []) {
    const unit = durationUnit(column?.numpy_type ?? '');
    if (column && unit) durationUnits.set(column.field_name, unit);
  }
  const [found] = note?.index_columns ?? [];
  if (!found) return { durationUnits };
  const { name, start, stop, step } = found;
  const rows = Math.max(0, Math.ceil(Number(stop - start) / Number(step)));
  return { index: { name, start, step, rows }, durationUnits };
}

/** The index, if it is to be a column: the file has none of that name, and has the rows that it was made for. */
export function usableIndex(
  index: RangeIndex | undefined,
  file: { uri: string; names: readonly string[]; rows: number },
  warn: (message: string) => void,
): RangeIndex | undefined {
  if (!index || file.names.some((name) => name.toLowerCase() === index.name.toLowerCase())) return undefined;
  if (index.rows === file.rows || file.rows === 0) return index;
  warn(
    `${file.uri} has a pandas index ${quoted(index.name)} for ${counted(index.rows, 'row')}, but has ${file.rows}, so the index is not read. Call reset_index() before saving the frame.`,
  );
  return undefined;
}
