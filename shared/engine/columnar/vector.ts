import type { DataType } from '../../schema/types.js';

/**
 * One column of a batch, laid out much as in Arrow. Its type travels beside it. A null keeps its slot.
 * Numbers are little-endian, times count from 1970, and decimals are unscaled.
 */
export interface Vector {
  length: number;
  /** A byte a slot, 0 for null. Absent when no slot is null. */
  valid?: Uint8Array;
  /** `widthOf(type)` bytes a slot, or the bytes of all strings. */
  data: Uint8Array;
  /** Slot `i` of a string, binary, array or map spans `offsets[i]` to `offsets[i + 1]` of `data` or `children`. */
  offsets: Int32Array;
  /** A struct's fields, an array's elements, or a map's keys and values. */
  children: Vector[];
}

export const BLANK: Vector = { length: 0, data: new Uint8Array(), offsets: new Int32Array(), children: [] };

/** The engine's own types that a vector can hold, in microseconds and in nanoseconds. */
export const TIME: DataType = { kind: 'engine', name: 'TIME', storedAs: { kind: 'string' } };
export const TIMESTAMP_NS: DataType = {
  kind: 'engine',
  name: 'TIMESTAMP_NS',
  storedAs: { kind: 'timestamp_ntz' },
};

const WIDTHS: Partial<Record<DataType['kind'], number>> = {
  boolean: 1,
  byte: 4,
  short: 4,
  integer: 4,
  date: 4,
  float: 4,
  long: 8,
  double: 8,
  timestamp: 8,
  timestamp_ntz: 8,
  engine: 8,
  decimal: 16,
};

/** The bytes of one slot; 0 for types whose values vary in size. */
export function widthOf(type: DataType): number {
  return WIDTHS[type.kind] ?? 0;
}

export function childTypes(type: DataType): DataType[] {
  if (type.kind === 'array') return [type.element];
  if (type.kind === 'map') return [type.key, type.value];
  return type.kind === 'struct' ? type.fields.map((field) => field.type) : [];
}

export function bytesOf(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function wordsOf(bytes: Uint8Array): Int32Array {
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : new Uint8Array(bytes);
  return new Int32Array(aligned.buffer, aligned.byteOffset, aligned.length >> 2);
}

export function fixedVector(length: number, values: ArrayBufferView, valid?: Uint8Array): Vector {
  return { ...BLANK, length, valid, data: bytesOf(values) };
}

export function nullVector(length: number): Vector {
  return { ...BLANK, length, valid: new Uint8Array(length), offsets: new Int32Array(length + 1) };
}

/** The unscaled value in a decimal vector's slot. */
export function decimalAt(view: DataView, slot: number): bigint {
  return (view.getBigInt64(slot * 16 + 8, true) << 64n) | view.getBigUint64(slot * 16, true);
}

/** Copies bytes. Most values are short, and for those a loop is faster than a call into the runtime. */
export function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): void {
  if (end - start > 48) to.set(from.subarray(start, end), at);
  else for (let i = start, j = at; i < end; i++, j++) to[j] = from[i] ?? 0;
}

/** The most that the strings of one vector may take. */
export const MAX_VECTOR_BYTES = 1 << 30;

function takeSpans({ data, offsets }: Vector, slots: Int32Array): Pick<Vector, 'data' | 'offsets'> {
  const ends = new Int32Array(slots.length + 1);
  let size = 0;
  for (let at = 0; at < slots.length; at++) {
    const slot = slots[at] ?? -1;
    if (slot >= 0) size += (offsets[slot + 1] ?? 0) - (offsets[slot] ?? 0);
    ends[at + 1] = size;
  }
  if (size > MAX_VECTOR_BYTES) throw new RangeError('a batch of one column is over 1 GB');
  const bytes = new Uint8Array(size);
  for (let at = 0; at < slots.length; at++) {
    const slot = slots[at] ?? -1;
    if (slot >= 0) copyBytes(data, offsets[slot] ?? 0, offsets[slot + 1] ?? 0, bytes, ends[at] ?? 0);
  }
  return { data: bytes, offsets: ends };
}

function takeFixed(data: Uint8Array, width: number, slots: Int32Array): Uint8Array {
  if (width === 1) return Uint8Array.from(slots, (slot) => data[slot] ?? 0);
  const [from, size] = [wordsOf(data), width >> 2];
  const to = new Int32Array(slots.length * size);
  for (let at = 0; at < slots.length; at++) {
    const slot = slots[at] ?? -1;
    if (slot >= 0)
      for (let word = 0; word < size; word++) to[at * size + word] = from[slot * size + word] ?? 0;
  }
  return bytesOf(to);
}

/** The scalar values in these slots, where -1 gives a blank. The caller says which of them are null. */
export function take(vector: Vector, type: DataType, slots: Int32Array, valid?: Uint8Array): Vector {
  const width = widthOf(type);
  const values = width === 0 ? takeSpans(vector, slots) : { data: takeFixed(vector.data, width, slots) };
  return { ...BLANK, length: slots.length, valid, ...values };
}

/** The integer in a slot of 4 or 8 bytes: a number where that is exact, since bigints are slow. */
export function integerAt(view: DataView, width: number, slot: number): number | bigint {
  if (width === 4) return view.getInt32(slot * 4, true);
  const high = view.getInt32(slot * 8 + 4, true);
  return Math.abs(high) < 2 ** 19
    ? high * 2 ** 32 + view.getUint32(slot * 8, true)
    : view.getBigInt64(slot * 8, true);
}
