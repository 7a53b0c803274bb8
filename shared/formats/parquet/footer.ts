// The end of a Parquet file: its FileMetaData in Thrift's compact protocol, that struct's length, and the magic.
import { open } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { ByteWriter } from '../../engine/columnar/byte-writer.js';
import type { ObjectVersion } from '../../engine/scratch.js';
import type { ObjectStore } from '../../storage/object-store.js';
import { ByteReader, filePieces } from '../binary/byte-reader.js';

export const MAGIC = Buffer.from('PAR1');
/** The first guess at a footer's length. */
const TAIL_BYTES = 32 << 10;

const [TRUE, FALSE, BYTE, I64, DOUBLE, BINARY, LIST, SET, STRUCT] = [1, 2, 3, 6, 7, 8, 9, 10, 12];
/** Fields of FileMetaData. */
const [NUM_ROWS, ROW_GROUPS] = [3, 4];
/** Through `columns`, `meta_data` and `statistics` to `max_value` and `min_value`. */
const BOUNDS = [[ROW_GROUPS], [1], [3], [12], [5, 6]];

export type SizedObject = ObjectVersion & { size: number };

/** Undefined if the object does not end as Parquet does. */
export async function fetchFooter(
  store: ObjectStore,
  { key, size, etag, versionId }: SizedObject,
): Promise<Buffer | undefined> {
  const get = async (start: number, end: number): Promise<Buffer> =>
    buffer(await store.get(key, { etag, versionId, range: { start, end } }));
  try {
    const tail = await get(Math.max(0, size - TAIL_BYTES), size);
    if (tail.length !== Math.min(size, TAIL_BYTES) || !tail.subarray(-4).equals(MAGIC)) return undefined;
    const length = tail.readUInt32LE(tail.length - 8) + 8;
    if (length > size - MAGIC.length) return undefined;
    if (length <= tail.length) return Buffer.from(tail.subarray(-length));
    return Buffer.concat([await get(size - length, size - tail.length), tail]);
  } catch {
    // The fetch of the whole file, which follows, retries or names the cause.
    return undefined;
  }
}

function unsigned(reader: ByteReader): number {
  reader.varint();
  return reader.low >>> 0;
}

/** Calls `visit` at the value of each field of a struct. It must read past that value. */
function eachField(reader: ByteReader, visit: (id: number, type: number) => void): void {
  for (let id = 0, head = reader.byte(); head !== 0; head = reader.byte()) {
    id = head >> 4 ? id + (head >> 4) : reader.signed();
    visit(id, head & 15);
  }
}

function listHead(reader: ByteReader): { count: number; type: number } {
  const head = reader.byte();
  return { count: head >> 4 === 15 ? unsigned(reader) : head >> 4, type: head & 15 };
}

function skip(reader: ByteReader, type: number): void {
  if (type === TRUE || type === FALSE) return;
  if (type === BYTE) reader.byte();
  else if (type > BYTE && type <= I64) reader.varint();
  else if (type === DOUBLE) reader.take(8);
  else if (type === BINARY) reader.take(unsigned(reader));
  else if (type === STRUCT) eachField(reader, (_, own) => skip(reader, own));
  else if (type === LIST || type === SET) {
    const list = listHead(reader);
    // A boolean is part of a field's header, but takes a byte in a list.
    for (let at = 0; at < list.count; at++) skip(reader, Math.max(list.type, BYTE));
  } else throw new RangeError(`Parquet's footers have no Thrift type ${type}`);
}

/** The fields of a struct that are wanted, by id, each with the shape of the structs in it. */
export interface Shape {
  [id: number]: Shape | undefined;
}

/** Some fields of a Thrift struct. */
export class Struct {
  readonly fields: (number | Buffer | Struct[] | undefined)[] = [];

  number(id: number): number | undefined {
    const value = this.fields[id];
    return typeof value === 'number' ? value : undefined;
  }

  text(id: number): string {
    const value = this.fields[id];
    return Buffer.isBuffer(value) ? value.toString() : '';
  }

  /** A list of structs, or one struct as a list. */
  structs(id: number): Struct[] {
    const value = this.fields[id];
    return Array.isArray(value) ? value : [];
  }
}

