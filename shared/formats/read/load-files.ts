import pMap from 'p-map';
import { isHidden } from '../../engine/hidden-columns.js';
import { cast, literal } from '../../engine/quote.js';
import { emptyRelation, kept, project, type Relation } from '../../engine/relation.js';
import { isLinkable, tempRoom } from '../../engine/temp-room.js';
import { type Filter, filterColumns } from '../../sql/filter.js';
import { STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { wrapperOfName } from '../archives/wrappers.js';
import type { RangedFiles } from '../parquet/ranged.js';
import {
  type Fetched,
  type FileLoader,
  type Loaded,
  type Part,
  RANGED_BYTES,
  type ScanHints,
} from './load.js';

/** A guess at how far compression has shrunk a file. */
const COMPRESSION_RATIO = 10;

function hasFreeSql(filter: Filter): boolean {
  if (filter.type === 'Not') return hasFreeSql(filter.child);
  return 'left' in filter ? hasFreeSql(filter.left) || hasFreeSql(filter.right) : filter.type === 'Sql';
}

/** The only columns that a read touches, in lower case. Undefined when it may touch any. */
async function touchedNames({
  schema,
  columns,
  usedColumns,
  filter,
}: ScanHints): Promise<string[] | undefined> {
  if (filter && hasFreeSql(filter)) return undefined;
  const lower = (names: string[]): string[] => names.map((name) => name.toLowerCase());
  const [first, ...others] = [schema?.map(({ name }) => name), columns, await usedColumns?.()]
    .filter((names) => names !== undefined)
    .map(lower);
  const chosen = first?.filter((name) => others.every((names) => names.includes(name)));
  return chosen && [...chosen, ...lower(filter ? filterColumns(filter).flat() : [])];
}

/** Columns that were not fetched keep their names and types, but any use of their values fails the query. */
function withoutHoles(relation: Relation, touched: readonly string[]): Relation {
  const columns = relation.columns.map((column) => {
    if (isHidden(column) || touched.includes(column.name.toLowerCase())) return kept(column);
    const message = `Column "${column.name}" was not fetched, as no query seemed to use it. Name it in the query.`;
    return { ...column, sql: cast(`error(${literal(message)})`, column.type) };
  });
  return project(relation, columns);
}

const total = (items: readonly { size: number }[]): number => items.reduce((sum, { size }) => sum + size, 0);

/**
 * Brings files into scratch as one relation: only the columns and row groups that are needed, and in waves when
 * they are large and the caller can take that. What cannot fit fails before any rows are fetched.
 */
export async function loadFiles<File>(given: FileLoader<File>, request: ScanHints): Promise<Loaded> {
  const { engine, store, files, objectOf } = given;
  // Parquet in an archive cannot be fetched in parts. A `.parquet.gz` is often plain Parquet with gzipped pages.
  const isPacked = (file: File): boolean => (wrapperOfName(objectOf(file).key) ?? 'gzip') !== 'gzip';
  const load = given.parquet && files.some(isPacked) ? { ...given, parquet: false } : given;
  const [linked, room] = await Promise.all([
    files[0] === undefined || isLinkable(engine, store, objectOf(files[0]).key),
    tempRoom(engine),
  ]);
  let parts = files.map((file): Part<File> => ({ file, size: objectOf(file).size }));
  // Derived files need temp space too. Text may be written out once more before it is parsed.
  const needed = (): number =>
    load.parquet ? 2 * total(parts) : 3 * total(parts.map((part) => unpackedGuess(load, part)));
  const large = !linked && parts.some(({ size }) => size >= RANGED_BYTES);
  let ranged: RangedFiles<File> | undefined;
  let touched: string[] | undefined;
  if (load.parquet && (large || needed() > room || (!linked && request.limit === 0))) {
    const { RangedFiles } = await import('../parquet/ranged.js');
    // A declared type may compare in another way than the stored one, which the statistics follow.
    const filter = request.schema ? undefined : request.filter;
    touched = large ? await touchedNames(request) : undefined;
    ranged = new RangedFiles(load, touched, filter);
    const columns = request.limit === 0 && (await ranged.columns());
    if (columns) return { relation: emptyRelation(columns), metrics: { bytes: 0 } };
    if (large && (touched ?? filter)) parts = await ranged.narrow(parts, RANGED_BYTES);
  }
  const skipped = parts.flatMap((part) => part.skipped ?? []);
  const finish = ({ relation, waves, metrics }: Loaded): Loaded => ({
    relation: relation && touched ? withoutHoles(relation, touched) : relation,
    waves,
    rowsSkipped: skipped.reduce((sum, { rows }) => sum + rows, 0),
    metrics: {
      ...metrics,
      bytes: total(parts),
      ...(skipped.length > 0 && { rowGroupsPruned: skipped.length }),
    },
  });
  const fetch = (some: readonly Part<File>[]): Promise<Fetched<File>[]> =>
    ranged?.fetch(some) ??
    pMap(some, async ({ file }) => ({ file, path: await load.fetchWhole(file) }), {
      concurrency: STORAGE_CONCURRENCY,
    });

  if (needed() > room) {
    const { loadInWaves } = await import('./load-waves.js');
    const guessed = parts.map((part) => (load.parquet ? part : unpackedGuess(load, part)));
    const waved = await loadInWaves(load, request, {
      parts: guessed,
      bytes: total(parts),
      room,
      linked,
      ranged,
      fetch,
    });
    if (waved) return finish(waved);
  }
  return finish({ relation: await load.rowsOf(await fetch(parts)), metrics: {} });
}

function unpackedGuess<File>({ objectOf }: FileLoader<File>, part: Part<File>): Part<File> {
  const wrapper = wrapperOfName(objectOf(part.file).key);
  return wrapper && wrapper !== 'tar' ? { ...part, size: part.size * COMPRESSION_RATIO } : part;
}
