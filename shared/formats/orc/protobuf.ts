// Protocol Buffers by field number, as far as ORC's metadata needs them. The numbers are those of orc_proto.proto.
import { ByteWriter } from '../../engine/columnar/byte-writer.js';
import { ByteReader } from '../binary/byte-reader.js';

function unsigned(input: ByteReader): bigint {
  input.varint();
  return BigInt.asUintN(64, input.big());
}

export class Message {
  private readonly fields = new Map<number, (bigint | Buffer)[]>();

  constructor(input: ByteReader) {
    while (!input.done) {
      const tag = Number(unsigned(input));
      const wire = tag & 7;
      if (![0, 1, 2, 5].includes(wire)) throw new RangeError('its metadata is damaged');
      const value =
        wire === 0 ? unsigned(input) : input.take(wire === 2 ? Number(unsigned(input)) : wire === 1 ? 8 : 4);
      const values = this.fields.get(tag >>> 3) ?? [];
      values.push(value);
      this.fields.set(tag >>> 3, values);
    }
  }

  has(id: number): boolean {
    return this.fields.has(id);
  }

  number(id: number, fallback = 0): number {
    const value = this.fields.get(id)?.at(-1);
    return typeof value === 'bigint' ? Number(value) : fallback;
  }

  signed(id: number): bigint | undefined {
    const value = this.fields.get(id)?.at(-1);
    return typeof value === 'bigint' ? (value >> 1n) ^ -(value & 1n) : undefined;
  }

  /** A repeated field, packed or not. */
  numbers(id: number): number[] {
    return (this.fields.get(id) ?? []).flatMap((value) => {
      if (typeof value === 'bigint') return Number(value);
      const [input, all] = [new ByteReader(value), new Array<number>()];
      while (!input.done) all.push(Number(unsigned(input)));
      return all;
    });
  }

  bytes(id: number): Buffer[] {
    return (this.fields.get(id) ?? []).filter((value) => typeof value !== 'bigint');
  }

  texts(id: number): string[] {
    return this.bytes(id).map(String);
  }

  messages(id: number): Message[] {
    return this.bytes(id).map((bytes) => new Message(new ByteReader(bytes)));
  }
}

/** A message to write. An array is a repeated field. */
export interface Fields {
  [id: number]: Value | Value[] | undefined;
}
type Value = number | bigint | string | Uint8Array | Fields;

export function encodeMessage(fields: Fields): Buffer {
  const out = new ByteWriter();
  for (const id of Object.keys(fields).map(Number)) {
    for (const value of [fields[id] ?? []].flat()) {
      const isNumber = typeof value === 'number' || typeof value === 'bigint';
      out.varint(id * 8 + (isNumber ? 0 : 2));
      if (isNumber) out.varint(value);
      else {
        const bytes =
          typeof value === 'string'
            ? Buffer.from(value)
            : value instanceof Uint8Array
              ? value
              : encodeMessage(value);
        out.varint(bytes.length);
        out.append(bytes);
      }
    }
  }
  return out.bytes();
}
