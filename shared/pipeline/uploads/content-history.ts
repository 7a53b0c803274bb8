// On Azure a change of metadata gives a blob a new tag and time, and many blobs have no checksum. Nothing that the
// store says then tells such a change from an overwrite, so the content is read, and what was seen is recorded:
//
//   uploads/<pipeline>/<digest of the address>/<n>.json    the n-th write of that object, as it was first seen
import { createHash } from 'node:crypto';
import pMap from 'p-map';
import { digest, sha256 } from '../../digest.js';
import {
  type Location,
  type ObjectInfo,
  type ObjectStore,
  STORAGE_CONCURRENCY,
  changed,
  checksumOf,
  child,
  folderPrefix,
  listAll,
} from '../../storage/object-store.js';
import { createRecord, getRecord } from '../../storage/stored-json.js';

const RECORD_VERSION = 1;
/** A larger object is only sampled, since its trigger has seconds to answer. */
const WHOLE_BYTES = 256 << 20;
const SAMPLES = 32;
const SAMPLE_BYTES = 64 << 10;

/** One write of an object. */
export interface ContentRecord {
  /** The tag that it had when it was first seen. */
  etag: string;
  /** The time that it had then. Records of an earlier lakestep lack it. */
  modified?: number;
  checksum?: string;
  /** Of an object too large to read whole: a digest of its size and of evenly spread parts. */
  sample?: string;
}

/** Whether the object's whole content is hashed. A very large object without a checksum is only sampled. */
export function isSeenWhole({ size, checksum }: ObjectInfo): boolean {
  return checksum !== undefined || size <= WHOLE_BYTES;
}

async function hashContent(store: ObjectStore, object: ObjectInfo): Promise<Omit<ContentRecord, 'etag'>> {
  const { key, size, etag, checksum } = object;
  if (size > WHOLE_BYTES) {
    const part = async (at: number): Promise<string> => {
      const start = Math.floor((at * (size - SAMPLE_BYTES)) / (SAMPLES - 1));
      return sha256(await store.get(key, { etag, range: { start, end: start + SAMPLE_BYTES } }));
    };
    const parts = await pMap(Array(SAMPLES).keys(), part, { concurrency: STORAGE_CONCURRENCY });
    return { checksum, sample: digest(size, parts) };
  }
  if (checksum !== undefined) return { checksum };
  // Use the store's own kind of checksum, so that the result is the same whether or not the blob has one stored.
  const md5 = createHash('md5');
  for await (const chunk of await store.get(key, { etag })) md5.update(chunk);
  return { checksum: checksumOf(md5.digest('base64'), size) };
}

function sameContent(a: Omit<ContentRecord, 'etag'>, b: Omit<ContentRecord, 'etag'>): boolean {
  return a.checksum && b.checksum ? a.checksum === b.checksum : a.sample === b.sample;
}

/**
 * The write that an object's content stems from. Only a write sends an event, so an event that has the object's
 * present tag proves one, even of the same content.
 */
export async function recordContent(
  records: Location,
  store: ObjectStore,
  object: ObjectInfo,
  eventEtag: string | undefined,
): Promise<ContentRecord> {
  const { key, etag } = object;
  const folder = child(records, digest(store.uri(key)));
  let content: Omit<ContentRecord, 'etag'> | undefined;
  for (;;) {
    const listed = await listAll(folder.store, folderPrefix(folder.key));
    const count = Math.max(0, ...listed.map((each) => Number(/(\d+)\.json$/.exec(each.key)?.[1] ?? 0)));
    const last =
      count > 0 ? await getRecord<ContentRecord>(child(folder, `${count}.json`), RECORD_VERSION) : undefined;
    if (last?.etag === etag) return last;
    content ??= await hashContent(store, object);
    if (last && eventEtag !== etag && sameContent(last, content)) return last;
    // A slow caller must not record its write after a later one.
    if ((await store.head(key))?.etag !== etag) throw changed(store.uri(key));
    const record = { etag, modified: object.modified, ...content };
    if (await createRecord(child(folder, `${count + 1}.json`), RECORD_VERSION, record)) return record;
  }
}
