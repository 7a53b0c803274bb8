// The values of scalar columns, without their nulls.
import { ByteWriter } from '../../engine/columnar/byte-writer.js';
import { Unheld } from '../../engine/columnar/unheld.js';
import {
  BLANK,
  MAX_VECTOR_BYTES,
  type Vector,
  fixedVector,
  take,
  widthOf,
} from '../../engine/columnar/vector.js';
import { INTEGER_BITS } from '../../schema/types.js';
import type { ByteReader } from '../binary/byte-reader.js';
import { FIRST_SURE_TIME, UNSURE_TIME, fromHybrid, timeFromHybrid } from '../binary/calendar.js';
import { Zone } from '../binary/zone.js';
import { type Runs, bitRuns, byteRuns, integerRuns } from './run-lengths.js';
import { EPOCH_SECONDS, type OrcColumn, STREAM } from './types.js';

/** The most values of one column that a batch, or a dictionary, may have. */
export const MAX_VALUES = 1 << 26;

export interface Stripe {
  /** Empty if the stripe has no such stream. */
  stream(column: number, kind: number): ByteReader;
  encoding(column: number): { dictionary: boolean; version: 1 | 2; size: number };
  zone(): Zone;
  hybridCalendar: boolean;
}

/** Thrown to have a timestamp column read again in nanoseconds. */
export class FinerThanMicroseconds extends Error {
  constructor(readonly column: number) {
    super();
  }
}

export function integers(stripe: Stripe, id: number, stream: number, signed: boolean): Runs<Int32Array> {
  return integerRuns(stripe.stream(id, stream), signed, stripe.encoding(id).version);
}

function narrowed(words: Int32Array, bits = 32): Int32Array {
  const values = new Int32Array(words.length >> 1);
  for (let at = 0; at < values.length; at++) {
    const low = words[at * 2] ?? 0;
    if (words[at * 2 + 1] !== low >> (bits - 1) || low >> (bits - 1) !== low >> 31)
      throw new RangeError('a number is too large for its type');
    values[at] = low;
  }
  return values;
}

/** Running totals of lengths, one for each slot of `valid`, where a null takes no length. */
export function zoneOffsets(words: Int32Array, limit: number, valid?: Uint8Array): Int32Array {
  const lengths = narrowed(words);
  const offsets = new Int32Array((valid ?? lengths).length + 1);
  for (let at = 1, next = 0, total = 0; at < offsets.length; at++) {
    if (valid?.[at - 1] !== 0) total += (lengths[next++] ?? 0) >>> 0;
    if (total > limit) throw new RangeError(`the values of one batch add up to a length over ${limit}`);
    offsets[at] = total;
  }
  return offsets;
}

function spans(stripe: Stripe, { id, type }: OrcColumn): Runs<Vector> {
  const { dictionary, size } = stripe.encoding(id);
  const lengths = integers(stripe, id, STREAM.length, false);
  const bytes = stripe.stream(id, dictionary ? STREAM.dictionary : STREAM.data);
  const direct = (length: number): Vector => {
    const offsets = zoneOffsets(lengths(length), MAX_VECTOR_BYTES);
    return { ...BLANK, length, offsets, data: bytes.take(offsets[length] ?? 0) };
  };
  if (!dictionary) return direct;
  if (size > MAX_VALUES) throw new RangeError(`a dictionary has over ${MAX_VALUES} entries`);
  const entries = direct(size);
  const indexes = integers(stripe, id, STREAM.data, false);
  return (count) => {
    const slots = narrowed(indexes(count));
    for (let at = 0; at < count; at++)
      if ((slots[at] ?? 0) >>> 0 >= size) throw new RangeError('an index is not in its dictionary');
    return take(entries, type, slots);
  };
}

function unbounded(input: ByteReader): bigint {
  let [small, factor, byte] = [0, 1, 128];
  for (; byte > 127 && factor < 2 ** 49; factor *= 128) small += ((byte = input.byte()) & 127) * factor;
  let value = BigInt(small);
  for (let shift = 49n; byte > 127; shift += 7n) {
    if (shift > 256n) throw new RangeError('a decimal is too long');
    value |= BigInt((byte = input.byte()) & 127) << shift;
  }
  return (value >> 1n) ^ -(value & 1n);
}

