import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { ConfigurationError, ReadError, codeOf } from '../errors.js';

/** One version of one object. */
export interface ObjectInfo {
  key: string;
  size: number;
  /** Milliseconds since the epoch. */
  modified: number;
  /** Changes whenever the content does. */
  etag: string;
  /** Only on stores that keep old versions. */
  versionId?: string;
  /** The same for the same content, on stores whose tag also changes with a second upload or with metadata. */
  checksum?: string;
  /** On stores where a change of metadata moves `etag` and `modified`, with no new version. */
  tagFollowsMetadata?: boolean;
}

/** An `ObjectInfo.checksum`, where the store knows the content's MD5. */
export function checksumOf(md5: string | undefined, size: number): string | undefined {
  return md5 ? `${md5}/${size}` : undefined;
}

export interface GetOptions {
  /** `end` is exclusive. */
  range?: { start: number; end: number };
  /** Fail with `OBJECT_CHANGED` unless the object still has this tag. */
  etag?: string;
  versionId?: string;
}

export interface ListOptions {
  /** Only keys that sort after this one. */
  startAfter?: string;
  /** Leave out keys that have a further `/` after the prefix. */
  shallow?: boolean;
}

/** Bytes, or a local file that the caller will not change again. */
export type PutBody = Uint8Array | { file: string };

/** All that lakestep needs of storage. Keys use `/` and are taken literally. */
export interface ObjectStore {
  /** The full address of a key, for messages and for other engines. It holds no secret. */
  uri(key: string): string;
  head(key: string, options?: { versionId?: string }): Promise<ObjectInfo | undefined>;
  /** Fails with `OBJECT_NOT_FOUND`. A stream that ends early errors; it is never just short. */
  get(key: string, options?: GetOptions): Promise<Readable>;
  /** Atomic. With `createOnly`, returns false and changes nothing when the key exists. */
  put(key: string, body: PutBody, options?: { createOnly?: boolean }): Promise<boolean>;
  /** Objects whose key starts with `prefix`, in UTF-8 order of their keys. Never folders. */
  list(prefix: string, options?: ListOptions): AsyncIterable<ObjectInfo>;
  /** A missing key is no error. */
  delete(keys: readonly string[]): Promise<void>;
  /** Deletes an object only if it still has this tag. Returns false if it has another, or is gone. */
  deleteVersion(object: Pick<ObjectInfo, 'key' | 'etag'>): Promise<boolean>;
  /** The object's file, on stores that are a folder of this machine. */
  localPath?(key: string): string;
}

/** An object or a folder in a store. The key has no slash at either end. */
export interface Location {
  store: ObjectStore;
  key: string;
}

/** How many storage requests one step keeps in flight. */
export const STORAGE_CONCURRENCY = 16;

export function joinKey(...parts: string[]): string {
  return parts
    .map((part) => part.replace(/^\/+|\/+$/g, ''))
    .filter(Boolean)
    .join('/');
}

/** Normalises a path that a user wrote, which must stay inside its connection. */
export function keyOfPath(path: string): string {
  const segments = path.split('/').filter((segment) => segment !== '' && segment !== '.');
  if (segments.includes('..')) {
    throw new ConfigurationError(`Path "${path}" leaves its connection. Remove the "..".`);
  }
  return segments.join('/');
}

/** The prefix that lists what is inside a folder. */
export function folderPrefix(key: string): string {
  return key === '' ? '' : `${key}/`;
}

export function child({ store, key }: Location, ...parts: string[]): Location {
  return { store, key: joinKey(key, ...parts) };
}

export function uriOf({ store, key }: Location): string {
  return store.uri(key);
}

/** Orders text by UTF-8 bytes, as object stores and Parquet do and JavaScript does not. */
export function compareUtf8(a: string, b: string): number {
  // The two orders differ only from the surrogates up.
  if (/[\ud800-\uffff]/.test(a)) return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return a < b ? -1 : a > b ? 1 : 0;
}

export function notFound(uri: string, cause?: unknown): ReadError {
  return new ReadError(`${uri} does not exist.`, { code: 'OBJECT_NOT_FOUND', cause, context: { file: uri } });
}

export function changed(uri: string): ReadError {
  return new ReadError(`${uri} changed while it was being read. Run again to read its new content.`, {
    code: 'OBJECT_CHANGED',
    retryable: true,
    context: { file: uri },
  });
}

export async function getBytes(store: ObjectStore, key: string, options?: GetOptions): Promise<Buffer> {
  return buffer(await store.get(key, options));
}

export async function getBytesIfPresent(store: ObjectStore, key: string): Promise<Buffer | undefined> {
  try {
    return await getBytes(store, key);
  } catch (error) {
    if (codeOf(error) === 'OBJECT_NOT_FOUND') return undefined;
    throw error;
  }
}

export async function listAll(
  store: ObjectStore,
  prefix: string,
  options?: ListOptions,
): Promise<ObjectInfo[]> {
  const objects: ObjectInfo[] = [];
  for await (const object of store.list(prefix, options)) objects.push(object);
  return objects;
}
