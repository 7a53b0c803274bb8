// "Deletion Vector Format" in the protocol: 64-bit Roaring bitmaps of row positions.
import { crc32 } from 'node:zlib';
import { ReadError, codeOf, messageOf } from '../../../errors.js';
import { type GetOptions, getBytes, uriOf } from '../../../storage/object-store.js';
import type { DeletionVector } from '../log/actions.js';
import { type TableFolder, encodePath, keyOfFile } from '../log/paths.js';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
const PORTABLE_MAGIC = 1681511377;
const NATIVE_MAGIC = 1681511376;
const COOKIE_WITH_RUNS = 12347;
const COOKIE_WITHOUT_RUNS = 12346;
const LARGEST_ARRAY = 4096;

function decodeZ85(text: string): Buffer {
  const blocks = (text.match(/.{5}/gs) ?? []).map((block) => {
    // Rust's encoder marks each byte that a last block lacks with a leading `#`, which no whole block has.
    const digits = [...block.replace(/^#+/, '')];
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32BE(digits.reduce((sum, digit) => sum * 85 + Z85.indexOf(digit), 0));
    return bytes.subarray(5 - digits.length);
  });
  return Buffer.concat(blocks);
}

/** The path of a vector's file, in the form of an `add` action's. Undefined for one that is inline. */
export function vectorPath({ storageType, pathOrInlineDv: text }: DeletionVector): string | undefined {
  if (storageType !== 'u') return storageType === 'p' ? text : undefined;
  const uuid = decodeZ85(text.slice(-20))
    .toString('hex')
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  return encodePath(`${text.length > 20 ? `${text.slice(0, -20)}/` : ''}deletion_vector_${uuid}.bin`);
}

/** Reads one 32-bit Roaring bitmap into `rows`, and returns where it ends. */
function readBitmap(bytes: Buffer, start: number, high: number, rows: number[]): number {
  if (high >= 2 ** 20) throw new Error('it names a row past any file');
  const cookie = bytes.readUInt32LE(start);
  const hasRuns = (cookie & 0xffff) === COOKIE_WITH_RUNS;
  if (!hasRuns && cookie !== COOKIE_WITHOUT_RUNS) throw new Error('it is no Roaring bitmap');
  const containers = hasRuns ? (cookie >>> 16) + 1 : bytes.readUInt32LE(start + 4);
  const header = start + 4 + (hasRuns ? Math.ceil(containers / 8) : 4);
  const isSet = (from: number, bit: number): boolean =>
    ((bytes.readUInt8(from + (bit >> 3)) >> (bit & 7)) & 1) === 1;
  let at = header + containers * (!hasRuns || containers >= 4 ? 8 : 4);
  const next = (): number => bytes.readUInt16LE((at += 2) - 2);
  for (let container = 0; container < containers; container++) {
    const base = high * 2 ** 32 + bytes.readUInt16LE(header + container * 4) * 2 ** 16;
    const count = bytes.readUInt16LE(header + container * 4 + 2) + 1;
    if (hasRuns && isSet(start + 4, container)) {
      for (let runs = next(), left = count; runs > 0; runs--) {
        const [first, length] = [base + next(), next() + 1];
        if ((left -= length) < 0) throw new Error('a container has more rows than it says');
        for (let row = first; row < first + length; row++) rows.push(row);
      }
    } else if (count <= LARGEST_ARRAY) {
      for (let left = count; left > 0; left--) rows.push(base + next());
    } else {
      for (let bit = 0; bit < 2 ** 16; bit++) if (isSet(at, bit)) rows.push(base + bit);
      at += 2 ** 13;
    }
  }
  return at;
}

function readRows(bytes: Buffer): number[] {
  const rows: number[] = [];
  if (bytes.readUInt32LE(0) === PORTABLE_MAGIC) {
    for (let left = bytes.readUInt32LE(4), at = 12; left > 0; left--)
      at = readBitmap(bytes, at + 4, bytes.readUInt32LE(at), rows);
  } else if (bytes.readUInt32LE(0) === NATIVE_MAGIC || bytes.readUInt32BE(0) === NATIVE_MAGIC) {
    const count = bytes.readUInt32LE(0) === NATIVE_MAGIC ? bytes.readUInt32LE(4) : bytes.readUInt32BE(4);
    for (let high = 0, at = 8; high < count; high++) at = readBitmap(bytes, at + 4, high, rows);
  } else throw new Error('its magic number is wrong');
  return rows;
}

/** On disk a vector stands between its length and its checksum. */
function unframe(framed: Buffer, size: number): Buffer {
  const bytes = framed.subarray(4, 4 + size);
  if (framed.readUInt32BE(0) !== size || framed.readUInt32BE(4 + size) !== crc32(bytes))
    throw new Error('its checksum is wrong');
  return bytes;
}

/** Spark has a setting that puts a prefix before these files' names. The UUID and the checksum still identify one. */
async function fetchFramed(table: TableFolder, path: string, range: GetOptions['range']): Promise<Buffer> {
  const key = keyOfFile(table, path);
  try {
    return await getBytes(table.store, key, { range });
  } catch (error) {
    if (codeOf(error) !== 'OBJECT_NOT_FOUND') throw error;
    const folder = key.slice(0, key.lastIndexOf('/') + 1);
    for await (const file of table.store.list(folder, { shallow: true })) {
      if (file.key.endsWith(key.slice(folder.length))) return getBytes(table.store, file.key, { range });
    }
    throw error;
  }
}

/** The positions of the deleted rows, in order. */
export async function deletedRows(table: TableFolder, vector: DeletionVector): Promise<number[]> {
  const { offset: start = 0, sizeInBytes, cardinality } = vector;
  const path = vectorPath(vector);
  const range = { start, end: start + sizeInBytes + 8 };
  const framed = path === undefined ? undefined : await fetchFramed(table, path, range);
  try {
    const rows = readRows(framed ? unframe(framed, sizeInBytes) : decodeZ85(vector.pathOrInlineDv));
    if (rows.length !== cardinality) throw new Error(`it has ${rows.length} rows, not ${cardinality}`);
    return rows;
  } catch (cause) {
    throw new ReadError(
      `Deletion vector ${path ?? 'in the log'} of ${uriOf(table)} is damaged: ${messageOf(cause)}.`,
      {
        code: 'DELTA_LOG_CORRUPT',
        cause,
      },
    );
  }
}
