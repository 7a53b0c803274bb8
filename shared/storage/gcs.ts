// Cloud Storage through its JSON API. An object's generation serves as its tag and as its version.
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { Readable } from 'node:stream';
import pMap from 'p-map';
import * as z from 'zod';
import { type LakestepError, messageOf } from '../errors.js';
import { GoogleApi, type GoogleRequest, googleStatus } from '../secrets/google-api.js';
import { STALL_TIMEOUT_MS, guardedStream } from './guarded-stream.js';
import {
  type GetOptions,
  type ListOptions,
  type ObjectInfo,
  type ObjectStore,
  type PutBody,
  STORAGE_CONCURRENCY,
  changed,
  checksumOf,
  folderPrefix,
  notFound,
} from './object-store.js';
import { type StorageVerb, storageFailure } from './storage-failure.js';

const resource = z.object({
  name: z.string(),
  size: z.coerce.number().default(0),
  generation: z.string(),
  /** Of this generation. `updated` would also move with a change of metadata. */
  timeCreated: z.string(),
  md5Hash: z.string().optional(),
});
const page = z.object({ items: z.array(resource).default([]), nextPageToken: z.string().optional() });
const FIELDS = Object.keys(resource.shape).join(',');

export interface GcsSettings {
  bucket: string;
  /** Keys of this store lie under this folder of the bucket. */
  prefix?: string;
  endpoint?: string;
  /** A service account's JSON key. */
  key?: string;
  stallMs?: number;
}

/** Metadata and content in one request, which takes effect whole or not at all. */
async function multipart(name: string, content: PutBody): Promise<Pick<GoogleRequest, 'headers' | 'body'>> {
  const boundary = randomUUID();
  const part = (type: string): string => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
  const before = Buffer.from(
    `${part('application/json; charset=UTF-8')}${JSON.stringify({ name })}\r\n${part('application/octet-stream')}`,
  );
  const after = Buffer.from(`\r\n--${boundary}--`);
  const size = content instanceof Uint8Array ? content.length : (await stat(content.file)).size;
  return {
    headers: { 'content-type': `multipart/related; boundary=${boundary}` },
    body: {
      size: before.length + size + after.length,
      async *open() {
        yield before;
        yield* content instanceof Uint8Array ? [content] : createReadStream(content.file);
        yield after;
      },
    },
  };
}

export class GcsStore implements ObjectStore {
  private readonly api: GoogleApi;
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly objects: string;
  private readonly stallMs: number;

  constructor({ bucket, prefix = '', endpoint, key, stallMs = STALL_TIMEOUT_MS }: GcsSettings) {
    this.api = new GoogleApi(endpoint ?? 'https://storage.googleapis.com', key, stallMs);
    this.bucket = bucket;
    this.prefix = folderPrefix(prefix);
    this.objects = `/storage/v1/b/${encodeURIComponent(bucket)}/o`;
    this.stallMs = stallMs;
  }

  uri(key: string): string {
    return `gs://${this.bucket}/${this.prefix}${key}`;
  }

  /** A bucket without versioning has dropped a replaced generation. The live one then stands for it. */
  async head(key: string, { versionId }: { versionId?: string } = {}): Promise<ObjectInfo | undefined> {
    if (key === '') return undefined;
    try {
      const query = { generation: versionId, fields: FIELDS };
      return { ...this.infoOf(await this.api.json({ path: this.path(key), query }, resource)), versionId };
    } catch (error) {
      if (googleStatus(error) !== 404) throw this.failure('read', key, error);
      return versionId === undefined ? undefined : this.head(key);
    }
  }