export function readStruct(reader: ByteReader, shape: Shape): Struct {
  const struct = new Struct();
  eachField(reader, (id, type) => {
    const inner = shape[id];
    if (inner && type > BYTE && type <= I64) struct.fields[id] = reader.signed();
    else if (inner && type === BINARY) struct.fields[id] = reader.take(unsigned(reader));
    else if (inner && type === STRUCT) struct.fields[id] = [readStruct(reader, inner)];
    else if (inner && type === LIST) {
      const items: Struct[] = (struct.fields[id] = []);
      for (let left = listHead(reader).count; left > 0; left--) items.push(readStruct(reader, inner));
    } else skip(reader, type);
  });
  return struct;
}

/** Calls `visit` at each value that these field ids lead to, with its position in the last list on the way. */
function follow(
  reader: ByteReader,
  [wanted, ...rest]: number[][],
  visit: (at: number) => void,
  at = 0,
): void {
  eachField(reader, (id, type) => {
    if (!wanted?.includes(id)) skip(reader, type);
    else if (rest.length === 0) visit(at);
    else if (type !== LIST) follow(reader, rest, visit, at);
    else
      for (let item = 0, { count } = listHead(reader); item < count; item++)
        follow(reader, rest, visit, item);
  });
}

/** The least and greatest values of each column chunk of a local file as they are stored, with the position of their leaf. */
export async function storedBounds(path: string): Promise<{ leaf: number; bytes: Buffer }[]> {
  const handle = await open(path);
  try {
    const end = (await handle.stat()).size - 8;
    const from = (start: number): ByteReader =>
      new ByteReader(undefined, filePieces(handle.fd, start, end + 4));
    const reader = from(end - from(end).take(4).readUInt32LE());
    const bounds: { leaf: number; bytes: Buffer }[] = [];
    follow(reader, BOUNDS, (leaf) => bounds.push({ leaf, bytes: reader.take(unsigned(reader)) }));
    return bounds;
  } finally {
    await handle.close();
  }
}

/** The footer of a file that has only these of its row groups, where they were. Throws if it cannot be parsed. */
export function withRowGroups(footer: Buffer, kept: readonly { index: number; rows: number }[]): Buffer {
  const [reader, out] = [new ByteReader(footer), new ByteWriter()];
  let [copied, replaced] = [0, 0];
  eachField(reader, (id, type) => {
    if (!(id === NUM_ROWS && type === I64) && !(id === ROW_GROUPS && type === LIST))
      return skip(reader, type);
    out.append(footer.subarray(copied, reader.at));
    if (id === NUM_ROWS) {
      skip(reader, type);
      out.zigzag(BigInt(kept.reduce((sum, { rows }) => sum + rows, 0)));
    } else {
      const groups = Array.from({ length: listHead(reader).count }, () => {
        const start = reader.at;
        skip(reader, STRUCT);
        return footer.subarray(start, reader.at);
      });
      out.byte((Math.min(kept.length, 15) << 4) | STRUCT);
      if (kept.length >= 15) out.varint(kept.length);
      for (const { index } of kept) {
        if (!groups[index]) throw new RangeError(`it has no row group ${index}`);
        out.append(groups[index]);
      }
    }
    copied = reader.at;
    replaced++;
  });
  if (replaced !== 2) throw new RangeError('it does not list its row groups');
  out.append(footer.subarray(copied, reader.at));
  const [body, length] = [out.bytes(), Buffer.alloc(4)];
  length.writeUInt32LE(body.length);
  return Buffer.concat([body, length, MAGIC]);
}

/** The names in a file's schema, at every depth, in lower case. */
export function fieldNames(footer: Buffer): Set<string> {
  const [SCHEMA, NAME] = [2, 4];
  const reader = new ByteReader(footer);
  const names = new Set<string>();
  const element = (id: number, type: number): void => {
    if (id === NAME)
      names.add(
        Buffer.from(reader.take(unsigned(reader)))
          .toString()
          .toLowerCase(),
      );
    else skip(reader, type);
  };
  eachField(reader, (id, type) => {
    if (id !== SCHEMA) return skip(reader, type);
    for (let left = listHead(reader).count; left > 0; left--) eachField(reader, element);
  });
  return names;
}
