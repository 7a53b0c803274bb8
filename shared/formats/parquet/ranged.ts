// Parquet files in parts: the row groups and columns that a read needs, in a sparse file whose footer lists no others.
import { createWriteStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import pMap from 'p-map';
import { pack } from '../../engine/temp-room.js';
import { ReadError, codeOf } from '../../errors.js';
import type { Column } from '../../schema/types.js';
import { type Filter, filterColumns } from '../../sql/filter.js';
import { STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import type { Fetched, FileLoader, Part } from '../read/load.js';
import { MAGIC, fetchFooter, withRowGroups } from './footer.js';
import { type Range, type RowGroup, coalesced, rowGroupsOf, ruledOut } from './row-groups.js';

const ATTEMPTS = 3;
/** Footers are kept in memory up to this much; the others are fetched again when their turn comes. */
const KEPT_FOOTER_BYTES = 32 << 20;

function withGroups<File>(part: Part<File>, groups: RowGroup[]): Part<File> {
  return { ...part, groups, size: groups.reduce((sum, { size }) => sum + size, 0) };
}

/** Fetches only what a read needs of its Parquet files. */
export class RangedFiles<File> {
  private readonly footers = new Map<File, Buffer>();
  private keptBytes = 0;
  private merged?: Promise<Column[] | undefined>;

  /** `wanted` are the only columns that the read touches, if that is known. */
  constructor(
    private readonly load: FileLoader<File>,
    private readonly wanted: readonly string[] | undefined,
    private readonly filter: Filter | undefined,
  ) {}

  /** The columns of all the files together, without their rows. Undefined if some footer does not do. */
  columns(): Promise<Column[] | undefined> {
    return (this.merged ??= this.load.columns ? Promise.resolve(this.load.columns) : this.fromFooters());
  }

  /** The same parts, with each whole file of at least `bytes` cut down to the chunks that are needed. */
  async narrow(parts: readonly Part<File>[], bytes: number): Promise<Part<File>[]> {
    const { load, filter } = this;
    const tested = [...new Set((filter ? filterColumns(filter) : []).map(([name = '']) => name))];
    const wanted = { columns: this.wanted, tested, storedAs: load.storedAs };
    const narrowed = await pMap(
      parts,
      async (part) => {
        const footer = !part.groups && part.size >= bytes && (await this.footerOf(part.file));
        const groups = footer && (await rowGroupsOf(load.engine, footer, part.size, wanted));
        return groups ? withGroups(part, groups) : part;
      },
      { concurrency: STORAGE_CONCURRENCY },
    );
    const judged = narrowed.flatMap(({ groups = [] }) => groups.filter((each) => each.statistics.length > 0));
    const columns = judged.length > 0 ? await this.columns() : undefined;
    if (!filter || !columns) return narrowed;
    const out = await ruledOut(load.engine, judged, filter, tested, columns);
    return narrowed.map((part) => {
      const gone = part.groups?.filter((group) => out.has(group)) ?? [];
      if (!part.groups || gone.length === 0) return part;
      const left = part.groups.filter((group) => !out.has(group));
      return { ...withGroups(part, left), skipped: gone };
    });
  }

  /** Cuts each part of over `bytes` between its row groups. */
  async split(parts: readonly Part<File>[], bytes: number): Promise<Part<File>[]> {
    return (await this.narrow(parts, bytes)).flatMap((part) =>
      part.groups?.length ? pack(part.groups, bytes).map((groups) => withGroups(part, groups)) : part,
    );
  }

  async fetch(parts: readonly Part<File>[]): Promise<Fetched<File>[]> {
    const start = async ({ file, groups }: Part<File>): Promise<Fetched<File>> => ({
      file,
      path: await (groups ? this.sparseFile(file, groups) : this.load.fetchWhole(file)),
      groups,
      ranges: groups && coalesced(groups.flatMap(({ ranges }) => ranges)),
    });
    const fetched = await pMap(parts, start, { concurrency: STORAGE_CONCURRENCY });
    const requests = fetched.flatMap((each) => (each.ranges ?? []).map((range) => ({ ...each, range })));
    await pMap(requests, ({ file, path, range }) => this.fill(file, path, range), {
      concurrency: STORAGE_CONCURRENCY,
    });
    return fetched;
  }

  private async footerOf(file: File): Promise<Buffer | undefined> {
    const footer = this.footers.get(file) ?? (await fetchFooter(this.load.store, this.load.objectOf(file)));
    if (footer && !this.footers.has(file) && (this.keptBytes += footer.length) <= KEPT_FOOTER_BYTES)
      this.footers.set(file, footer);
    return footer;
  }

  private async fromFooters(): Promise<Column[] | undefined> {
    const { engine, store, files, objectOf, rowsOf } = this.load;
    const emptyTwin = async (file: File): Promise<Fetched<File>[]> => {
      const footer = await this.footerOf(file);
      if (!footer) return [];
      const path = engine.scratch.path('', store.uri(objectOf(file).key));
      try {
        await writeFile(path, [MAGIC, withRowGroups(footer, [])]);
      } catch (error) {
        if (error instanceof RangeError) return [];
        throw error;
      }
      return [{ file, path }];
    };
    const twins = (await pMap(files, emptyTwin, { concurrency: STORAGE_CONCURRENCY })).flat();
    const columns = twins.length === files.length ? (await rowsOf(twins))?.columns : undefined;
    for (const { path } of twins) await engine.scratch.discard(path);
    return columns;
  }

  private async sparseFile(file: File, groups: readonly RowGroup[]): Promise<string> {
    const { engine, store, objectOf } = this.load;
    const { key, size } = objectOf(file);
    // Where the footer has gone since the plan, the fetch of the whole file names the cause.
    const footer = await this.footerOf(file);
    if (!footer) {
      await this.load.fetchWhole(file);
      throw new ReadError(`The footer of ${store.uri(key)} could not be fetched again.`, { retryable: true });
    }
    const path = engine.scratch.path('', store.uri(key));
    await writeFile(path, MAGIC);
    await pipeline([withRowGroups(footer, groups)], createWriteStream(path, { flags: 'r+', start: size }));
    return path;
  }

  private async fill(file: File, path: string, range: Range, attempt = 1): Promise<void> {
    const { store, objectOf } = this.load;
    const { key, etag, versionId } = objectOf(file);
    try {
      const body = await store.get(key, { etag, versionId, range });
      const target = createWriteStream(path, { flags: 'r+', start: range.start });
      await pipeline(body, target);
      if (target.bytesWritten !== range.end - range.start)
        throw new ReadError(`${store.uri(key)} does not have the bytes that its footer names.`);
    } catch (error) {
      if (codeOf(error) !== 'DOWNLOAD_INTERRUPTED' || attempt === ATTEMPTS) throw error;
      await this.fill(file, path, range, attempt + 1);
    }
  }
}
