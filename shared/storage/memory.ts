import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { Readable } from 'node:stream';
import {
  type GetOptions,
  type ListOptions,
  type ObjectInfo,
  type ObjectStore,
  type PutBody,
  changed,
  compareUtf8,
  notFound,
} from './object-store.js';

/** A store that lives as long as the process. */
export class MemoryStore implements ObjectStore {
  private readonly objects = new Map<string, { info: ObjectInfo; bytes: Buffer }>();

  constructor(private readonly name = 'memory') {}

  uri(key: string): string {
    return `memory://${this.name}/${key}`;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    return this.objects.get(key)?.info;
  }

  async get(key: string, { range, etag }: GetOptions = {}): Promise<Readable> {
    const object = this.objects.get(key);
    if (!object) throw notFound(this.uri(key));
    if (etag !== undefined && etag !== object.info.etag) throw changed(this.uri(key));
    return Readable.from(object.bytes.subarray(range?.start, range?.end));
  }

  async put(key: string, body: PutBody, { createOnly = false } = {}): Promise<boolean> {
    const bytes = body instanceof Uint8Array ? Buffer.from(body) : await readFile(body.file);
    if (createOnly && this.objects.has(key)) return false;
    const etag = createHash('sha256').update(bytes).digest('hex');
    this.objects.set(key, { info: { key, size: bytes.length, modified: Date.now(), etag }, bytes });
    return true;
  }

  async *list(
    prefix: string,
    { startAfter = '', shallow = false }: ListOptions = {},
  ): AsyncIterable<ObjectInfo> {
    yield* [...this.objects.values()]
      .map((object) => object.info)
      .filter(({ key }) => key.startsWith(prefix) && compareUtf8(key, startAfter) > 0)
      .filter(({ key }) => !shallow || !key.includes('/', prefix.length))
      .sort((a, b) => compareUtf8(a.key, b.key));
  }

  async deleteVersion({ key, etag }: Pick<ObjectInfo, 'key' | 'etag'>): Promise<boolean> {
    return this.objects.get(key)?.info.etag === etag && this.objects.delete(key);
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.objects.delete(key);
  }
}
