import { ByteWriter } from '../../engine/columnar/byte-writer.js';
import {
  BLANK,
  type Vector,
  childTypes,
  decimalAt,
  integerAt,
  viewOf,
  widthOf,
} from '../../engine/columnar/vector.js';
import type { DataType } from '../../schema/types.js';
import type { Fields } from './protobuf.js';
import { EPOCH_SECONDS, STREAM } from './types.js';

type Integer = number | bigint;
/** Longer strings are left out of statistics. */
const LONGEST_BOUND = 1024;

/** Runs of 3 to 130 values a fixed step apart, and literals between them: the framing of byte and version 1 runs. */
function writeRuns(
  out: ByteWriter,
  values: ArrayLike<Integer>,
  stepped: boolean,
  write: (value: Integer) => void,
): void {
  const stepAt = (at: number): number => {
    const [a, b] = [values[at], values[at + 1]];
    return typeof a === 'number' && typeof b === 'number' ? b - a : NaN;
  };
  const startsRun = (at: number): boolean =>
    Math.abs(stepAt(at)) <= (stepped ? 127 : 0) && stepAt(at) === stepAt(at + 1);
  for (let at = 0, end = 1; at < values.length; at = end++) {
    if (startsRun(at)) {
      while (end - at < 130 && stepAt(end - 1) === stepAt(at)) end++;
      out.byte(end - at - 3);
      if (stepped) out.byte(stepAt(at));
      write(values[at] ?? 0);
    } else {
      while (end - at < 128 && end < values.length && !startsRun(end)) end++;
      out.byte(at - end);
      for (let each = at; each < end; each++) write(values[each] ?? 0);
    }
  }
}

function byteStream(values: Uint8Array): Buffer {
  const out = new ByteWriter();
  writeRuns(out, values, false, (value) => out.byte(Number(value)));
  return out.bytes();
}

function bitStream(flags: Uint8Array): Buffer {
  const packed = new Uint8Array(Math.ceil(flags.length / 8));
  for (let at = 0; at < flags.length; at++)
    if (flags[at]) packed[at >> 3] = (packed[at >> 3] ?? 0) | (128 >> (at & 7));
  return byteStream(packed);
}

function timestampParts(value: Integer): [seconds: number, nanos: Integer] {
  const micros = Number(((BigInt(value) % 1_000_000n) + 1_000_000n) % 1_000_000n);
  let [seconds, digits, zeros] = [Number((BigInt(value) - BigInt(micros)) / 1_000_000n), micros * 1000, 0];
  // Readers take a second off a negative time that has milliseconds. For the last second of 1969
  // that leaves no spelling but negative nanoseconds.
  if (seconds < 0 && micros > 999 && ++seconds === 0) digits -= 1e9;
  for (; digits !== 0 && digits % 10 === 0 && zeros < 8; zeros++) digits /= 10;
  const packed = digits * 8 + Math.max(0, zeros - 1);
  return [seconds - EPOCH_SECONDS, packed < 0 ? BigInt.asUintN(64, BigInt(packed)) : packed];
}

const zigzag = (value: Integer): bigint => (value < 0 ? ~(BigInt(value) << 1n) : BigInt(value) << 1n);

/** The streams and statistics of one column in one stripe. */
export class ColumnWriter {
  readonly children: ColumnWriter[];
  count = 0;
  hasNull = false;
  private readonly present = new ByteWriter();
  private readonly data = new ByteWriter();
  /** Lengths, scales or nanoseconds. */
  private readonly extra = new ByteWriter();
  private range?: [Integer, Integer];
  private texts?: [Uint8Array, Uint8Array];

  constructor(private readonly type: DataType) {
    this.children = childTypes(type).map((child) => new ColumnWriter(child));
  }

  /** This column and those inside it, in the order of their ids. */
  all(): ColumnWriter[] {
    return [this, ...this.children.flatMap((child) => child.all())];
  }

  get size(): number {
    return this.present.length + this.data.length + this.extra.length;
  }

