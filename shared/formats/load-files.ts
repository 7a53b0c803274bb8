import { statfs } from 'node:fs/promises';
import pMap from 'p-map';
import type { Engine } from '../engine/engine.js';
import { type Relation, emptyRelation, kept, project } from '../engine/relation.js';
import type { OfferWaves } from '../engine/waves.js';
import { LakestepError } from '../errors.js';
import { sized } from '../phrases.js';
import { type Column, STRING } from '../schema/types.js';
import { type Filter, filterColumns } from '../sql/filter.js';
import { type ObjectStore, STORAGE_CONCURRENCY } from '../storage/object-store.js';
import type { Range, SizedObject } from './parquet/ranged.js';
import { SOURCE_COLUMN } from './rejects.js';

/** Under this size, further requests cost more than the bytes that they save. */
const RANGED_BYTES = 2 << 20;

/** What a read says that lets it fetch less, or less at a time. */
export interface Frugality {
  schema?: Column[];
  columns?: string[];
  filter?: Filter;
  /** Every name that the caller's query could mean as a column. */
  mentioned?: string[];
  limit?: number;
  inWaves?: OfferWaves;
}

/** The files that are left after pruning, and how they become rows. */
export interface Load<File> {
  engine: Engine;
  store: ObjectStore;
  files: readonly File[];
  objectOf(file: File): SizedObject;
  fetchWhole(file: File): Promise<string>;
  rowsOf(files: readonly File[], paths: string[]): Promise<Relation | undefined>;
  parquet: boolean;
  /** The names in the files of these columns. Undefined where names do not find them. */
  storedNames(names: string[]): string[] | undefined;
  /** Where they are known without any file. */
  columns?: Column[];
}

/** One file's share of a read: whole, or ranges to add to its footer. */
interface Part<File> {
  file: File;
  object: SizedObject;
  bytes: number;
  sparse?: { path: string; ranges: Range[] };
}

function hasFreeSql(filter: Filter): boolean {
  if (filter.type === 'Not') return hasFreeSql(filter.child);
  return 'left' in filter ? hasFreeSql(filter.left) || hasFreeSql(filter.right) : filter.type === 'Sql';
}

/** The only columns that a read touches, in lower case. Undefined when it may touch any. */
function touchedNames({ schema, columns, mentioned, filter }: Frugality): string[] | undefined {
  const chosen = columns ?? mentioned;
  if (!chosen || schema || (filter && hasFreeSql(filter))) return undefined;
  return [...chosen, ...(filter ? filterColumns(filter).flat() : [])].map((name) => name.toLowerCase());
}

/** The bytes that a read may put in the temp folder. */
async function tempRoom({ scratch, tempLimit = '' }: Engine): Promise<number> {
  const { bavail, bsize, blocks } = await statfs(scratch.folder).catch(() => ({
    bavail: 0,
    bsize: 0,
    blocks: 0,
  }));
  const [, count, unit = '', binary] = /^([\d.]+) ?([KMGT])(I?)B$/.exec(tempLimit.toUpperCase()) ?? [];
  const limit = count ? Number(count) * (binary ? 1024 : 1000) ** ('KMGT'.indexOf(unit) + 1) : Infinity;
  // Some sandboxes report no size at all.
  return Math.min(limit, blocks > 0 ? bavail * bsize : Infinity);
}

/** Fetches the footers of `parts`, and narrows each one that it can to these columns. */
async function narrowed<File>(
  { engine, store }: Load<File>,
  parts: Part<File>[],
  names: string[],
): Promise<Part<File>[]> {
  const { columnRanges, fetchFooter } = await import('./parquet/ranged.js');
  const paths = await pMap(parts, ({ object }) => fetchFooter(engine, store, object), {
    concurrency: STORAGE_CONCURRENCY,
  });
  const narrow = async (part: Part<File>, at: number): Promise<Part<File>> => {
    const path = paths[at];
    const ranges = path === undefined ? undefined : await columnRanges(engine, path, part.object.size, names);
    if (path === undefined || !ranges) return part;
    const bytes = ranges.reduce((sum, { start, end }) => sum + end - start, 0);
    return { ...part, bytes, sparse: { path, ranges } };
  };
  return pMap(parts, narrow, { concurrency: 1 });
}

