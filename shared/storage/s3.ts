import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  paginateListObjectsV2,
  PutObjectCommand,
  S3Client,
  type S3ClientConfig,
  S3ServiceException,
} from '@aws-sdk/client-s3';
import { quietAwsSdk } from '../aws-sdk.js';
import { backoffMs } from '../backoff.js';
import { type LakestepError, messageOf } from '../errors.js';
import { chunks } from '../grouping.js';
import { guardedStream, STALL_TIMEOUT_MS } from './guarded-stream.js';
import {
  changed,
  folderPrefix,
  type GetOptions,
  type ListOptions,
  notFound,
  type ObjectInfo,
  type ObjectStore,
  type PutBody,
} from './object-store.js';
import { storageFailure, type StorageVerb } from './storage-failure.js';

const PART_BYTES = 8 << 20;
const MAX_PARTS = 10_000;
const DELETE_BATCH = 1000;
const CONFLICT_ATTEMPTS = 6;

export interface S3Settings {
  bucket: string;
  /** Keys of this store lie under this folder of the bucket. */
  prefix?: string;
  region?: string;
  endpoint?: string;
  credentials?: S3ClientConfig['credentials'];
  stallMs?: number;
}

function statusOf(error: unknown): number | undefined {
  return error instanceof S3ServiceException ? error.$metadata.httpStatusCode : undefined;
}

export class S3Store implements ObjectStore {
  private readonly client: S3Client;
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly stallMs: number;

  constructor({
    bucket,
    prefix = '',
    region,
    endpoint,
    credentials,
    stallMs = STALL_TIMEOUT_MS,
  }: S3Settings) {
    this.bucket = bucket;
    this.prefix = folderPrefix(prefix);
    this.stallMs = stallMs;
    const { env } = process;
    const compatible = Boolean(endpoint ?? env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL);
    quietAwsSdk();
    this.client = new S3Client({
      region: region ?? env.AWS_REGION ?? env.AWS_DEFAULT_REGION ?? 'us-east-1',
      followRegionRedirects: true,
      endpoint,
      credentials,
      maxAttempts: 5,
      requestHandler: { connectionTimeout: 10_000, socketTimeout: stallMs },
      // Compatible servers have no bucket host names, and some reject the SDK's default checksums.
      ...(compatible && {
        forcePathStyle: true,
        requestChecksumCalculation: 'WHEN_REQUIRED',
        responseChecksumValidation: 'WHEN_REQUIRED',
      }),
    });
  }

  uri(key: string): string {
    return `s3://${this.bucket}/${this.prefix}${key}`;
  }

  async head(key: string, { versionId }: { versionId?: string } = {}): Promise<ObjectInfo | undefined> {
    try {
      const found = await this.client.send(
        new HeadObjectCommand({ ...this.address(key), VersionId: versionId }),
      );
      const info = infoOf(key, found.ContentLength, found);
      return found.VersionId && found.VersionId !== 'null' ? { ...info, versionId: found.VersionId } : info;
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw this.failure('read', key, error);
    }
  }

  async get(key: string, { range, etag, versionId }: GetOptions = {}): Promise<Readable> {
    if (range && range.end <= range.start) return Readable.from([]);
    try {
      const { Body, ContentLength } = await this.client.send(
        new GetObjectCommand({
          ...this.address(key),
          VersionId: versionId,
          IfMatch: etag === undefined ? undefined : `"${etag}"`,
          Range: range && `bytes=${range.start}-${range.end - 1}`,
        }),
      );
      if (!(Body instanceof Readable)) throw new Error('the response has no body');
      return guardedStream(Body, this.uri(key), ContentLength, this.stallMs);
    } catch (error) {
      if (statusOf(error) === 412) throw changed(this.uri(key));
      if (statusOf(error) === 416) return Readable.from([]);
      const noBucket = error instanceof Error && error.name === 'NoSuchBucket';
      throw statusOf(error) === 404 && !noBucket
        ? notFound(this.uri(key), error)
        : this.failure('read', key, error);
    }
  }

