// SQL that corrects the dates and times which the engine reads wrongly from Spark's files.
import { cast } from '../../engine/quote.js';
import type { DataType } from '../../schema/types.js';
import { CUTOVER_DAY, DAYS_FROM_ZERO, FIRST_SURE_TIME, UNSURE_TIME } from '../binary/calendar.js';

/** SQL that fails the query for this reason. */
export type Refuse = (reason: string) => string;

const DAY_MICROS = 86_400_000_000n;
/** No Julian day from zero up gives an earlier time, unless it is past the end of 64 bits. */
const EARLIEST = -2_440_589n * DAY_MICROS;
/** What the lost sign adds, in the engine's 64 bits: some 68,000 years. */
const EXCESS = BigInt.asUintN(64, DAY_MICROS << 32n);
/** About the year 11,000, well past the last day of 9999 in any zone. */
const LATEST_USUAL = 3_300_000n * DAY_MICROS;

/**
 * An INT96 time is a signed Julian day and the nanoseconds of it. Spark writes a negative day for a time before
 * 4713 BC, and through an overflow that its own reader undoes, for one past the year 287,564. The engine takes
 * the day as unsigned, so that 9000 BC comes out as the year 59,140. The fraction of a second tells the two apart.
 */
export function signedInt96Sql(value: string, refuse: Refuse): string {
  const micros = `epoch_us(${value})`;
  const signed = `(CAST(${micros} AS HUGEINT) - ${EXCESS} + ${3n << 63n}) % ${1n << 64n} - ${1n << 63n}`;
  const unsure =
    'an INT96 time is either before 4713 BC or after the year 11,000. Write it as TIMESTAMP_MICROS';
  return `CASE WHEN ${value} IS NULL OR ${micros} BETWEEN ${EARLIEST} AND ${LATEST_USUAL} THEN ${value}
    WHEN ${micros} > 0 AND (${micros} > ${EARLIEST + EXCESS + DAY_MICROS} OR ${micros} % 1000 = 0) THEN ${value}
    WHEN ${micros} < 0 OR ${micros} % 1000000 = ${EXCESS % 1_000_000n} THEN make_timestamp(CAST(${signed} AS BIGINT))
    ELSE ${refuse(unsure)} END`;
}

/** The second decoder counts INT96 in 64 bits of nanoseconds. Spark writes none, so one that has any has overflowed. */
export function unwrappedSql(value: string, refuse: Refuse): string {
  const reason = 'with this codec, INT96 times are read only from 1678 to 2261. Write it with snappy or zstd';
  return `CASE WHEN epoch_ns(${value}) % 1000 <> 0 THEN ${refuse(reason)} ELSE ${value} END`;
}

/** What `fromHybrid` adds to a date. */
function shiftSql(date: string): string {
  const day = `(${date} - DATE '1970-01-01')`;
  const year = `floor((4 * (${day} + ${DAYS_FROM_ZERO}) + 3) / 1461)`;
  return `CASE WHEN ${day} < ${CUTOVER_DAY} THEN CAST(2 - floor(${year} / 100) + floor(${year} / 400) AS INTEGER) ELSE 0 END`;
}

/** A date or time of the hybrid calendar in ours. */
export function fromHybridSql(value: string, type: DataType, utc: boolean, refuse: Refuse): string {
  if (type.kind === 'date') return `(${value} + ${shiftSql(value)})`;
  const micros = `epoch_us(${value})`;
  const shift = shiftSql(`CAST(make_timestamp(${micros}) AS DATE)`);
  const old = utc ? cast(`make_timestamp(${micros} + ${shift} * ${DAY_MICROS})`, type) : refuse(UNSURE_TIME);
  return `CASE WHEN ${micros} < ${FIRST_SURE_TIME * 1e6} THEN ${old} ELSE ${value} END`;
}
