// <name>/versions/<version>.json is a version. It is written last and only if absent, so a version is
// whole or is not there, and never changes. Its files lie under <name>/files/<digest of their checksums>/.
import { mkdir, rename, rm } from 'node:fs/promises';
import { createReadStream, createWriteStream } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import pMap from 'p-map';
import * as z from 'zod';
import { digest, sha256 } from '../digest.js';
import { ConfigurationError, ConflictError, ReadError } from '../errors.js';
import {
  type Location,
  STORAGE_CONCURRENCY,
  child,
  folderPrefix,
  getBytesIfPresent,
  keyOfPath,
  listAll,
  uriOf,
} from '../storage/object-store.js';

const ENTRY_VERSION = 1;
const PLAIN_NAME = /^\w[\w.+-]{0,127}$/;

const entrySchema = z.object({
  format_version: z.literal(ENTRY_VERSION),
  name: z.string(),
  version: z.string(),
  type: z.string().optional(),
  createdAt: z.string(),
  metrics: z.record(z.string(), z.unknown()),
  folder: z.string(),
  files: z.array(z.object({ path: z.string(), size: z.number(), sha256: z.string() })),
  /** `identity` is the same for every repeat of the run. */
  run: z.object({
    project: z.string(),
    pipeline: z.string(),
    node: z.string(),
    id: z.string(),
    identity: z.string(),
  }),
  /** The tables that the run read on the way to this node, each at its version. */
  inputs: z.array(z.object({ node: z.string(), table: z.string(), version: z.number() })),
});

/** One version of a model. */
export type ModelVersion = z.output<typeof entrySchema>;

export interface NewVersion extends Pick<ModelVersion, 'name' | 'type' | 'metrics' | 'run' | 'inputs'> {
  /** By default the next whole number. */
  version?: string;
  /** Each file's name in the version, and its local copy. */
  files: { path: string; size: number; local: string }[];
}

function entryAt(registry: Location, name: string, version: string): Location {
  const odd = [name, version].find((each) => !PLAIN_NAME.test(each));
  if (odd !== undefined)
    throw new ConfigurationError(
      `"${odd}" cannot name a model or a version. Use letters, digits, "_", "." and "-".`,
    );
  return child(registry, name, 'versions', `${version}.json`);
}

async function readEntry(location: Location): Promise<ModelVersion | undefined> {
  const bytes = await getBytesIfPresent(location.store, location.key);
  if (!bytes) return undefined;
  try {
    return entrySchema.parse(JSON.parse(String(bytes)));
  } catch (cause) {
    throw new ReadError(`${uriOf(location)} is damaged, or needs a newer lakestep.`, { cause });
  }
}

/** All versions of one model or of all, oldest first. */
export async function listVersions(registry: Location, name?: string): Promise<ModelVersion[]> {
  const start = folderPrefix(registry.key);
  const objects = await listAll(
    registry.store,
    name === undefined ? start : `${start}${keyOfPath(name)}/versions/`,
  );
  const keys = objects
    .map(({ key }) => key)
    .filter((key) => /^[^/]+\/versions\/[^/]+\.json$/.test(key.slice(start.length)));
  const entries = await pMap(keys, (key) => readEntry({ store: registry.store, key }), {
    concurrency: STORAGE_CONCURRENCY,
  });
  return entries
    .filter((entry) => entry !== undefined)
    .sort(
      (a, b) =>
        a.createdAt.localeCompare(b.createdAt) || a.version.localeCompare(b.version, 'en', { numeric: true }),
    );
}

/** Saves a version. A repeat of the same run returns the version that it saved before. */
export async function saveVersion(
  registry: Location,
  { files: given, version: named, ...rest }: NewVersion,
): Promise<ModelVersion> {
  const isOwn = ({ run }: ModelVersion): boolean =>
    digest({ ...run, id: '' }) === digest({ ...rest.run, id: '' });
  const files = await pMap(
    given,
    async ({ path, size, local }) => ({ path, size, sha256: await sha256(createReadStream(local)) }),
    { concurrency: 4 },
  );
  const folder = `files/${digest(files)}`;
  for (let stored = false; ; stored = true) {
    const known = await listVersions(registry, rest.name);
    const earlier = known.find((each) => (named === undefined ? isOwn(each) : each.version === named));
    if (earlier && (isOwn(earlier) || earlier.folder === folder)) return earlier;
    if (earlier) {
      throw new ConflictError(
        `Model ${rest.name} already has a version ${named}, with other files. A version never changes: choose a new one.`,
        { code: 'VERSION_EXISTS', retryable: false },
      );
    }
    const version =
      named ??
      String(
        1 + Math.max(0, ...known.map((each) => (/^\d{1,15}$/.test(each.version) ? Number(each.version) : 0))),
      );
    const { store, key } = entryAt(registry, rest.name, version);
    const upload = ({ path, local }: NewVersion['files'][number]): Promise<boolean> =>
      store.put(child(registry, rest.name, folder, path).key, { file: local }, { createOnly: true });
    if (!stored) await pMap(given, upload, { concurrency: STORAGE_CONCURRENCY });
    const entry: ModelVersion = {
      format_version: ENTRY_VERSION,
      ...rest,
      version,
      createdAt: new Date().toISOString(),
      folder,
      files,
    };
    if (await store.put(key, Buffer.from(JSON.stringify(entry, null, 2)), { createOnly: true })) return entry;
  }
}

/** Downloads a version (by default the latest) into a folder. No file gets its name until all checksums hold. */
export async function fetchVersion(
  registry: Location,
  name: string,
  version: string | undefined,
  target: string,
): Promise<ModelVersion> {
  const entry =
    version === undefined
      ? (await listVersions(registry, name)).at(-1)
      : await readEntry(entryAt(registry, name, version));
  if (!entry)
    throw new ReadError(
      `${uriOf(registry)} has no model ${name}${version === undefined ? '' : ` of version ${version}`}.`,
      { code: 'SOURCE_NOT_FOUND' },
    );
  const files = entry.files.map((file) => ({
    ...file,
    local: join(resolve(target), keyOfPath(file.path.replaceAll('\\', '/'))),
  }));
  try {
    for (const { path, local, sha256: expected } of files) {
      await mkdir(dirname(local), { recursive: true });
      await pipeline(
        await registry.store.get(child(registry, name, keyOfPath(entry.folder), path).key),
        createWriteStream(`${local}.unfinished`),
      );
      if ((await sha256(createReadStream(`${local}.unfinished`))) !== expected) {
        throw new ReadError(`File ${path} of model ${name} ${entry.version} does not match its checksum.`, {
          code: 'CHECKSUM_MISMATCH',
        });
      }
    }
    for (const { local } of files) await rename(`${local}.unfinished`, local);
  } finally {
    for (const { local } of files) await rm(`${local}.unfinished`, { force: true });
  }
  return entry;
}
