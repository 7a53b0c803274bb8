import { createHash } from 'node:crypto';
import { appendFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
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
import type { Relation } from '../../engine/relation.js';
import { WriteError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import type { Column, DataType } from '../../schema/types.js';
import { COMPRESSORS } from '../binary/compression.js';
import { portable, vectorBatches } from '../binary/typed-files.js';
import type { FormatContext } from '../format.js';
import { avroWriteOptions } from './format.js';

const BLOCK_BYTES = 256 << 10;
const CODECS = {
  none: ['null', 'none'],
  uncompressed: ['null', 'none'],
  deflate: ['deflate', 'deflate'],
  snappy: ['snappy', 'snappy'],
  zstd: ['zstandard', 'zstd'],
  zstandard: ['zstandard', 'zstd'],
} as const;

/** Avro has no small integers; Kafka Connect's annotation keeps their width. */
const SCALARS: Partial<Record<DataType['kind'], unknown>> = {
  byte: { type: 'int', 'connect.type': 'int8' },
  short: { type: 'int', 'connect.type': 'int16' },
  integer: 'int',
  binary: 'bytes',
  date: { type: 'int', logicalType: 'date' },
  timestamp: { type: 'long', logicalType: 'timestamp-micros' },
  timestamp_ntz: { type: 'long', logicalType: 'local-timestamp-micros' },
};

function recordSchema(columns: readonly Column[], name: string): object {
  const fields = columns.map((column, at) => {
    if (/^[A-Za-z_]\w*$/.test(column.name))
      return { name: column.name, type: ['null', schemaOf(column.type, `${name}_${at}`)], default: null };
    throw new WriteError(
      `Avro names have only letters, digits and "_", so "${column.name}" cannot be one. Rename it in a transform.`,
    );
  });
  return { type: 'record', name, fields };
}

function schemaOf(type: DataType, name: string): unknown {
  if (type.kind === 'struct') return recordSchema(type.fields, name);
  if (type.kind === 'array') return { type: 'array', items: ['null', schemaOf(type.element, name)] };
  if (type.kind === 'decimal')
    return { type: 'bytes', logicalType: 'decimal', precision: type.precision, scale: type.scale };
  if (type.kind !== 'map') return SCALARS[type.kind] ?? type.kind;
  const values = ['null', schemaOf(type.value, `${name}_value`)];
  if (type.key.kind === 'string') return { type: 'map', values };
  // Avro's own maps have text keys. This is how Iceberg stores the others, byte for byte as a map would be.
  const fields = [
    { name: 'key', type: schemaOf(type.key, `${name}_key`) },
    { name: 'value', type: values },
  ];
  return { type: 'array', logicalType: 'map', items: { type: 'record', name, fields } };
}

type Encode = (slot: number) => void;

function span(out: ByteWriter, bytes: Uint8Array, start = 0, end = bytes.length): void {
  out.zigzag(end - start);
  out.append(bytes, start, end);
}

function nullable(out: ByteWriter, vector: Vector, type: DataType): Encode {
  const encode = encoder(out, vector, type);
  return (slot) => {
    const present = vector.valid?.[slot] !== 0;
    out.byte(present ? 2 : 0);
    if (present) encode(slot);
  };
}

function encoder(out: ByteWriter, { data, offsets, children }: Vector, type: DataType): Encode {
  const [view, width] = [viewOf(data), widthOf(type)];
  const parts = childTypes(type).map((child, at) =>
    (type.kind === 'map' && at === 0 ? encoder : nullable)(out, children[at] ?? BLANK, child),
  );
  const whole: Encode = (slot) => parts.forEach((part) => part(slot));
  switch (type.kind) {
    case 'struct':
      return whole;
    case 'array':
    case 'map':
      return (slot) => {
        const [start = 0, end = 0] = [offsets[slot], offsets[slot + 1]];
        if (end > start) out.zigzag(end - start);
        for (let item = start; item < end; item++) whole(item);
        out.byte(0);
      };
    case 'string':
    case 'binary':
      return (slot) => span(out, data, offsets[slot], offsets[slot + 1]);
    case 'boolean':
    case 'float':
    case 'double':
      return (slot) => out.append(data, slot * width, (slot + 1) * width);
    case 'decimal':
      return (slot) => {
        const value = decimalAt(view, slot);
        const size = ((value < 0n ? ~value : value).toString(2).length >> 3) + 1;
        out.zigzag(size);
        for (let at = size - 1; at >= 0; at--) out.byte(data[slot * 16 + at] ?? 0);
      };
    default:
      return (slot) => out.zigzag(integerAt(view, width, slot));
  }
}

export async function write(
  given: Relation,
  path: string,
  { engine, options }: FormatContext,
): Promise<number> {
  const { compression, recordName, recordNamespace } = parseOptions(avroWriteOptions, options, 'avro');
  const [codec, method] = CODECS[compression];
  const compress = await COMPRESSORS[method]();
  const relation = portable(given);
  const schema = JSON.stringify({
    ...recordSchema(relation.columns, recordName),
    namespace: recordNamespace,
  });
  // Not random, so that a repeated write gives the same bytes.
  const sync = createHash('sha256').update(schema).digest().subarray(0, 16);

  const [out, block] = [new ByteWriter(), new ByteWriter()];
  out.append(Buffer.from('Obj\x01'));
  out.zigzag(2);
  for (const text of ['avro.schema', schema, 'avro.codec', codec]) span(out, Buffer.from(text));
  out.byte(0);
  out.append(sync);
  let total = 0;
  for await (const { vectors, rows } of vectorBatches(engine, relation)) {
    const encode = encoder(
      block,
      { ...BLANK, children: vectors },
      { kind: 'struct', fields: relation.columns },
    );
    for (let row = 0; row < rows; block.length = 0) {
      const first = row;
      while (row < rows && block.length < BLOCK_BYTES) encode(row++);
      const checksum = Buffer.alloc(codec === 'snappy' ? 4 : 0);
      if (codec === 'snappy') checksum.writeUInt32BE(crc32(block.bytes()));
      out.zigzag(row - first);
      span(out, Buffer.concat([compress(block.bytes()), checksum]));
      out.append(sync);
    }
    total += rows;
    await appendFile(path, out.bytes());
    out.length = 0;
  }
  await appendFile(path, out.bytes());
  return total;
}
