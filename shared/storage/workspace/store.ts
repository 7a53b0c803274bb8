import { Readable } from 'node:stream';
import pMap from 'p-map';
import { guardedStream } from '../guarded-stream.js';
import {
  type GetOptions,
  type ListOptions,
  type ObjectInfo,
  type ObjectStore,
  type PutBody,
  STORAGE_CONCURRENCY,
  changed,
  compareUtf8,
  folderPrefix,
  notFound,
} from '../object-store.js';
import type { Workspace } from './client.js';
import { type Entry, type FileSystem, dbfs, volumes } from './file-systems.js';

/** A workspace's files as a store. Neither API has tags, so size and time to the second stand for one. */
export class WorkspaceStore implements ObjectStore {
  private readonly root: string;

  constructor(
    private readonly workspace: Workspace,
    prefix: string,
  ) {
    this.root = `/${folderPrefix(prefix)}`;
  }

  uri(key: string): string {
    return `dbfs:${this.root}${key}`;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const entry = await this.files(key).stat(this.root + key);
    return entry && !entry.folder ? infoOf(key, entry) : undefined;
  }

  async get(key: string, { range, etag }: GetOptions = {}): Promise<Readable> {
    const info = await this.head(key);
    if (!info) throw notFound(this.uri(key));
    if (etag !== undefined && etag !== info.etag) throw changed(this.uri(key));
    const [start, end] = [range?.start ?? 0, Math.min(range?.end ?? Infinity, info.size)];
    if (end <= start) return Readable.from([]);
    return guardedStream(await this.files(key).read(this.root + key, start, end), this.uri(key), end - start);
  }

  put(key: string, body: PutBody, { createOnly = false } = {}): Promise<boolean> {
    return this.files(key).write(this.root + key, body, !createOnly);
  }

  async *list(prefix: string, options: ListOptions = {}): AsyncIterable<ObjectInfo> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    const entries = (await this.files(folder).entries((this.root + folder).replace(/(.)\/$/, '$1')))
      .map((entry) => ({ ...entry, key: entry.path.slice(this.root.length) + (entry.folder ? '/' : '') }))
      .filter(({ key }) => key.startsWith(prefix) && !key.includes('.lakestep-unfinished-'))
      .sort((a, b) => compareUtf8(a.key, b.key));
    for (const entry of entries) {
      if (entry.folder && !options.shallow) yield* this.list(entry.key, options);
      else if (!entry.folder && compareUtf8(entry.key, options.startAfter ?? '') > 0)
        yield infoOf(entry.key, entry);
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    await pMap(keys, (key) => this.files(key).remove(this.root + key), { concurrency: STORAGE_CONCURRENCY });
  }

  /** Neither API has a conditional delete, so a write between the two requests is lost. */
  async deleteVersion({ key, etag }: Pick<ObjectInfo, 'key' | 'etag'>): Promise<boolean> {
    if ((await this.head(key))?.etag !== etag) return false;
    await this.delete([key]);
    return true;
  }

  private files(key: string): FileSystem {
    return (this.root + key).startsWith('/Volumes/') ? volumes(this.workspace) : dbfs(this.workspace);
  }
}

function infoOf(key: string, { size, modified }: Entry): ObjectInfo {
  return { key, size, modified, etag: `${size}-${Math.floor(modified / 1000)}` };
}
