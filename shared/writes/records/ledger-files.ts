// The files of a ledger. Each is written once under a name that is never used again, so a copy in memory is never stale.
import { digest } from '../../digest.js';
import { ReadError, UnsupportedFormatError } from '../../errors.js';
import {
  child,
  getBytesIfPresent,
  type Location,
  type ObjectStore,
  uriOf,
} from '../../storage/object-store.js';
import type { LedgerRecord } from './record.js';

const FORMAT = 2;
const CACHED_FILES = 256;

const caches = new WeakMap<ObjectStore, Map<string, unknown>>();

/** What `read` gave for this id before, if it gave anything. A local file is simply read again. */
export async function cached<T>({ store }: Location, id: string, read: () => Promise<T>): Promise<T> {
  if (store.localPath) return read();
  const cache = (caches.get(store) ?? new Map()) as Map<string, T>;
  caches.set(store, cache);
  const value = cache.get(id) ?? (await read());
  cache.delete(id);
  if (value !== undefined) cache.set(id, value);
  for (const oldest of cache.keys())
    if (cache.size > CACHED_FILES) cache.delete(oldest);
    else break;
  return value;
}

export function damagedLedger(file: Location, reason: string, cause?: unknown): ReadError {
  return new ReadError(
    `The ledger file ${uriOf(file)} ${reason}, so it is not known what the table has loaded. Put the file back from a backup. Without one, copy the rows to a new table with "lakestep copy", and remove the loaded files from the trigger's folder.`,
    { code: 'LEDGER_DAMAGED', cause, context: { ledgerFile: uriOf(file) } },
  );
}

/** Stores a JSON file, unless there is one already. */
export async function putDocument(file: Location, content: object): Promise<void> {
  const text = JSON.stringify({ format: FORMAT, checksum: digest(content), ...content });
  if (await file.store.put(file.key, Buffer.from(text), { createOnly: true }))
    await cached(file, file.key, async () => parseDocument(file, text));
}

/** The checksum proves that we wrote the content, so its shape is not checked again. */
function parseDocument<Content>(file: Location, text: string): Content {
  let parsed;
  try {
    parsed = Object(JSON.parse(text));
  } catch (cause) {
    throw damagedLedger(file, 'is not JSON', cause);
  }
  const { format, checksum, ...content } = parsed;
  if (typeof format === 'number' && format > FORMAT)
    throw new UnsupportedFormatError(
      `The ledger file ${uriOf(file)} has format ${format}, which needs a newer lakestep. This one reads format ${FORMAT}.`,
      { code: 'LEDGER_VERSION' },
    );
  if (format !== FORMAT || checksum !== digest(content)) throw damagedLedger(file, 'fails its checksum');
  return content;
}

export function getDocument<Content>(file: Location): Promise<Content | undefined> {
  return cached(file, file.key, async () => {
    const bytes = await getBytesIfPresent(file.store, file.key);
    return bytes && parseDocument<Content>(file, bytes.toString());
  });
}

export function entryFile(folder: Location, name: number): Location {
  return child(folder, 'entries', `${name}.json`);
}

export function sideFile(folder: Location, name: string): Location {
  return child(folder, 'side', `${name}.parquet`);
}

export async function readEntry(folder: Location, name: number): Promise<LedgerRecord[]> {
  const file = entryFile(folder, name);
  const entry = await getDocument<{ records: LedgerRecord[] }>(file);
  if (!entry) throw damagedLedger(file, 'is missing');
  return entry.records;
}
