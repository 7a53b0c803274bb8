import { BLANK, type Vector, fixedVector, take } from '../../engine/columnar/vector.js';
import { type Runs, bitRuns, byteRuns } from './run-lengths.js';
import { type OrcColumn, STREAM } from './types.js';
import { MAX_VALUES, type Stripe, integers, zoneOffsets, scalarValues } from './values.js';

/** Reads `length` slots. A column stores nothing for the slots that `outer` marks as null in its parent. */
export type ColumnReader = (length: number, outer?: Uint8Array) => Vector;

function countOf(valid: Uint8Array | undefined, length: number): number {
  let count = valid ? 0 : length;
  if (valid) for (let at = 0; at < length; at++) count += valid[at] ?? 0;
  return count;
}

/** For each slot, the position of its value among those that are present. */
function positions(valid: Uint8Array): Int32Array {
  const slots = new Int32Array(valid.length);
  for (let at = 0, next = 0; at < valid.length; at++) slots[at] = valid[at] ? next++ : -1;
  return slots;
}

function spread(values: Uint8Array, valid: Uint8Array | undefined): Uint8Array {
  let next = 0;
  return valid ? valid.map((present) => (present ? (values[next++] ?? 0) : 0)) : values;
}

function contents(stripe: Stripe, column: OrcColumn, readers: ColumnReader[]): ColumnReader {
  const { id, kind, type } = column;
  if (kind === 'struct')
    return (length, valid) => ({
      ...BLANK,
      length,
      valid,
      children: readers.map((read) => read(length, valid)),
    });
  if (kind === 'array' || kind === 'map') {
    const lengths = integers(stripe, id, STREAM.length, false);
    return (length, valid) => {
      const offsets = zoneOffsets(lengths(countOf(valid, length)), MAX_VALUES, valid);
      return {
        ...BLANK,
        length,
        valid,
        offsets,
        children: readers.map((read) => read(offsets[length] ?? 0)),
      };
    };
  }
  if (kind === 'union') {
    const runs = byteRuns(stripe.stream(id, STREAM.data));
    return (length, valid) => {
      const tags = spread(runs(countOf(valid, length)), valid);
      if (tags.some((tag) => tag >= readers.length)) throw new RangeError('a union has no such member');
      const members = readers.map((read, member) =>
        read(
          length,
          tags.map((tag, at) => Number(tag === member && valid?.[at] !== 0)),
        ),
      );
      return { ...BLANK, length, valid, children: [fixedVector(length, new Int32Array(tags)), ...members] };
    };
  }
  const values = scalarValues(stripe, column);
  return (length, valid) =>
    valid ? take(values(countOf(valid, length)), type, positions(valid), valid) : values(length);
}

export function columnReader(
  stripe: Stripe,
  column: OrcColumn,
  children = column.children.map((child): ColumnReader => columnReader(stripe, child)),
): ColumnReader {
  const stream = stripe.stream(column.id, STREAM.present);
  const present: Runs<Uint8Array> | undefined = stream.done ? undefined : bitRuns(stream);
  const read = contents(stripe, column, children);
  return (length, outer) => {
    const valid = present ? spread(present(countOf(outer, length)), outer) : outer;
    return read(length, valid?.includes(0) ? valid : undefined);
  };
}
