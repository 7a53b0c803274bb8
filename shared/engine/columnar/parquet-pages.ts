// Vectors as uncompressed Parquet pages, in the encodings that let most buffers go out without a copy.
import type { DataType } from '../../schema/types.js';
import { ByteWriter } from './byte-writer.js';
import { SHORT_DECIMAL } from './parquet-schema.js';
import { thrift } from './thrift.js';
import { BLANK, type Vector, bytesOf, childTypes, take, widthOf, wordsOf } from './vector.js';

const [PLAIN, RLE, DELTA_LENGTH_BYTE_ARRAY] = [0, 3, 6];
export const ENCODINGS = [PLAIN, RLE, DELTA_LENGTH_BYTE_ARRAY];

export interface Page {
  /** Nulls and empty lists count. */
  values: number;
  parts: Uint8Array[];
}

/** Dremel's levels, one entry for each value that a leaf below will record. */
interface Levels {
  count: number;
  /** The definition level of an entry that has met no null so far. */
  depth: number;
  repeats: number;
  /** Each entry's slot in the vector at hand, or -1 after a null. Absent while entry `i` is slot `i`. */
  slots?: Int32Array;
  definition?: Uint8Array;
  repetition?: Uint8Array;
}

function throughNulls(levels: Levels, valid: Uint8Array | undefined): Levels {
  const { count, depth, slots: given } = levels;
  if (!valid && !given) return { ...levels, depth: depth + 1 };
  const slots = new Int32Array(count);
  const definition = levels.definition?.slice() ?? new Uint8Array(count).fill(depth);
  for (let at = 0; at < count; at++) {
    const slot = given ? (given[at] ?? -1) : at;
    const present = slot >= 0 && valid?.[slot] !== 0;
    slots[at] = present ? slot : -1;
    if (present) definition[at] = depth + 1;
  }
  return { ...levels, depth: depth + 1, slots, definition };
}

function intoElements(levels: Levels, offsets: Int32Array): Levels {
  const slotOf = (at: number): number => levels.slots?.[at] ?? at;
  const sizeOf = (slot: number): number => (slot < 0 ? 0 : (offsets[slot + 1] ?? 0) - (offsets[slot] ?? 0));
  let count = 0;
  for (let at = 0; at < levels.count; at++) count += Math.max(1, sizeOf(slotOf(at)));
  const [depth, repeats] = [levels.depth + 1, levels.repeats + 1];
  const slots = new Int32Array(count).fill(-1);
  const definition = new Uint8Array(count).fill(depth);
  const repetition = new Uint8Array(count).fill(repeats);
  for (let at = 0, to = 0; at < levels.count; at++) {
    const size = sizeOf(slotOf(at));
    repetition[to] = levels.repetition?.[at] ?? 0;
    if (size <= 0) definition[to++] = levels.definition?.[at] ?? levels.depth;
    for (let item = 0; item < size; item++) slots[to++] = (offsets[slotOf(at)] ?? 0) + item;
  }
  return { count, depth, repeats, slots, definition, repetition };
}

/** Run-length encodes levels, which all equal `usual` when they are absent. */
function levelRuns(levels: Uint8Array | undefined, count: number, usual: number): Buffer {
  const out = new ByteWriter();
  out.int32(0);
  for (let start = 0, end; start < count; start = end) {
    const level = levels?.[start] ?? usual;
    for (end = levels ? start + 1 : count; end < count && levels?.[end] === level;) end++;
    out.varint((end - start) * 2);
    out.byte(level);
  }
  const bytes = out.bytes();
  bytes.writeInt32LE(bytes.length - 4);
  return bytes;
}

/** Lengths as one DELTA_BINARY_PACKED block that is 32 bits wide, so that there is nothing to pack. */
function spans({ length, offsets, data }: Vector): Uint8Array[] {
  const LOWEST_DELTA = -(2 ** 30);
  const block = new Int32Array(Math.ceil(length / 128) * 128);
  const head = new ByteWriter();
  let previous = (offsets[1] ?? 0) - (offsets[0] ?? 0);
  for (const value of [block.length, 1, length]) head.varint(value);
  head.zigzag(previous);
  const bytes = data.subarray(offsets[0], offsets[length]);
  if (length === 1) return [head.bytes(), bytes];
  head.zigzag(LOWEST_DELTA);
  head.byte(32);
  for (let at = 1; at < length; at++) {
    const size = (offsets[at + 1] ?? 0) - (offsets[at] ?? 0);
    block[at - 1] = size - previous - LOWEST_DELTA;
    previous = size;
  }
  return [head.bytes(), bytesOf(block), bytes];
}

function plain({ length, data }: Vector, type: DataType): Uint8Array {
  if (type.kind === 'boolean') {
    const bits = new Uint8Array((length + 7) >> 3);
    for (let at = 0; at < length; at++) if (data[at]) bits[at >> 3] = (bits[at >> 3] ?? 0) | (1 << (at & 7));
    return bits;
  }
  if (type.kind !== 'decimal') return data.subarray(0, length * widthOf(type));
  const [from, short] = [wordsOf(data), type.precision <= SHORT_DECIMAL];
  const to = new Int32Array(length * (short ? 2 : 4));
  for (let at = 0; at < to.length; at++) to[at] = from[short ? (at >> 1) * 4 + (at & 1) : at ^ 3] ?? 0;
  return short ? bytesOf(to) : bytesOf(to).swap32();
}

function presentSlots(slots: Int32Array): Int32Array {
  const present = new Int32Array(slots.length);
  let count = 0;
  for (let at = 0; at < slots.length; at++) if ((slots[at] ?? -1) >= 0) present[count++] = slots[at] ?? 0;
  return present.subarray(0, count);
}

function leafPage(vector: Vector, type: DataType, levels: Levels): Page {
  const { count, slots } = levels;
  const values = slots ? take(vector, type, presentSlots(slots)) : { ...vector, length: count };
  const varies = widthOf(type) === 0 && values.length > 0;
  const body = [
    ...(levels.repeats > 0 ? [levelRuns(levels.repetition, count, 0)] : []),
    levelRuns(levels.definition, count, levels.depth),
    ...(varies ? spans(values) : [plain(values, type)]),
  ];
  const size = body.reduce((sum, part) => sum + part.length, 0);
  const header = { 1: count, 2: varies ? DELTA_LENGTH_BYTE_ARRAY : PLAIN, 3: RLE, 4: RLE };
  return { values: count, parts: [thrift({ 1: 0, 2: size, 3: size, 5: header }), ...body] };
}

function shred(vector: Vector, type: DataType, outer: Levels, required: boolean): Page[] {
  if (required && vector.valid && outer.slots?.some((slot) => vector.valid?.[slot] === 0))
    throw new RangeError('a map has a null key');
  const levels = required ? outer : throughNulls(outer, vector.valid);
  const types = childTypes(type);
  if (types.length === 0) return [leafPage(vector, type, levels)];
  const inner = type.kind === 'struct' ? levels : intoElements(levels, vector.offsets);
  return types.flatMap((child, at) =>
    shred(vector.children[at] ?? BLANK, child, inner, type.kind === 'map' && at === 0),
  );
}

/** One page for each leaf of a column. The pages share memory with the vector. */
export function pagesOf(vector: Vector, type: DataType, rows: number): Page[] {
  return shred(vector, type, { count: rows, depth: 0, repeats: 0 }, false);
}