  async put(key: string, body: PutBody, { createOnly = false } = {}): Promise<boolean> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.upload(key, body, createOnly);
        return true;
      } catch (error) {
        if (createOnly && statusOf(error) === 412) return false;
        // 409 says that another conditional write of this key is in flight, not that it won.
        if (statusOf(error) !== 409 || attempt === CONFLICT_ATTEMPTS) throw this.failure('write', key, error);
        await sleep(backoffMs({ first: 100, jitter: 1 }, attempt));
      }
    }
  }

  async *list(prefix: string, { startAfter, shallow }: ListOptions = {}): AsyncIterable<ObjectInfo> {
    const request = {
      Bucket: this.bucket,
      Prefix: this.prefix + prefix,
      StartAfter: startAfter ? this.prefix + startAfter : undefined,
      Delimiter: shallow ? '/' : undefined,
    };
    try {
      for await (const page of paginateListObjectsV2({ client: this.client }, request)) {
        for (const object of page.Contents ?? []) {
          // Consoles make a "folder" by storing an empty object whose key ends in a slash.
          if (object.Key?.endsWith('/') === false) {
            yield infoOf(object.Key.slice(this.prefix.length), object.Size, object);
          }
        }
      }
    } catch (error) {
      throw this.failure('list', prefix, error);
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const batch of chunks(keys, DELETE_BATCH)) {
      const Objects = batch.map((key) => ({ Key: this.prefix + key }));
      try {
        const command = new DeleteObjectsCommand({ Bucket: this.bucket, Delete: { Objects, Quiet: true } });
        const [refused] = (await this.client.send(command)).Errors ?? [];
        if (refused) throw new Error(`${refused.Key}: ${refused.Message}`);
      } catch (error) {
        throw this.failure('delete', batch[0] ?? '', error);
      }
    }
  }

  /** The tag is looked at first too, since some compatible servers ignore `If-Match` on a delete. */
  async deleteVersion({ key, etag }: Pick<ObjectInfo, 'key' | 'etag'>): Promise<boolean> {
    if ((await this.head(key))?.etag !== etag) return false;
    try {
      await this.client.send(new DeleteObjectCommand({ ...this.address(key), IfMatch: `"${etag}"` }));
      return true;
    } catch (error) {
      if ([404, 409, 412].includes(statusOf(error) ?? 0)) return false;
      throw this.failure('delete', key, error);
    }
  }

  private async upload(key: string, body: PutBody, createOnly: boolean): Promise<void> {
    const params = { ...this.address(key), IfNoneMatch: createOnly ? '*' : undefined };
    const size = body instanceof Uint8Array ? body.length : (await stat(body.file)).size;
    if (body instanceof Uint8Array || size <= PART_BYTES) {
      // The SDK can retry bytes, but not a stream.
      const Body = body instanceof Uint8Array ? body : await readFile(body.file);
      await this.client.send(new PutObjectCommand({ ...params, Body }));
      return;
    }
    const { Upload } = await import('@aws-sdk/lib-storage');
    await new Upload({
      client: this.client,
      params: { ...params, Body: createReadStream(body.file) },
      partSize: Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS)),
      queueSize: 2,
    }).done();
  }

  private address(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.prefix + key };
  }

  private failure(verb: StorageVerb, key: string, cause: unknown): LakestepError {
    const status = statusOf(cause);
    const signedOut = cause instanceof Error && /^Credentials/.test(cause.name);
    const reason = status === undefined ? messageOf(cause) : `${String(cause)} (HTTP ${status})`;
    return storageFailure(verb, this.uri(key), { reason, status, signedOut, cause });
  }
}

function infoOf(
  key: string,
  size: number | undefined,
  object: { ETag?: string; LastModified?: Date },
): ObjectInfo {
  const etag = (object.ETag ?? '').replaceAll('"', '');
  return { key, size: size ?? 0, modified: object.LastModified?.getTime() ?? 0, etag };
}
