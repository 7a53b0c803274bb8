// A segment holds many records as gzipped JSON lines. They are divided into buckets by the hash of their key, and each
// bucket is a gzip member of its own. So one ranged request finds all the records of a key, and gzip's checksum guards them.
import { createHash, randomUUID } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import pMap from 'p-map';
import { codeOf, messageOf } from '../../errors.js';
import { groupBy } from '../../grouping.js';
import { child, getBytes, type Location, STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { cached, damagedLedger } from './ledger-files.js';
import type { Stored } from './record.js';

const BUCKET_RECORDS = 256;
const MOST_BUCKETS = 4096;
/** A merge holds its segments in memory, so none grows past this. */
const MOST_RECORDS = 1 << 20;
/** Each segment is at least this many times as large as the next, which keeps them few. */
const GROWTH = 4;
/** For more buckets than this, one request for the whole segment is quicker. */
const MOST_RANGES = 128;

export interface Segment {
  name: string;
  records: number;
  /** The bytes of each bucket. Their count is a power of two. */
  buckets: number[];
  /** The latest `received` of its records. */
  newest?: number;
}

export function segmentFile(folder: Location, { name }: Pick<Segment, 'name'>): Location {
  return child(folder, 'segments', `${name}.jsonl.gz`);
}

/** Eight hex digits. */
function hashKey(key: string): string {
  return createHash('sha256').update(key).digest('hex').slice(0, 8);
}

/** Each line starts with `{"hash":"`, so a merge need not parse it. */
const hashOfLine = (line: string): string => line.slice(9, 17);

const bucketOf = (hash: string, count: number): number => Math.floor((parseInt(hash, 16) / 2 ** 32) * count);

function parseLine(line: string): Stored {
  const { hash, ...record } = JSON.parse(line);
  return record;
}

/** Fetches a segment, or the ranges of it that are asked for, and gives the lines of a bucket. */
function bucketReader(
  folder: Location,
  segment: Segment,
  whole: boolean,
): (bucket: number) => Promise<string[]> {
  const file = segmentFile(folder, segment);
  let end = 0;
  const ranges = segment.buckets.map((size) => ({ start: end, end: (end += size) }));
  const fetch = (range?: { start: number; end: number }): Promise<Buffer> =>
    getBytes(file.store, file.key, { range }).catch((cause: unknown) => {
      throw codeOf(cause) === 'OBJECT_NOT_FOUND' ? damagedLedger(file, 'is missing', cause) : cause;
    });
  let all: Promise<Buffer> | undefined;
  return async (bucket) => {
    const range = ranges[bucket] ?? { start: 0, end: 0 };
    const bytes = whole
      ? (await (all ??= fetch())).subarray(range.start, range.end)
      : await cached(file, `${file.key}#${bucket}`, () => fetch(range));
    try {
      if (bytes.length !== range.end - range.start || bytes.length === 0) throw new Error('it is cut short');
      return gunzipSync(bytes).toString().split('\n').slice(0, -1);
    } catch (cause) {
      throw damagedLedger(file, `cannot be read (${messageOf(cause)})`, cause);
    }
  };
}

/** The segment's records that have one of these keys. */
export async function findRecords(
  folder: Location,
  segment: Segment,
  keys: ReadonlySet<string>,
): Promise<Stored[]> {
  const hashes = new Set([...keys].map(hashKey));
  const buckets = new Set([...hashes].map((hash) => bucketOf(hash, segment.buckets.length)));
  const read = bucketReader(
    folder,
    segment,
    buckets.size > Math.min(MOST_RANGES, 1 + segment.buckets.length / 4),
  );
  const find = async (bucket: number): Promise<Stored[]> =>
    (await read(bucket)).filter((line) => hashes.has(hashOfLine(line))).map(parseLine);
  return (await pMap(buckets, find, { concurrency: STORAGE_CONCURRENCY }))
    .flat()
    .filter(({ key }) => keys.has(key));
}

/** All the segment's records, a bucket at a time. */
export async function* scanRecords(folder: Location, segment: Segment): AsyncIterable<Stored[]> {
  const read = bucketReader(folder, segment, true);
  for (const bucket of segment.buckets.keys()) yield (await read(bucket)).map(parseLine);
}

/** Gives a segment's lines for each bucket of a larger segment. The buckets must be asked for in order. */
function rebucketed(
  folder: Location,
  segment: Segment,
  count: number,
): (bucket: number) => Promise<string[]> {
  const read = bucketReader(folder, segment, true);
  const parts = count / segment.buckets.length;
  let groups = new Map<number, string[]>();
  return async (bucket) => {
    if (bucket % parts === 0)
      groups = groupBy(await read(bucket / parts), (line) => bucketOf(hashOfLine(line), count));
    return groups.get(bucket) ?? [];
  };
}

/** Stores records as a new segment, which absorbs the last segments while they are small. Returns the new list. */
export async function addSegment(
  folder: Location,
  segments: readonly Segment[],
  records: readonly Stored[],
): Promise<Segment[]> {
  const [kept, absorbed]: [Segment[], Segment[]] = [[...segments], []];
  if (records.length === 0) return kept;
  let total = records.length;
  for (
    let last = kept.at(-1);
    last && last.records < GROWTH * total && last.records + total <= MOST_RECORDS;
    last = kept.at(-1)
  ) {
    absorbed.unshift(...kept.splice(-1));
    total += last.records;
  }
  const count = Math.min(MOST_BUCKETS, 2 ** Math.max(0, Math.ceil(Math.log2(total / BUCKET_RECORDS))));
  const lines = records.map((record) => JSON.stringify({ hash: hashKey(record.key), ...record }));
  const fresh = groupBy(lines, (line) => bucketOf(hashOfLine(line), count));
  const older = absorbed.map((segment) => rebucketed(folder, segment, count));
  const buckets: Buffer[] = [];
  for (let bucket = 0; bucket < count; bucket++) {
    const own = [
      ...(await Promise.all(older.map((read) => read(bucket)))).flat(),
      ...(fresh.get(bucket) ?? []),
      '',
    ];
    buckets.push(gzipSync(own.join('\n'), { level: 3 }));
  }
  const times = [
    ...absorbed.flatMap(({ newest }) => newest ?? []),
    ...records.flatMap((record) => (record.kind === 'file' ? record.received : [])),
  ];
  const segment: Segment = {
    name: randomUUID(),
    records: total,
    buckets: buckets.map(({ length }) => length),
    newest: times.length > 0 ? times.reduce((a, b) => Math.max(a, b)) : undefined,
  };
  await folder.store.put(segmentFile(folder, segment).key, Buffer.concat(buckets));
  return [...kept, segment];
}
