// Rewrites a stream to have only some columns, so that the library neither decodes the others nor meets their types.
import { availableMemory } from '../../engine/engine.js';
import { ReadError } from '../../errors.js';
import type { OpenFile } from '../binary/typed-files.js';
import type { FlatTable } from './flat-table.js';
import { BATCH, type Message, type Stream, readInto } from './messages.js';
import { type StoredField, flattened, storeInt128AsBytes, typeTable } from './stored-fields.js';

const [LENGTH, NODES, BUFFERS, COMPRESSION, VARIADIC] = [0, 1, 2, 3, 4];
/** The buffers of each type that does not have two. A view has further ones, which each batch counts. */
const BUFFER_COUNTS: Record<string, number> = {
  ...{ Null: 0, RunEndEncoded: 0, Struct: 1, FixedSizeList: 1 },
  ...{ Binary: 3, Utf8: 3, LargeBinary: 3, LargeUtf8: 3, ListView: 3, LargeListView: 3 },
};
/** From this metadata version on, a union has no validity buffer. */
const V5 = 4;

/** A batch is held whole, and several times over while it is expanded and converted. */
export function maxBatchBytes(): number {
  return Math.min(2 ** 30, Math.floor(availableMemory() / 8));
}

const long = (bytes: Buffer, at = 0): number => Number(bytes.readBigInt64LE(at));
const padded = (length: number): number => Math.ceil(length / 8) * 8;

/** Leaves in a batch's header only what belongs to the `kept` fields, and checks its counts against one another. */
function narrowBatch({ root, header }: Message, fields: StoredField[], kept: ReadonlySet<StoredField>): void {
  const all = [header.items(NODES, 16), header.items(BUFFERS, 16), header.items(VARIADIC, 8)] as const;
  const [nodes, , variadic] = all;
  const ends = [0, 0, 0];
  const own: Buffer[][] = [[], [], []];
  let [node, buffer, view] = [0, 0, 0];
  function pass(field: StoredField): void {
    node++;
    if (field.dictionary !== undefined) return void (buffer += 2);
    if (field.type === 'Union')
      buffer += 1 + (typeTable(field)?.number(0, 2) ?? 0) + Number(root.number(0, 2) < V5);
    else buffer += BUFFER_COUNTS[field.type] ?? 2;
    if (/^(Binary|Utf8)View$/.test(field.type)) buffer += long(variadic[view++] ?? Buffer.alloc(8));
    field.children.forEach(pass);
  }
  for (const field of fields) {
    const first = nodes[node];
    if (!first || long(first) !== header.number(LENGTH, 8))
      throw new RangeError(
        `a batch and its column ${JSON.stringify(field.name)} disagree on the number of rows`,
      );
    pass(field);
    [node, buffer, view].forEach((end, list) => {
      if (kept.has(field)) own[list]?.push(...(all[list]?.slice(ends[list], end) ?? []));
      ends[list] = end;
    });
  }
  if (node !== nodes.length) throw new RangeError('a batch has other columns than its schema');
  [NODES, BUFFERS, VARIADIC].forEach((field, list) => header.keepItems(field, own[list] ?? []));
}

/** Reads the buffers that a batch's header lists, and makes the message point at their new places. */
function bodyOf(file: OpenFile, { root, start, end }: Message, batch: FlatTable): Buffer {
  const isCompressed = batch.table(COMPRESSION) !== undefined;
  let [size, expanded] = [0, 0];
  const parts = batch.items(BUFFERS, 16).map((item) => {
    const [from, length] = [start + long(item), long(item, 8)];
    if (length < 0 || (length > 0 && (from < start || from + length > end)))
      throw new RangeError('a buffer lies outside its batch');
    const stated = isCompressed && length >= 8 ? long(readInto(file, from, Buffer.alloc(8))) : 0;
    expanded += Math.max(stated, length);
    item.writeBigInt64LE(BigInt(size));
    size += padded(length);
    return { from, length, to: size - padded(length) };
  });
  if (expanded > maxBatchBytes())
    throw new ReadError(
      `${file.uri} has a batch of over ${maxBatchBytes() >> 20} MB, the most that this memory allows. Write it in smaller batches, or read fewer "columns".`,
      { code: 'LIMIT_EXCEEDED', context: { file: file.uri } },
    );
  const body = Buffer.alloc(size);
  for (const { from, length, to } of parts)
    if (length > 0) readInto(file, from, body.subarray(to, to + length));
  const place = root.place(3);
  if (place !== undefined) root.bytes.writeBigInt64LE(BigInt(size), place);
  return body;
}

function framed({ root: { bytes } }: Message): Buffer {
  const frame = Buffer.alloc(8 + padded(bytes.length));
  frame.writeInt32LE(-1);
  frame.writeInt32LE(frame.length - 8, 4);
  bytes.copy(frame, 8);
  return frame;
}

/** The bytes of a stream that has only the `kept` ones of its `fields`. */
export function* narrowed(
  file: OpenFile,
  { schema, messages }: Stream,
  fields: StoredField[],
  kept: StoredField[],
): Iterable<Uint8Array> {
  const dictionaries = new Set(kept.flatMap(flattened).map(({ dictionary }) => dictionary));
  kept.forEach(storeInt128AsBytes);
  schema.header.keepTables(
    1,
    kept.map(({ table }) => table),
  );
  yield framed(schema);
  const chosen = new Set(kept);
  for (const message of messages) {
    const { kind, header } = message;
    if (kind === BATCH) narrowBatch(message, fields, chosen);
    else if (!dictionaries.has(header.number(0, 8))) continue;
    const batch = kind === BATCH ? header : header.table(1);
    if (!batch) throw new RangeError('a dictionary has no values');
    const body = bodyOf(file, message, batch);
    yield framed(message);
    if (body.length > 0) yield body;
  }
}