  add(vector: Vector, given: readonly number[]): void {
    const { type, data, extra } = this;
    const { valid, offsets } = vector;
    const slots = valid ? given.filter((slot) => valid[slot]) : given;
    for (const slot of given) this.present.byte(valid?.[slot] ?? 1);
    this.count += slots.length;
    this.hasNull ||= slots.length < given.length;
    const [view, width] = [viewOf(vector.data), widthOf(type)];
    const integers = (out: ByteWriter, values: Integer[], signed: boolean): void =>
      writeRuns(out, values, true, (value) => (signed ? out.zigzag(value) : out.varint(value)));
    const sizeOf = (slot: number): number => (offsets[slot + 1] ?? 0) - (offsets[slot] ?? 0);

    if (width === 0 && type.kind !== 'struct') integers(extra, slots.map(sizeOf), false);
    if (this.children.length > 0) {
      const inner =
        type.kind === 'struct'
          ? slots
          : slots.flatMap((slot) =>
              Array.from({ length: sizeOf(slot) }, (_, at) => (offsets[slot] ?? 0) + at),
            );
      this.children.forEach((child, at) => child.add(vector.children[at] ?? BLANK, inner));
    } else if (width === 0) {
      for (const slot of slots) this.addSpan(vector.data.subarray(offsets[slot], offsets[slot + 1]));
    } else if (type.kind === 'boolean' || type.kind === 'float' || type.kind === 'double') {
      for (const slot of slots) data.append(vector.data, slot * width, (slot + 1) * width);
    } else if (type.kind === 'decimal') {
      for (const slot of slots) data.zigzag(decimalAt(view, slot));
      integers(
        extra,
        slots.map(() => type.scale),
        true,
      );
    } else if (type.kind === 'timestamp' || type.kind === 'timestamp_ntz') {
      const parts = slots.map((slot) => timestampParts(integerAt(view, width, slot)));
      integers(
        data,
        parts.map(([seconds]) => seconds),
        true,
      );
      integers(
        extra,
        parts.map(([, nanos]) => nanos),
        false,
      );
    } else {
      const values = slots.map((slot) => integerAt(view, width, slot));
      for (const value of values) {
        const range = (this.range ??= [value, value]);
        if (value < range[0]) range[0] = value;
        if (value > range[1]) range[1] = value;
      }
      if (type.kind === 'byte') data.append(byteStream(Uint8Array.from(values, Number)));
      else integers(data, values, true);
    }
  }

  streams(): [kind: number, bytes: Buffer][] {
    const { kind } = this.type;
    const streams: [number, Buffer][] = this.hasNull
      ? [[STREAM.present, bitStream(this.present.bytes())]]
      : [];
    if (this.children.length === 0)
      streams.push([STREAM.data, kind === 'boolean' ? bitStream(this.data.bytes()) : this.data.bytes()]);
    if (['string', 'binary', 'array', 'map'].includes(kind))
      streams.push([STREAM.length, this.extra.bytes()]);
    if (['decimal', 'timestamp', 'timestamp_ntz'].includes(kind))
      streams.push([STREAM.secondary, this.extra.bytes()]);
    return streams;
  }

  statistics(): Fields {
    const { range, texts, type } = this;
    return {
      1: this.count,
      [type.kind === 'date' ? 7 : 2]: range && { 1: zigzag(range[0]), 2: zigzag(range[1]) },
      4: texts?.every(({ length }) => length <= LONGEST_BOUND) ? { 1: texts[0], 2: texts[1] } : undefined,
      10: Number(this.hasNull),
    };
  }

  private addSpan(bytes: Uint8Array): void {
    this.data.append(bytes);
    if (this.type.kind !== 'string') return;
    const texts = (this.texts ??= [bytes, bytes]);
    if (Buffer.compare(bytes, texts[0]) < 0) texts[0] = bytes;
    else if (Buffer.compare(bytes, texts[1]) > 0) texts[1] = bytes;
  }
}