function decimals(stripe: Stripe, id: number, precision: number, scale: number): Runs<Vector> {
  const [digits, scales] = [stripe.stream(id, STREAM.data), integers(stripe, id, STREAM.secondary, true)];
  const [highest, lowest] = [10n ** BigInt(precision) - 1n, 1n - 10n ** BigInt(precision)];
  const misfit = (): Error => new Unheld(`a value does not fit its type, DECIMAL(${precision},${scale})`);
  return (count) => {
    const out = new ByteWriter();
    for (const own of narrowed(scales(count), 8)) {
      let value = unbounded(digits);
      if (own > scale && value % 10n ** BigInt(own - scale) !== 0n) throw misfit();
      if (own !== scale)
        value = own < scale ? value * 10n ** BigInt(scale - own) : value / 10n ** BigInt(own - scale);
      if (value > highest || value < lowest) throw misfit();
      out.int128(value);
    }
    return fixedVector(count, out.bytes());
  };
}

const outOfRange = (): Error => new Unheld('a timestamp is out of range');

function long(value: bigint): bigint {
  if (BigInt.asIntN(64, value) !== value) throw outOfRange();
  return value;
}

function timestamps(stripe: Stripe, { id, kind, type }: OrcColumn): Runs<Vector> {
  const [wholes, fractions] = [
    integers(stripe, id, STREAM.data, true),
    integers(stripe, id, STREAM.secondary, false),
  ];
  const zone = kind === 'timestamp' ? new Zone() : stripe.zone();
  // The start of 2015 in the writer's zone.
  const epoch = EPOCH_SECONDS - zone.offset(EPOCH_SECONDS - zone.offset(EPOCH_SECONDS));
  const perSecond = type.kind === 'engine' ? 1e9 : 1e6;
  return (count) => {
    const [whole, fraction, out] = [wholes(count), fractions(count), new ByteWriter()];
    for (let at = 0; at < count * 2; at += 2) {
      // The lowest three bits count trailing zeros. Some writers give negative nanoseconds before 1970.
      const packed = (fraction[at + 1] ?? 0) * 2 ** 32 + ((fraction[at] ?? 0) >>> 0);
      const nanos = Math.floor(packed / 8) * (packed & 7 ? 10 ** ((packed & 7) + 1) : 1);
      let seconds = (whole[at + 1] ?? 0) * 2 ** 32 + ((whole[at] ?? 0) >>> 0) + epoch;
      if (Math.abs(nanos) >= 1e9) throw outOfRange();
      if (perSecond === 1e6 && nanos % 1000 !== 0) throw new FinerThanMicroseconds(id);
      // Writers divide milliseconds towards zero.
      if (seconds < 0 && nanos > 999_999) seconds--;
      if (stripe.hybridCalendar && seconds < FIRST_SURE_TIME) {
        if (zone.fixed === undefined) throw new Unheld(UNSURE_TIME);
        seconds = timeFromHybrid(seconds + zone.fixed) - zone.fixed;
      }
      if (type.kind !== 'timestamp') seconds += zone.offset(seconds);
      const part = perSecond === 1e6 ? nanos / 1000 : nanos;
      const exact = Math.abs(seconds * perSecond) < 2 ** 52;
      out.int64(
        exact ? seconds * perSecond + part : long(BigInt(seconds) * BigInt(perSecond) + BigInt(part)),
      );
    }
    return fixedVector(count, out.bytes());
  };
}

export function scalarValues(stripe: Stripe, column: OrcColumn): Runs<Vector> {
  const { id, kind, type } = column;
  if (type.kind === 'string' || type.kind === 'binary') return spans(stripe, column);
  if (type.kind === 'decimal') return decimals(stripe, id, type.precision, type.scale);
  if (kind.startsWith('timestamp')) return timestamps(stripe, column);
  const data = stripe.stream(id, STREAM.data);
  const from =
    <Values>(runs: Runs<Values>, change: (values: Values) => ArrayBufferView): Runs<Vector> =>
    (count) =>
      fixedVector(count, change(runs(count)));
  if (kind === 'float' || kind === 'double')
    return (count) => fixedVector(count, data.take(count * widthOf(type)));
  if (kind === 'boolean') return from(bitRuns(data), (bits) => bits);
  if (kind === 'byte') return from(byteRuns(data), (bytes) => new Int32Array(new Int8Array(bytes.buffer)));
  return from(integerRuns(data, true, stripe.encoding(id).version), (words) => {
    if (kind === 'long') return words;
    const values = narrowed(words, INTEGER_BITS[type.kind]);
    return kind === 'date' && stripe.hybridCalendar ? values.map(fromHybrid) : values;
  });
}
