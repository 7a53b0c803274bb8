import {
  DataType as Arrow,
  type Data,
  DateUnit,
  Precision,
  type RecordBatch,
  TimeUnit,
  util,
} from 'apache-arrow';
import { DataValidationError } from '../../errors.js';
import type { Column, DataType } from '../../schema/types.js';
import { VectorBuilder } from './builder.js';
import { LONG_DURATION, NEGATIVE_TIME, Unheld } from './unheld.js';
import {
  BLANK,
  type Vector,
  bytesOf,
  childTypes,
  fixedVector,
  nullVector,
  take,
  viewOf,
  wordsOf,
} from './vector.js';

const MICROSECONDS = [1_000_000n, 1000n, 1n];
const DAY_MS = 86_400_000n;

function unpack(bits: Uint8Array, offset: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let at = 0, bit = offset; at < length; at++, bit++)
    bytes[at] = ((bits[bit >> 3] ?? 0) >> (bit & 7)) & 1;
  return bytes;
}

function built(
  data: Data,
  type: DataType,
  valid: Uint8Array | undefined,
  write: (out: VectorBuilder['data'], at: number) => void,
): Vector {
  const builder = new VectorBuilder(type);
  for (let at = 0; at < data.length; at++) {
    if (valid?.[at] === 0) builder.null();
    else {
      write(builder.data, at);
      builder.next();
    }
  }
  return builder.finish();
}

function exactly(value: bigint, divisor: bigint, what: string): bigint {
  if (value % divisor !== 0n) throw new Unheld(`${value} ${what}`);
  return value / divisor;
}

function microseconds(value: bigint, unit: number): bigint {
  const factor = MICROSECONDS[unit];
  if (factor === undefined)
    return exactly(value, 1000n, 'nanoseconds is finer than the microseconds that tables hold');
  if (BigInt.asIntN(64, value * factor) !== value * factor) throw new Unheld(`time ${value} is out of range`);
  return value * factor;
}

/** Offsets as 32-bit numbers, checked to stay inside what they point at. */
function zoneOffsets(data: Data, limit: number): Int32Array {
  const { length, stride } = data;
  const given: Int32Array | BigInt64Array | undefined = data.valueOffsets;
  if (length === 0) return new Int32Array(1);
  const offsets =
    given instanceof Int32Array
      ? given
      : Int32Array.from({ length: length + 1 }, (_, at) => (given ? Number(given[at]) : at * stride));
  for (let at = 0; at < length; at++)
    if (!((offsets[at] ?? -1) <= (offsets[at + 1] ?? -1)))
      throw new RangeError('its offsets are out of order');
  if ((offsets[0] ?? 0) < 0 || (offsets[length] ?? 0) > limit)
    throw new RangeError('its offsets lead out of its data');
  return offsets;
}

function decoded(data: Data, type: DataType, valid: Uint8Array | undefined): Vector {
  const parts = (data.dictionary?.data ?? []).map((part) => toVector(part, type));
  const present = new Uint8Array(data.length);
  const result = new VectorBuilder(type);
  const [only = BLANK] = parts;
  const slots = new Int32Array(data.length).fill(-1);
  for (let at = 0; at < data.length; at++) {
    let [slot, part] = [Number(data.values[at]), 0];
    while (part < parts.length && slot >= (parts[part]?.length ?? 0)) slot -= parts[part++]?.length ?? 0;
    const dictionary = parts[part];
    if (valid?.[at] !== 0 && !(dictionary && slot >= 0))
      throw new RangeError('an index is not in its dictionary');
    present[at] = valid?.[at] === 0 || dictionary?.valid?.[slot] === 0 ? 0 : 1;
    if (present[at]) slots[at] = slot;
    // A dictionary that later batches have added to is in several parts.
    if (parts.length < 2) continue;
    result.data.append(take(dictionary ?? BLANK, type, slots.subarray(at, at + 1)).data);
    result.next();
  }
  return { ...(parts.length < 2 ? take(only, type, slots) : result.finish()), valid: present };
}

function viewed(data: Data, type: DataType, valid: Uint8Array | undefined): Vector {
  const views = bytesOf(data.values);
  return built(data, type, valid, (out, at) => {
    const size = views.readInt32LE(at * 16);
    const source = size <= 12 ? views : data.variadicBuffers[views.readInt32LE(at * 16 + 8)];
    const start = size <= 12 ? at * 16 + 4 : views.readInt32LE(at * 16 + 12);
    if (!source || size < 0 || start < 0 || start + size > source.length)
      throw new RangeError('a view leads out of its data');
    out.append(source, start, start + size);
  });
}

