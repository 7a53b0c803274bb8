import { appendFile } from 'node:fs/promises';
import { BLANK, childTypes } from '../../engine/columnar/vector.js';
import type { Relation } from '../../engine/relation.js';
import { parseOptions } from '../../options.js';
import type { DataType } from '../../schema/types.js';
import { COMPRESSORS, type Compress } from '../binary/compression.js';
import { portable, vectorBatches } from '../binary/typed-files.js';
import type { FormatContext } from '../format.js';
import { ColumnWriter } from './column-writer.js';
import { orcWriteOptions } from './format.js';
import { type Fields, encodeMessage } from './protobuf.js';
import { CODECS, KINDS, SPARK_TYPE } from './types.js';

const CHUNK_BYTES = 1 << 18;
const STRIPE_BYTES = 64 << 20;
const BATCH_ROWS = 65_536;
/** Readers distrust the statistics of earlier writer versions. */
const WRITER_VERSION = 6;
const PROLEPTIC_GREGORIAN = 2;

function addTypes(type: DataType, list: Fields[]): Fields[] {
  const own: Fields = { 1: KINDS.indexOf(type.kind) };
  list.push(own);
  own[2] = childTypes(type).map((child) => {
    const id = list.length;
    addTypes(child, list);
    return id;
  });
  if (type.kind === 'struct') own[3] = type.fields.map(({ name }) => name);
  if (type.kind === 'decimal') Object.assign(own, { 5: type.precision, 6: type.scale });
  if (type.kind === 'timestamp') own[7] = { 1: SPARK_TYPE, 2: 'timestamp' };
  return list;
}

function chunked(bytes: Buffer, compress: Compress): Buffer {
  const parts: Uint8Array[] = [];
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    const plain = bytes.subarray(at, at + CHUNK_BYTES);
    const packed = compress(plain);
    const [header, body] = [Buffer.alloc(3), packed.length < plain.length ? packed : plain];
    header.writeUIntLE(body.length * 2 + Number(body === plain), 0, 3);
    parts.push(header, body);
  }
  return Buffer.concat(parts);
}

export async function write(
  given: Relation,
  path: string,
  { engine, options }: FormatContext,
): Promise<number> {
  const { compression, stripeRows } = parseOptions(orcWriteOptions, options, 'orc');
  const codec = compression === 'zlib' ? 'deflate' : compression === 'uncompressed' ? 'none' : compression;
  const compress = await COMPRESSORS[codec]();
  const relation = portable(given);
  const type: DataType = { kind: 'struct', fields: relation.columns };
  let size = 0;
  /** Appends a section, and returns its stored length. */
  const put = async (bytes: Buffer, plain = codec === 'none'): Promise<number> => {
    const stored = plain ? bytes : chunked(bytes, compress);
    await appendFile(path, stored);
    size += stored.length;
    return stored.length;
  };

  const stripes: Fields[] = [];
  const statistics: Fields[] = [];
  let root = new ColumnWriter(type);
  const totals = root.all().map(() => ({ 1: 0, 10: 0 }));
  const endStripe = async (): Promise<void> => {
    const [start, columns] = [size, root.all()];
    const streams: Fields[] = [];
    for (const [id, column] of columns.entries()) {
      for (const [kind, bytes] of column.streams()) streams.push({ 1: kind, 2: id, 3: await put(bytes) });
      totals[id] = {
        1: (totals[id]?.[1] ?? 0) + column.count,
        10: (totals[id]?.[10] ?? 0) | Number(column.hasNull),
      };
    }
    const dataLength = size - start;
    const footerLength = await put(encodeMessage({ 1: streams, 2: columns.map(() => ({ 1: 0 })), 3: 'GMT' }));
    stripes.push({ 1: start, 2: 0, 3: dataLength, 4: footerLength, 5: root.count });
    statistics.push({ 1: columns.map((column) => column.statistics()) });
    root = new ColumnWriter(type);
  };

  await put(Buffer.from('ORC'), true);
  for await (const { vectors, rows } of vectorBatches(engine, relation, Math.min(stripeRows, BATCH_ROWS))) {
    root.add(
      { ...BLANK, children: vectors },
      Array.from({ length: rows }, (_, at) => at),
    );
    if (root.count >= stripeRows || root.all().reduce((sum, column) => sum + column.size, 0) >= STRIPE_BYTES)
      await endStripe();
  }
  if (root.count > 0) await endStripe();

  const rows = totals[0]?.[1] ?? 0;
  const footer = {
    1: 3,
    2: size,
    3: stripes,
    4: addTypes(type, []),
    6: rows,
    7: totals,
    8: 0,
    11: PROLEPTIC_GREGORIAN,
  };
  const metadataLength = await put(encodeMessage({ 1: statistics }));
  const footerLength = await put(encodeMessage(footer));
  const postscript = encodeMessage({
    1: footerLength,
    2: CODECS.indexOf(codec),
    3: CHUNK_BYTES,
    4: [0, 12],
    5: metadataLength,
    6: WRITER_VERSION,
    8000: 'ORC',
  });
  await put(Buffer.concat([postscript, Uint8Array.of(postscript.length)]), true);
  return rows;
}
