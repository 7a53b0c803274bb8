// Unloads and exports put manifests and checksums beside their data. A file is taken for one only if both its name
// and its first bytes say so, since a ship's "manifest.csv" is data.
import { buffer } from 'node:stream/consumers';
import pMap from 'p-map';
import type { Logger } from '../log.js';
import { type ObjectInfo, type ObjectStore, STORAGE_CONCURRENCY } from './object-store.js';

const HEAD_BYTES = 4096;
const MANIFEST = /manifest(-summary|-files)?(\.json|\.csv|\.txt)?$|^symlink\.txt$/i;
/** A file of such a name is suspect even if its content is of no known kind. */
const BARE_MANIFEST = /^manifest(\.json)?$|\.manifest$/i;

const KINDS: readonly { kind: string; name: RegExp; content: RegExp }[] = [
  // Redshift.
  { kind: 'a manifest', name: MANIFEST, content: /^\s*\{\s*"entries"\s*:\s*\[\s*(\]|\{[^]*?"url"\s*:)/ },
  // DynamoDB's two, S3 Inventory, AWS cost reports and QuickSight.
  {
    kind: 'a manifest',
    name: MANIFEST,
    content:
      /^\s*\{[^]*"(exportArn|dataFileS3Key|destinationBucket|assemblyId|reportKeys|dataFiles|fileLocations)"\s*:/,
  },
  // Athena and Hive: an address on each line.
  { kind: 'a manifest', name: MANIFEST, content: /^([a-z][a-z\d]*:\/[^\r\n,]+(\r?\n|$))+[\w:/]*$/ },
  // RDS.
  {
    kind: 'the report of an export',
    name: /^export_(tables_)?info_.*\.json$/,
    content: /"(exportTaskIdentifier|perTableStatus)"\s*:/,
  },
  // Athena. Its content is binary.
  { kind: 'the metadata of a query', name: /(\.csv|\.txt|[\da-f]{12})\.metadata$/, content: /^/ },
  {
    kind: 'a checksum',
    name: /\.(md5|sha1|sha256|sha512|checksum)$|^(md5|sha\d+)sums$/i,
    content: /^([\da-f]{32,128}|[\w+/]{22}==)(\s|$)/i,
  },
];

const nameOf = (key: string): string => key.slice(key.lastIndexOf('/') + 1);

/** Whether a key, or a pattern for keys, ends in a name that side files have. */
export function hasSideFileName(key: string): boolean {
  const name = nameOf(key);
  return KINDS.some((each) => each.name.test(name));
}

type Candidate = Pick<ObjectInfo, 'key' | 'size' | 'etag' | 'versionId'>;

/** Whether an object only describes other files. The log then names it. */
export async function isSideFile(store: ObjectStore, object: Candidate, log: Logger): Promise<boolean> {
  const { key, size, etag, versionId } = object;
  if (size === 0 || !hasSideFileName(key)) return false;
  const range = { start: 0, end: Math.min(size, HEAD_BYTES) };
  const head = (await buffer(await store.get(key, { range, etag, versionId })))
    .toString()
    .replace(/^\ufeff/, '');
  const found = KINDS.find(({ name, content }) => name.test(nameOf(key)) && content.test(head));
  if (found) log.info(`${store.uri(key)} is ${found.kind}, not data, so it is skipped.`);
  else if (BARE_MANIFEST.test(nameOf(key)))
    log.warn(
      `${store.uri(key)} is named like a manifest, but is read as data. To leave it out, choose the files with a glob, or with the trigger's "suffix".`,
    );
  return found !== undefined;
}

/** The objects that hold data. If `path`, which found them, asks for side files by name, that is all of them. */
export async function withoutSideFiles<Item extends Candidate>(
  store: ObjectStore,
  path: string,
  objects: Item[],
  log: Logger,
): Promise<Item[]> {
  const named = objects.filter(({ key }) => hasSideFileName(key));
  // A folder may have such a name too, and that asks for nothing.
  const asked = hasSideFileName(path) && !objects.some(({ key }) => key.startsWith(`${path}/`));
  if (asked || named.length === 0) return objects;
  const found = await pMap(named, async (object) => ((await isSideFile(store, object, log)) ? object : []), {
    concurrency: STORAGE_CONCURRENCY,
  });
  const skipped = new Set<unknown>(found);
  return objects.filter((object) => !skipped.has(object));
}