function fixed(data: Data, type: DataType, valid: Uint8Array | undefined): Vector {
  const { length, values, type: own } = data;
  if (values.length < length * data.stride) throw new RangeError('its data is shorter than its length');
  const each = (write: Parameters<typeof built>[3]): Vector => built(data, type, valid, write);
  if (Arrow.isInt(own) && type.kind === 'decimal') return each((out, at) => out.int128(values[at]));
  if (Arrow.isInt(own) && own.bitWidth === 32 && !own.isSigned)
    return each((out, at) => out.int64(values[at]));
  if (Arrow.isInt(own) && own.bitWidth < 32) return fixedVector(length, new Int32Array(values), valid);
  if (Arrow.isFloat(own) && own.precision === Precision.HALF)
    return fixedVector(length, Float32Array.from(values, util.uint16ToFloat64), valid);
  if (Arrow.isDate(own) && own.unit === DateUnit.MILLISECOND)
    return each((out, at) =>
      out.int32(Number(exactly(values[at], DAY_MS, 'milliseconds is not a whole day'))),
    );
  if (Arrow.isDuration(own) && own.unit !== TimeUnit.NANOSECOND) {
    const factor = 1000n ** BigInt(TimeUnit.NANOSECOND - own.unit);
    return each((out, at) => {
      const nanoseconds = values[at] * factor;
      if (BigInt.asIntN(64, nanoseconds) !== nanoseconds) throw new Unheld(LONG_DURATION);
      out.int64(nanoseconds);
    });
  }
  for (let at = 0; Arrow.isTime(own) && at < length; at++)
    if (values[at] < 0 && valid?.[at] !== 0) throw new Unheld(NEGATIVE_TIME);
  const { unit = 2 } = Arrow.isTime(own) || (Arrow.isTimestamp(own) && type.kind !== 'engine') ? own : {};
  if (unit !== 2) return each((out, at) => out.int64(microseconds(BigInt(values[at]), unit)));
  if (Arrow.isDecimal(own) && own.bitWidth !== 128) {
    const [words, view, size] = [wordsOf(bytesOf(values)), viewOf(bytesOf(values)), own.bitWidth / 8];
    return each((out, at) => {
      if (size === 32) out.append(bytesOf(values), at * 32, at * 32 + 16);
      else out.int128(size === 4 ? BigInt(words[at] ?? 0) : view.getBigInt64(at * 8, true));
    });
  }
  return fixedVector(length, values, valid);
}

export function toVector(data: Data, type: DataType): Vector {
  const { length, type: own } = data;
  if (type.kind === 'void') return nullVector(length);
  const valid =
    data.nullCount > 0 && data.nullBitmap?.length ? unpack(data.nullBitmap, data.offset, length) : undefined;
  if (Arrow.isDictionary(own)) return decoded(data, type, valid);
  if (Arrow.isUtf8View(own) || Arrow.isBinaryView(own)) return viewed(data, type, valid);
  if (type.kind === 'boolean' && data.values.length * 8 < data.offset + length)
    throw new RangeError('its data is shorter than its length');
  if (type.kind === 'boolean') return fixedVector(length, unpack(data.values, data.offset, length), valid);
  if (type.kind === 'string' || type.kind === 'binary')
    return { ...BLANK, length, valid, data: data.values, offsets: zoneOffsets(data, data.values.length) };
  const types = childTypes(type);
  if (types.length === 0) return fixed(data, type, valid);
  const parts = type.kind === 'map' ? (data.children[0]?.children ?? []) : data.children;
  const shortest = types.reduce((least, _, at) => Math.min(least, parts[at]?.length ?? 0), Infinity);
  const childrenOf = (start: number, count: number): Vector[] =>
    types.map((child, at) => {
      const part = parts[at];
      return part ? toVector(count === part.length ? part : part.slice(start, count), child) : BLANK;
    });
  if (type.kind === 'struct') {
    if (shortest < length) throw new RangeError('a field is shorter than its struct');
    return { ...BLANK, length, valid, children: childrenOf(0, length) };
  }
  // A slice of a list keeps all the elements of the whole.
  const offsets = zoneOffsets(data, shortest);
  const [first = 0, last = 0] = [offsets[0], offsets[length]];
  const rebased = first === 0 ? offsets : offsets.map((offset) => offset - first);
  return { ...BLANK, length, valid, children: childrenOf(first, last - first), offsets: rebased };
}

/** These columns of a batch, typed by `arrowColumns`. Where the layouts agree, nothing is copied. */
export function vectorsOf(batch: RecordBatch, columns: readonly Column[]): Vector[] {
  const parts = new Map(batch.schema.fields.map(({ name }, at) => [name, batch.data.children[at]]));
  return columns.map(({ name, type }) => {
    try {
      const data = parts.get(name);
      if (!data || data.length < batch.numRows) throw new RangeError('it is shorter than its batch');
      return toVector(data, type);
    } catch (cause) {
      if (!(cause instanceof RangeError)) throw cause;
      throw new DataValidationError(`Column "${name}": ${cause.message}.`, {
        cause,
        context: { column: name },
      });
    }
  });
}
