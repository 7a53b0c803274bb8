import { createWriteStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import pMap from 'p-map';
import type { Engine } from '../../engine/engine.js';
import { literal } from '../../engine/quote.js';
import type { ObjectVersion } from '../../engine/scratch.js';
import { ReadError, codeOf } from '../../errors.js';
import { type ObjectStore, STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { UNDECODABLE } from './fallback.js';

const MAGIC = 'PAR1';
/** The first guess at a footer's length. */
const TAIL_BYTES = 32 << 10;
/** A gap this small costs less than another request. */
const GAP_BYTES = 16 << 10;
/** Old parquet-mr left the dictionary page's header out of a chunk's size. */
const SLACK_BYTES = 256;
const ATTEMPTS = 3;

export type SizedObject = ObjectVersion & { size: number };
export interface Range {
  start: number;
  end: number;
}

/** A sparse scratch file of the object's size that holds only its footer. Undefined if it does not end as Parquet does. */
export async function fetchFooter(
  { scratch }: Engine,
  store: ObjectStore,
  { key, size, etag, versionId }: SizedObject,
): Promise<string | undefined> {
  const get = async (start: number, end: number): Promise<Buffer> =>
    buffer(await store.get(key, { etag, versionId, range: { start, end } }));
  let tail: Buffer;
  try {
    tail = await get(Math.max(0, size - TAIL_BYTES), size);
    if (tail.length !== Math.min(size, TAIL_BYTES) || tail.subarray(-4).toString() !== MAGIC)
      return undefined;
    const length = tail.readUInt32LE(tail.length - 8) + 8;
    if (length > size - MAGIC.length) return undefined;
    if (length > tail.length) tail = Buffer.concat([await get(size - length, size - tail.length), tail]);
  } catch {
    // The fetch of the whole file, which follows, retries or names the cause.
    return undefined;
  }
  const path = scratch.path('', store.uri(key));
  const file = await open(path, 'w');
  try {
    await file.writeFile(MAGIC);
  } finally {
    await file.close();
  }
  await pipeline([tail], createWriteStream(path, { flags: 'r+', start: size - tail.length }));
  return path;
}

function coalesced(ranges: Range[]): Range[] {
  const merged: Range[] = [];
  for (const range of ranges.sort((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (last && range.start <= last.end + GAP_BYTES) last.end = Math.max(last.end, range.end);
    else merged.push(range);
  }
  return merged;
}

/**
 * Where the chunks and bloom filters of these top-level columns lie, going by a footer. Undefined in any
 * doubt, and for a file that needs the second decoder, which reads every column.
 */
export async function columnRanges(
  engine: Engine,
  path: string,
  size: number,
  names: readonly string[],
): Promise<Range[] | undefined> {
  const footer = async () => ({
    ...(await engine.relation(`FROM read_parquet(${literal(path)}, hive_partitioning = false)`)),
    chunks: await engine.texts(
      `SELECT path_in_schema, ${UNDECODABLE}, dictionary_page_offset, data_page_offset, total_compressed_size,
        bloom_filter_offset, bloom_filter_length FROM parquet_metadata(${literal(path)})`,
    ),
  });
  const found = await footer().catch(() => undefined);
  if (!found) return undefined;
  const { columns, chunks } = found;
  const isUnder = (leaf: string | null | undefined, name: string): boolean =>
    `${leaf}, `.toLowerCase().startsWith(`${name}, `.toLowerCase());
  // The engine renames columns that are unnamed or differ only in case, and their chunks cannot then be told.
  if (chunks.length > 0 && !columns.every(({ name }) => chunks.some(([leaf]) => isUnder(leaf, name))))
    return undefined;
  const ranges: Range[] = [];
  for (const [leaf, undecodable, dictionary, data, length, bloom, bloomLength] of chunks) {
    if (undecodable === 'true') return undefined;
    if (!names.some((name) => isUnder(leaf, name))) continue;
    const start = Math.min(...[dictionary, data].map(Number).filter((offset) => offset >= MAGIC.length));
    if (start >= size || (bloom && !bloomLength)) return undefined;
    ranges.push({ start, end: Math.min(size, start + Number(length) + SLACK_BYTES) });
    if (bloom) ranges.push({ start: Number(bloom), end: Number(bloom) + Number(bloomLength) });
  }
  return coalesced(ranges);
}

/** Fills ranges of files that `fetchFooter` made. */
export async function fetchRanges(
  store: ObjectStore,
  files: readonly { object: SizedObject; path: string; ranges: readonly Range[] }[],
): Promise<void> {
  const requests = files.flatMap(({ ranges, ...file }) => ranges.map((range) => ({ ...file, range })));
  const fetch = async ({ object, path, range }: (typeof requests)[number], attempt = 1): Promise<void> => {
    const { key, etag, versionId } = object;
    try {
      const body = await store.get(key, { etag, versionId, range });
      const target = createWriteStream(path, { flags: 'r+', start: range.start });
      await pipeline(body, target);
      if (target.bytesWritten !== range.end - range.start)
        throw new ReadError(`${store.uri(key)} does not have the bytes that its footer names.`);
    } catch (error) {
      if (codeOf(error) !== 'DOWNLOAD_INTERRUPTED' || attempt === ATTEMPTS) throw error;
      await fetch({ object, path, range }, attempt + 1);
    }
  };
  await pMap(requests, (request) => fetch(request), { concurrency: STORAGE_CONCURRENCY });
}
