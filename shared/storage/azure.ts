// Blob Storage and ADLS Gen2, both through the Blob API, whose writes are atomic on either kind of account.
import { isIP } from 'node:net';
import { Readable } from 'node:stream';
import {
  AnonymousCredential,
  type BlobProperties,
  type BlockBlobClient,
  ContainerClient,
  type RequestPolicyFactory,
  StorageSharedKeyCredential,
  newPipeline,
} from '@azure/storage-blob';
import pMap from 'p-map';
import { type LakestepError, ReadError, codeOf, messageOf } from '../errors.js';
import { AZURE_SIGN_IN, azureStatus, isSignInFailure } from '../secrets/azure-identity.js';
import { azureContainer } from './azure-address.js';
import type { AzureAccess } from './azure-sign-in.js';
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
  compareUtf8,
  folderPrefix,
  notFound,
} from './object-store.js';
import { type StorageVerb, storageFailure } from './storage-failure.js';

const UPLOAD = { maxSingleShotSize: 32 << 20, blockSize: 8 << 20, concurrency: 4 };
/** The slowest upload that is not taken for a stall. */
const BYTES_A_SECOND = 100_000;
const STALL_ATTEMPTS = 3;

export interface AzureSettings extends AzureAccess {
  account: string;
  container: string;
  /** Keys of this store lie under this folder of the container. */
  prefix?: string;
  stallMs?: number;
}

function serviceUrl(account: string, endpoint = `https://${account}.blob.core.windows.net`): string {
  const url = new URL(endpoint.replace('.dfs.core.', '.blob.core.'));
  // An emulator has no host names, so its accounts are in the path.
  if (url.pathname === '/' && (isIP(url.hostname) || !url.hostname.includes('.'))) url.pathname = account;
  return url.href.replace(/\/$/, '');
}

/** An answer to HEAD has no body, so its code comes from a header. */
function errorCodeOf(error: unknown): string | undefined {
  const code: unknown = Reflect.get(Object(Reflect.get(Object(error), 'details')), 'errorCode');
  return typeof code === 'string' ? code : codeOf(error);
}

/** A hierarchical account shows each folder as an empty blob with this mark, and so does Hadoop on a flat one. */
function isFolder(metadata: Record<string, string> = {}): boolean {
  return Object.entries(metadata).some(
    ([name, value]) => /^hdi_isfolder$/i.test(name) && /^true$/i.test(value),
  );
}

function infoOf(
  key: string,
  blob: Partial<Pick<BlobProperties, 'contentLength' | 'lastModified' | 'etag' | 'contentMD5' | 'blobType'>>,
): ObjectInfo {
  const { contentLength: size = 0, lastModified, etag = '', contentMD5, blobType } = blob;
  // Other kinds of blob change in place, and keep the hash that they had.
  const md5 = blobType === 'BlockBlob' && contentMD5 ? Buffer.from(contentMD5).toString('base64') : undefined;
  const modified = lastModified?.getTime() ?? 0;
  return {
    key,
    size,
    modified,
    etag: etag.replaceAll('"', ''),
    checksum: checksumOf(md5, size),
    tagFollowsMetadata: true,
  };
}

/** The SDK sets no timeout of its own. This one ends with the response, or when a download begins. */
function stallPolicy(stallMs: number): RequestPolicyFactory {
  return {
    create: (next) => ({
      async sendRequest(request) {
        const limit = stallMs + (1000 * Number(request.headers.get('content-length') ?? 0)) / BYTES_A_SECOND;
        for (let attempt = 1; ; attempt++) {
          const abort = new AbortController();
          const timer = setTimeout(() => abort.abort(), limit);
          request.abortSignal = abort.signal;
          try {
            return await next.sendRequest(request);
          } catch (cause) {
            if (!abort.signal.aborted) throw cause;
            if (attempt === STALL_ATTEMPTS)
              throw new Error(`no answer came for ${stallMs / 1000} s`, { cause });
          } finally {
            clearTimeout(timer);
          }
        }
      },
    }),
  };
}

export class AzureStore implements ObjectStore {
  private readonly client: ContainerClient;
  private readonly base: string;
  private readonly prefix: string;
  private readonly stallMs: number;

  constructor({
    account,
    container,
    prefix = '',
    endpoint,
    credential,
    stallMs = STALL_TIMEOUT_MS,
  }: AzureSettings) {
    this.prefix = folderPrefix(prefix);
    this.base = `${azureContainer(account, container)}/${this.prefix}`;
    this.stallMs = stallMs;
    const signer =
      'key' in credential
        ? new StorageSharedKeyCredential(account, credential.key)
        : 'sas' in credential
          ? new AnonymousCredential()
          : credential;
    const pipeline = newPipeline(signer, { retryOptions: { maxTries: 5, retryDelayInMs: 200 } });
    pipeline.factories.push(stallPolicy(stallMs));
    const query = 'sas' in credential ? `?${credential.sas}` : '';
    this.client = new ContainerClient(`${serviceUrl(account, endpoint)}/${container}${query}`, pipeline);
  }

