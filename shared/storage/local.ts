import { randomUUID } from 'node:crypto';
import {
  type BigIntStats,
  closeSync,
  constants,
  fsync,
  linkSync,
  mkdirSync,
  openSync,
  renameSync,
  statSync,
} from 'node:fs';
import { copyFile, open, readdir, rm, rmdir, unlink, writeFile } from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { ConfigurationError, ReadError, WriteError, codeOf, messageOf } from '../errors.js';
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

/** Marks a file that `put` has not finished. Hidden, so other readers skip it too. */
const UNFINISHED = '.lakestep-unfinished-';

function isMissing(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
}

/** The tag of a local file: it changes whenever the file is written. */
export function fileTag(stats: BigIntStats): string {
  return `${stats.ino}-${stats.size}-${stats.mtimeNs}`;
}

/** Gives `source` a second name, and copies only where the file system cannot do that. */
export async function linkOrCopy(source: string, target: string): Promise<void> {
  try {
    linkSync(source, target);
  } catch {
    await copyFile(source, target, constants.COPYFILE_FICLONE);
  }
}

const flushDescriptor = promisify(fsync);

async function flush(path: string, mode: string): Promise<void> {
  const descriptor = openSync(path, mode);
  await flushDescriptor(descriptor).finally(() => closeSync(descriptor));
}

/**
 * A folder of this machine as a store. Put-if-absent is a hard link, which fails if the name exists.
 * Calls that only touch names are synchronous: through the thread pool they are several times slower.
 */
export class LocalStore implements ObjectStore {
  private readonly root: string;

  constructor(root: string) {
    this.root = resolve(root);
  }

  uri(key: string): string {
    return join(this.root, key);
  }

  localPath(key: string): string {
    const path = join(this.root, key);
    if (path !== this.root && !path.startsWith(this.root.endsWith(sep) ? this.root : this.root + sep)) {
      throw new ConfigurationError(`Path "${key}" is outside ${this.root}.`);
    }
    return path;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const stats = this.stat(key);
    return stats?.isFile() ? infoOf(key, stats) : undefined;
  }

  async get(key: string, { range, etag }: GetOptions = {}): Promise<Readable> {
    const handle = await open(this.localPath(key)).catch((error: unknown) => {
      throw isMissing(error) ? notFound(this.uri(key), error) : this.unreadable(key, error);
    });
    const stats = await handle.stat({ bigint: true });
    const stale = etag !== undefined && etag !== fileTag(stats);
    if (stats.isFile() && !stale && (!range || range.end > range.start)) {
      const highWaterMark = Math.min(1 << 20, Number(stats.size) + 1);
      return handle.createReadStream({ start: range?.start, end: range && range.end - 1, highWaterMark });
    }
    await handle.close();
    if (!stats.isFile()) throw notFound(this.uri(key));
    if (stale) throw changed(this.uri(key));
    return Readable.from([]);
  }

  async put(key: string, body: PutBody, { createOnly = false } = {}): Promise<boolean> {
    const path = this.localPath(key);
    const draft = join(dirname(path), UNFINISHED + randomUUID());
    let moved = false;
    try {
      await writeDraft(draft, body);
      await flush(draft, 'r+');
      (createOnly ? linkSync : renameSync)(draft, path);
      moved = !createOnly;
      // Windows cannot open a folder to flush it.
      if (process.platform !== 'win32') await flush(dirname(path), 'r');
      return true;
    } catch (error) {
      if (createOnly && codeOf(error) === 'EEXIST' && this.stat(key)) return false;
      throw new WriteError(`Cannot write ${path}: ${messageOf(error)}`, {
        cause: error,
        context: { file: path },
      });
    } finally {
      if (!moved) await unlink(draft).catch(() => undefined);
    }
  }

  async *list(prefix: string, options: ListOptions = {}): AsyncIterable<ObjectInfo> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    const entries = await readdir(this.localPath(folder), { withFileTypes: true }).catch((error: unknown) => {
      if (isMissing(error)) return [];
      throw this.unreadable(folder, error);
    });
    const { startAfter = '', shallow = false } = options;
    const keys = entries
      .filter((entry) => !entry.name.startsWith(UNFINISHED) && (folder + entry.name).startsWith(prefix))
      .map((entry) => {
        const key = folder + entry.name;
        const isFolder = entry.isSymbolicLink() ? this.stat(key)?.isDirectory() : entry.isDirectory();
        return isFolder ? `${key}/` : key;
      })
      .filter((key) => (key.endsWith('/') ? !shallow : compareUtf8(key, startAfter) > 0))
      .sort(compareUtf8);
    for (const key of keys) {
      if (key.endsWith('/')) {
        yield* this.list(key, options);
        continue;
      }
      const stats = this.stat(key);
      if (stats?.isFile()) yield infoOf(key, stats);
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      if (this.stat(key)?.isFile()) await rm(this.localPath(key), { force: true });
    }
    // An object store has no empty folders, so leave none.
    for (const start of new Set(keys.map((key) => dirname(this.localPath(key))))) {
      let folder = start;
      while (
        folder.length > this.root.length &&
        (await rmdir(folder).then(
          () => true,
          () => false,
        ))
      ) {
        folder = dirname(folder);
      }
    }
  }

  /** The file is first moved aside, so that one which has just replaced it is seen, and put back. */
  async deleteVersion({ key, etag }: Pick<ObjectInfo, 'key' | 'etag'>): Promise<boolean> {
    if ((await this.head(key))?.etag !== etag) return false;
    const path = this.localPath(key);
    const aside = join(dirname(path), UNFINISHED + randomUUID());
    try {
      renameSync(path, aside);
    } catch (error) {
      if (isMissing(error)) return false;
      throw new WriteError(`Cannot delete ${path}: ${messageOf(error)}`, {
        cause: error,
        context: { file: path },
      });
    }
    const isSame = fileTag(statSync(aside, { bigint: true })) === etag;
    if (isSame) await unlink(aside);
    else renameSync(aside, path);
    return isSame;
  }

  private stat(key: string): BigIntStats | undefined {
    const path = this.localPath(key);
    try {
      return statSync(path, { bigint: true, throwIfNoEntry: false });
    } catch (error) {
      if (isMissing(error)) return undefined;
      throw this.unreadable(key, error);
    }
  }

  private unreadable(key: string, cause: unknown): ReadError {
    const file = this.uri(key);
    return new ReadError(`Cannot read ${file}: ${messageOf(cause)}`, { cause, context: { file } });
  }
}

async function writeDraft(draft: string, body: PutBody, attempts = 3): Promise<void> {
  try {
    mkdirSync(dirname(draft), { recursive: true });
    await (body instanceof Uint8Array ? writeFile(draft, body) : linkOrCopy(body.file, draft));
  } catch (error) {
    // A concurrent delete can remove the folder while it is still empty.
    if (codeOf(error) !== 'ENOENT' || attempts === 1) throw error;
    await writeDraft(draft, body, attempts - 1);
  }
}

function infoOf(key: string, stats: BigIntStats): ObjectInfo {
  return { key, size: Number(stats.size), modified: Number(stats.mtimeMs), etag: fileTag(stats) };
}
