// The damage that a Parquet file reveals of itself and the engine overlooks: counts that disagree, and page checksums.
import { crc32 } from 'node:zlib';
import { ByteReader, filePieces } from '../binary/byte-reader.js';
import type { OpenFile } from '../binary/typed-files.js';
import { MAGIC, type Shape, type Struct, readStruct } from './footer.js';

// The fields of parquet.thrift that are read here.
const ELEMENT = { repetition: 3, name: 4, children: 5 };
const COLUMN = { values: 5, size: 7, dataPage: 9, dictionaryPage: 11 };
const CHUNK = { path: 1, column: 3, crypto: 8 };
const GROUP = { chunks: 1, rows: 3 };
const FILE = { schema: 2, rows: 3, groups: 4, keyValues: 5 };
const PAGE = { type: 1, size: 3, crc: 4, data: 5, dataV2: 8 };
const REPEATED = 2;

const shapeOf = (fields: Record<string, number>, inner: Shape = {}): Shape => ({
  ...Object.fromEntries(Object.values(fields).map((id) => [id, {}])),
  ...inner,
});
const FILE_SHAPE = shapeOf(FILE, {
  [FILE.schema]: shapeOf(ELEMENT),
  [FILE.groups]: shapeOf(GROUP, { [GROUP.chunks]: shapeOf(CHUNK, { [CHUNK.column]: shapeOf(COLUMN) }) }),
  [FILE.keyValues]: { 1: {}, 2: {} },
});
const PAGE_SHAPE = shapeOf(PAGE, { [PAGE.data]: { 1: {} }, [PAGE.dataV2]: { 1: {} } });
/** Enough for most page headers. */
const HEADER_BYTES = 512;

export interface Footer {
  /** The names of its columns. */
  names: string[];
  rows: number;
  keyValues: Map<string, string>;
  /** For each column of values, the top-level column that it is part of. */
  leaves: { name: string; isRepeated: boolean }[];
  groups: Struct[];
  /** The count in the footer's own field. Some writers leave it at zero. */
  statedRows: number;
}

/** The footer that these bytes start with. Undefined if it cannot be parsed, which the decoders then report. */
export function parseFooter(reader: ByteReader): Footer | undefined {
  try {
    const file = readStruct(reader, FILE_SHAPE);
    const elements = file.structs(FILE.schema).reverse();
    const [names, leaves]: [string[], Footer['leaves']] = [[], []];
    const visit = (depth: number, top: string, wasRepeated: boolean): void => {
      const element = elements.pop();
      if (!element) throw new RangeError('its schema ends early');
      const name = depth === 1 ? element.text(ELEMENT.name) : top;
      const isRepeated = wasRepeated || (depth > 0 && element.number(ELEMENT.repetition) === REPEATED);
      const children = element.number(ELEMENT.children) ?? 0;
      if (depth === 1) names.push(name);
      if (children === 0 && depth > 0) leaves.push({ name, isRepeated });
      for (let at = 0; at < children; at++) visit(depth + 1, name, isRepeated);
    };
    visit(0, '', false);
    const groups = file.structs(FILE.groups);
    return {
      names,
      leaves,
      groups,
      rows: groups.reduce((sum, group) => sum + (group.number(GROUP.rows) ?? 0), 0),
      statedRows: file.number(FILE.rows) ?? 0,
      keyValues: new Map(file.structs(FILE.keyValues).map((pair) => [pair.text(1), pair.text(2)])),
    };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

export function readFooter({ handle, size }: OpenFile): Footer | undefined {
  if (size < 12) return undefined;
  const tail = new ByteReader(undefined, filePieces(handle.fd, size - 8, size)).take(8);
  const start = size - 8 - tail.readUInt32LE();
  if (!tail.subarray(4).equals(MAGIC) || start < 0) return undefined;
  return parseFooter(new ByteReader(undefined, filePieces(handle.fd, start, size - 8)));
}

/** Walks a chunk's pages until they hold its values. Old writers gave a chunk a wrong size, so that is no guide. */
function verifyPages({ handle, size }: OpenFile, start: number, values: number): void {
  let [at, found] = [start, 0];
  while (found < values) {
    const pieces = filePieces(handle.fd, at, size, HEADER_BYTES);
    const reader = new ByteReader(undefined, () => {
      at += reader.bytes.length;
      return pieces();
    });
    const header = readStruct(reader, PAGE_SHAPE);
    const [body, length, stated] = [at + reader.at, header.number(PAGE.size) ?? -1, header.number(PAGE.crc)];
    if (length < 0 || body + length > size) throw new RangeError('a page has a wrong size');
    if (stated !== undefined) {
      const next = filePieces(handle.fd, body, body + length);
      let checksum = 0;
      for (let piece = next(); piece; piece = next()) checksum = crc32(piece, checksum);
      if (checksum !== stated >>> 0) throw new RangeError('a page fails its checksum');
    }
    const [data] = [...header.structs(PAGE.data), ...header.structs(PAGE.dataV2)];
    found += data?.number(1) ?? 0;
    at = body + length;
  }
  if (found !== values) throw new RangeError('its pages and its footer disagree on the number of values');
}

export function rowsAddUp({ rows, statedRows }: Footer): boolean {
  return statedRows === rows || statedRows === 0;
}

/** Throws a RangeError at damage. Pages are verified only in the columns that `isRead` names, and where they were fetched. */
export function verify(file: OpenFile, footer: Footer, isRead: (name: string) => boolean): void {
  const { leaves, groups, rows, statedRows } = footer;
  if (!rowsAddUp(footer))
    throw new RangeError(`its footer says ${statedRows} rows, but its row groups have ${rows}`);
  const wanted = leaves.map(({ name }) => isRead(name));
  for (const group of groups) {
    const [chunks, own] = [group.structs(GROUP.chunks), group.number(GROUP.rows) ?? 0];
    if (chunks.length !== leaves.length)
      throw new RangeError('a row group has other columns than its schema');
    leaves.forEach(({ name, isRepeated }, at) => {
      const chunk = chunks[at];
      const [column] = chunk?.structs(CHUNK.column) ?? [];
      if (!column || chunk?.text(CHUNK.path) || chunk?.structs(CHUNK.crypto).length) return;
      const values = column.number(COLUMN.values) ?? 0;
      const pages = [COLUMN.dictionaryPage, COLUMN.dataPage].map((id) => column.number(id) ?? 0);
      const start = Math.min(...pages.filter((offset) => offset >= MAGIC.length));
      try {
        if (isRepeated ? values < own : values !== own)
          throw new RangeError(`a row group says ${own} rows, but has ${values} values`);
        const end = start + (column.number(COLUMN.size) ?? 0);
        const isFetched = file.ranges?.some((range) => range.start <= start && end <= range.end) ?? true;
        if (wanted[at] && isFetched) verifyPages(file, start, values);
      } catch (cause) {
        throw cause instanceof RangeError
          ? new RangeError(`in column "${name}", ${cause.message}`, { cause })
          : cause;
      }
    });
  }
}