  uri(key: string): string {
    return this.base + key;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    if (key === '') return undefined;
    try {
      const blob = await this.blob(key).getProperties();
      if (isFolder(blob.metadata)) return undefined;
      // A hierarchical account announces a copy when it starts.
      if (blob.copyStatus !== 'pending') return infoOf(key, blob);
      throw new ReadError(`${this.uri(key)} is still being copied.`, {
        code: 'OBJECT_INCOMPLETE',
        retryable: true,
      });
    } catch (error) {
      if (azureStatus(error) === 404) return undefined;
      throw this.failure('read', key, error);
    }
  }

  async get(key: string, { range, etag }: GetOptions = {}): Promise<Readable> {
    if (range && range.end <= range.start) return Readable.from([]);
    try {
      const {
        readableStreamBody: body,
        contentLength,
        metadata,
      } = await this.blob(key).download(range?.start, range && range.end - range.start, {
        conditions: { ifMatch: etag === undefined ? undefined : `"${etag}"` },
        maxRetryRequests: 3,
      });
      if (!(body instanceof Readable)) throw new Error('the response has no body');
      if (!isFolder(metadata)) return guardedStream(body, this.uri(key), contentLength, this.stallMs);
      body.destroy();
      throw notFound(this.uri(key));
    } catch (error) {
      if (azureStatus(error) === 412) throw changed(this.uri(key));
      if (azureStatus(error) === 416) return Readable.from([]);
      throw azureStatus(error) === 404 && errorCodeOf(error) !== 'ContainerNotFound'
        ? notFound(this.uri(key), error)
        : this.failure('read', key, error);
    }
  }

  async put(key: string, body: PutBody, { createOnly = false } = {}): Promise<boolean> {
    const options = { ...UPLOAD, conditions: createOnly ? { ifNoneMatch: '*' } : {} };
    try {
      if (body instanceof Uint8Array) await this.blob(key).uploadData(body, options);
      else await this.blob(key).uploadFile(body.file, options);
      return true;
    } catch (error) {
      const code = errorCodeOf(error);
      // Azure says "it exists" in both ways. And the writer that wins discards the blocks that others have staged.
      const exists = code === 'BlobAlreadyExists' || azureStatus(error) === 412;
      if (createOnly && (exists || (code === 'InvalidBlockList' && (await this.head(key))))) return false;
      throw this.failure('write', key, error);
    }
  }

  /** A hierarchical account sorts "/" before every other character, so the whole listing is sorted here. */
  async *list(prefix: string, { startAfter = '', shallow }: ListOptions = {}): AsyncIterable<ObjectInfo> {
    const options = { prefix: this.prefix + prefix, includeMetadata: true };
    const objects: ObjectInfo[] = [];
    try {
      const blobs = shallow
        ? this.client.listBlobsByHierarchy('/', options)
        : this.client.listBlobsFlat(options);
      for await (const blob of blobs) {
        if (blob.name.endsWith('/') || !('properties' in blob)) continue;
        const key = blob.name.slice(this.prefix.length);
        if (!isFolder(blob.metadata) && compareUtf8(key, startAfter) > 0)
          objects.push(infoOf(key, blob.properties));
      }
    } catch (error) {
      throw this.failure('list', prefix, error);
    }
    yield* objects.sort((a, b) => compareUtf8(a.key, b.key));
  }

  async delete(keys: readonly string[]): Promise<void> {
    const remove = (key: string): Promise<unknown> =>
      this.blob(key)
        .delete()
        .catch((error: unknown) => {
          if (azureStatus(error) !== 404) throw this.failure('delete', key, error);
        });
    await pMap(keys, remove, { concurrency: STORAGE_CONCURRENCY });
  }

  async deleteVersion({ key, etag }: Pick<ObjectInfo, 'key' | 'etag'>): Promise<boolean> {
    try {
      await this.blob(key).delete({ conditions: { ifMatch: `"${etag}"` } });
      return true;
    } catch (error) {
      if ([404, 412].includes(azureStatus(error) ?? 0)) return false;
      throw this.failure('delete', key, error);
    }
  }

  private blob(key: string): BlockBlobClient {
    return this.client.getBlockBlobClient(this.prefix + key);
  }

  private failure(verb: StorageVerb, key: string, cause: unknown): LakestepError {
    const signedOut = isSignInFailure(cause);
    const status = azureStatus(cause);
    const said = [errorCodeOf(cause), messageOf(cause).split(/\r?\n/)[0]].filter(Boolean).join(': ');
    const reason = signedOut
      ? `${said} ${AZURE_SIGN_IN}`
      : status === undefined
        ? said
        : `${said} (HTTP ${status})`;
    return storageFailure(verb, this.uri(key), { reason, status, signedOut, cause });
  }
}
