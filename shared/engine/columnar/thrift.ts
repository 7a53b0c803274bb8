// Thrift's compact protocol, as far as Parquet's headers need it.
import { ByteWriter } from './byte-writer.js';

/** A struct by field id. A number is an i32, a bigint an i64, and `Byte` an i8. */
export interface ThriftStruct {
  [id: number]: ThriftValue | undefined;
}
export class Byte {
  constructor(readonly value: number) {}
}
type ThriftValue = boolean | number | bigint | string | Byte | ThriftStruct | ThriftValue[];

function typeOf(value: ThriftValue): number {
  if (typeof value === 'boolean') return value ? 1 : 2;
  if (typeof value === 'number') return 5;
  if (typeof value === 'bigint') return 6;
  if (typeof value === 'string') return 8;
  return value instanceof Byte ? 3 : Array.isArray(value) ? 9 : 12;
}

function write(out: ByteWriter, value: ThriftValue): void {
  if (typeof value === 'boolean') return;
  if (typeof value === 'number' || typeof value === 'bigint') out.zigzag(value);
  else if (typeof value === 'string') {
    out.varint(Buffer.byteLength(value));
    out.append(Buffer.from(value));
  } else if (value instanceof Byte) out.byte(value.value);
  else if (Array.isArray(value)) {
    out.byte((Math.min(value.length, 15) << 4) | typeOf(value[0] ?? {}));
    if (value.length >= 15) out.varint(value.length);
    for (const item of value) write(out, item);
  } else {
    let last = 0;
    for (const id of Object.keys(value).map(Number)) {
      const field = value[id];
      if (field === undefined) continue;
      out.byte(((id - last) << 4) | typeOf(field));
      write(out, field);
      last = id;
    }
    out.byte(0);
  }
}

export function thrift(struct: ThriftStruct): Buffer {
  const out = new ByteWriter();
  write(out, struct);
  return out.bytes();
}