  async get(key: string, { range, etag, versionId }: GetOptions = {}): Promise<Readable> {
    if (range && range.end <= range.start) return Readable.from([]);
    let status: number | undefined;
    try {
      const response = await this.api.send({
        path: this.path(key),
        query: { alt: 'media', generation: versionId, ifGenerationMatch: versionId ? undefined : etag },
        // Without gzip here, an object stored with that encoding comes unpacked, and a range is ignored.
        headers: {
          'accept-encoding': 'gzip',
          ...(range && { range: `bytes=${range.start}-${range.end - 1}` }),
        },
      });
      const { 'content-length': length, 'x-goog-generation': generation } = response.headers;
      // From here on the guard keeps the clock, which a slow consumer does not run down.
      response.setTimeout(0);
      if (etag === undefined || generation === undefined || generation === etag)
        return guardedStream(response, this.uri(key), length ? Number(length) : undefined, this.stallMs);
      response.destroy();
      status = 412;
    } catch (error) {
      status = googleStatus(error);
      if (status !== 404 && status !== 412 && status !== 416) throw this.failure('read', key, error);
    }
    if (status === 416) return Readable.from([]);
    const replaced = status === 412 || (versionId !== undefined && (await this.head(key)));
    throw replaced ? changed(this.uri(key)) : notFound(this.uri(key));
  }

  async put(key: string, body: PutBody, { createOnly = false } = {}): Promise<boolean> {
    const name = this.prefix + key;
    try {
      await this.api.json(
        {
          method: 'POST',
          path: `/upload${this.objects}`,
          query: { uploadType: 'multipart', name, ifGenerationMatch: createOnly ? '0' : undefined },
          ...(await multipart(name, body)),
        },
        resource,
      );
      return true;
    } catch (error) {
      if (createOnly && googleStatus(error) === 412) return false;
      throw this.failure('write', key, error);
    }
  }

  async *list(prefix: string, { startAfter, shallow }: ListOptions = {}): AsyncIterable<ObjectInfo> {
    const query = {
      prefix: this.prefix + prefix,
      startOffset: startAfter ? this.prefix + startAfter : undefined,
      delimiter: shallow ? '/' : undefined,
      fields: `nextPageToken,items(${FIELDS})`,
    };
    let pageToken: string | undefined;
    do {
      const { items, nextPageToken } = await this.api
        .json({ path: this.objects, query: { ...query, pageToken } }, page)
        .catch((error: unknown) => {
          throw this.failure('list', prefix, error);
        });
      // The offset is inclusive, and the console makes a "folder" as an object whose name ends in a slash.
      for (const item of items)
        if (item.name !== query.startOffset && !item.name.endsWith('/')) yield this.infoOf(item);
      pageToken = nextPageToken;
    } while (pageToken);
  }

  async delete(keys: readonly string[]): Promise<void> {
    const remove = async (key: string): Promise<void> => {
      try {
        (await this.api.send({ method: 'DELETE', path: this.path(key) })).resume();
      } catch (error) {
        if (googleStatus(error) !== 404) throw this.failure('delete', key, error);
      }
    };
    await pMap(keys, remove, { concurrency: STORAGE_CONCURRENCY });
  }

  /** The tag is looked at first too, since emulators ignore the condition. */
  async deleteVersion({ key, etag }: Pick<ObjectInfo, 'key' | 'etag'>): Promise<boolean> {
    if ((await this.head(key))?.etag !== etag) return false;
    try {
      (
        await this.api.send({ method: 'DELETE', path: this.path(key), query: { ifGenerationMatch: etag } })
      ).resume();
      return true;
    } catch (error) {
      if ([404, 412].includes(googleStatus(error) ?? 0)) return false;
      throw this.failure('delete', key, error);
    }
  }

  private path(key: string): string {
    return `${this.objects}/${encodeURIComponent(this.prefix + key)}`;
  }

  private infoOf({ name, size, generation, timeCreated, md5Hash }: z.output<typeof resource>): ObjectInfo {
    const key = name.slice(this.prefix.length);
    return {
      key,
      size,
      modified: Date.parse(timeCreated),
      etag: generation,
      checksum: checksumOf(md5Hash, size),
    };
  }

  private failure(verb: StorageVerb, key: string, cause: unknown): LakestepError {
    return storageFailure(verb, this.uri(key), {
      reason: messageOf(cause),
      status: googleStatus(cause),
      cause,
    });
  }
}