async function fetchParts<File>(load: Load<File>, parts: readonly Part<File>[]): Promise<string[]> {
  const ranged = parts.flatMap(({ object, sparse }) => (sparse ? [{ object, ...sparse }] : []));
  if (ranged.length > 0) await (await import('./parquet/ranged.js')).fetchRanges(load.store, ranged);
  return pMap(parts, ({ file, sparse }) => sparse?.path ?? load.fetchWhole(file), {
    concurrency: STORAGE_CONCURRENCY,
  });
}

/** The columns of all the files together, from their footers. Undefined if some footer does not do. */
async function footerColumns<File>(load: Load<File>, parts: Part<File>[]): Promise<Column[] | undefined> {
  const paths = (await narrowed(load, parts, [])).flatMap(({ sparse }) => sparse?.path ?? []);
  const columns = paths.length === parts.length ? (await load.rowsOf(load.files, paths))?.columns : undefined;
  for (const path of paths) await load.engine.scratch.discard(path);
  return columns;
}

function tooLarge(what: string, bytes: number, room: number, advice: string): LakestepError {
  return new LakestepError(
    `${what} needs ${sized(bytes)} of temp space, but there is ${sized(room)}. ${advice}Give the step more temp disk (see "engine.temp_limit"), or use "engine: auto".`,
    { code: 'OUT_OF_RESOURCES', context: { bytes, room } },
  );
}

/**
 * Brings files into scratch as one relation: only the columns that are needed, and in waves when they are
 * many and the caller can take that. What cannot fit fails before any rows are fetched.
 */
export async function loadFiles<File>(
  load: Load<File>,
  request: Frugality,
): Promise<{ relation: Relation | undefined; bytes: number }> {
  const { engine, store } = load;
  // Local files are linked, which takes neither time nor space.
  const remote = !store.localPath;
  const touched = remote && load.parquet ? touchedNames(request) : undefined;
  const stored = touched && load.storedNames(touched);
  const whole = (file: File): Part<File> => {
    const object = load.objectOf(file);
    return { file, object, bytes: object.size };
  };
  const plan = async (files: readonly File[]): Promise<Part<File>[]> => {
    const all = files.map(whole);
    const large = all.filter(({ bytes }) => bytes >= RANGED_BYTES);
    if (!stored || large.length === 0) return all;
    const narrow = new Map((await narrowed(load, large, stored)).map((part) => [part.file, part]));
    return all.map((part) => narrow.get(part.file) ?? part);
  };
  const allColumns = async (): Promise<Column[] | undefined> =>
    load.columns ?? footerColumns(load, load.files.map(whole));
  if (remote && load.parquet && request.limit === 0) {
    const columns = await allColumns();
    if (columns) return { relation: emptyRelation(columns), bytes: 0 };
  }
  const parts = await plan(load.files);
  const bytes = parts.reduce((sum, part) => sum + part.bytes, 0);

  // The other columns are holes in the files, so nothing downstream may be able to name them.
  const hidesHoles = stored && parts.some(({ object }) => object.size >= RANGED_BYTES);
  const visible = (relation: Relation | undefined): Relation | undefined => {
    if (!relation || !hidesHoles) return relation;
    const columns = relation.columns
      .filter(({ name }) => name === SOURCE_COLUMN || touched.includes(name.toLowerCase()))
      .map(kept);
    return project(relation, columns.length > 0 ? columns : [{ name: '__none', type: STRING, sql: "''" }]);
  };

  const room = await tempRoom(engine);
  // The files that are written need room beside those that are read.
  if (load.parquet && parts.length > 1 && bytes > room / 2 && request.inWaves) {
    const accept = await request.inWaves();
    const columns = accept && (await allColumns());
    if (accept && columns) {
      const huge = remote && parts.find((part) => part.bytes > room);
      if (huge) throw tooLarge(store.uri(huge.object.key), huge.bytes, room, '');
      for (const { sparse } of parts) if (sparse) await engine.scratch.discard(sparse.path);
      const { wavedRelation } = await import('../engine/waves.js');
      const { relation, waves } = await wavedRelation(engine, columns, parts, room / 4, async (group) => {
        const files = group.map(({ file }) => file);
        const paths = await fetchParts(load, await plan(files));
        return { paths, rows: await load.rowsOf(files, paths) };
      });
      accept(waves);
      return { relation: visible(relation), bytes };
    }
  }
  if (remote && bytes > room) {
    const advice =
      'Only Delta or Parquet that goes through row-wise SQL into a Delta append or overwrite is loaded a few files at a time. ';
    throw tooLarge('After pruning, the input', bytes, room, advice);
  }
  return { relation: visible(await load.rowsOf(load.files, await fetchParts(load, parts))), bytes };
}
