import pMap from 'p-map';
import type { Engine } from '../../../engine/engine.js';
import { cast, literal } from '../../../engine/quote.js';
import { type Relation, emptyRelation, project, unionAll } from '../../../engine/relation.js';
import { ReadError, codeOf, messageOf } from '../../../errors.js';
import { perFileSql } from '../../../formats/format.js';
import { type Layout, parquetLayouts } from '../../../formats/parquet/layouts.js';
import type { Fetched } from '../../../formats/read/load.js';
import { LineWriter } from '../../../formats/text/line-writer.js';
import { type Column, findColumn } from '../../../schema/types.js';
import { mapSettled } from '../../../storage/map-settled.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../../storage/object-store.js';
import type { DataFile, DeletionVector } from '../log/actions.js';
import { FIELD_ID, physicalName } from '../log/column-mapping.js';
import { parsedSql, partitionKeys } from '../log/partition-values.js';
import { keyOfFile } from '../log/paths.js';
import { detached } from '../log/schema.js';
import type { TableDefinition } from '../log/snapshot.js';
import { type FieldMatcher, reshapeSql } from './reshape.js';

export interface ScanFile extends Pick<DataFile, 'path' | 'partitionValues' | 'deletionVector'> {
  /** Leaves out every row that this vector does not have. */
  within?: DeletionVector;
  /** Set if only some row groups were fetched: the ranges of the file's rows that the copy holds. */
  groups?: Fetched<unknown>['groups'];
  /** This file's values of extra columns, as text. An extra column without one is read from the file. */
  constants?: Record<string, string>;
}

export interface Scan {
  /** Columns to give after the table's own. */
  extra?: Column[];
  /** The files' paths in scratch, where the caller has fetched them. */
  paths?: string[];
}

/** Brings data files into scratch. Every read of a table's data goes through here. */
export function fetchFiles(
  engine: Engine,
  { table }: TableDefinition,
  files: readonly ScanFile[],
): Promise<string[]> {
  const fetch = ({ path }: ScanFile): Promise<string> =>
    engine.scratch.fetch(table.store, { key: keyOfFile(table, path) }).catch((cause: unknown) => {
      if (codeOf(cause) !== 'OBJECT_NOT_FOUND') throw cause;
      const advice = `The log of ${uriOf(table)} lists it for this version; a vacuum may have removed it.`;
      throw new ReadError(`${messageOf(cause)} ${advice}`, { code: 'DELTA_FILE_MISSING', cause });
    });
  return pMap(files, fetch, { concurrency: STORAGE_CONCURRENCY });
}

/** Finds a table's fields in one file: by physical name, or in mode `id` by field id. */
export async function matcherFor(
  engine: Engine,
  definition: TableDefinition,
  path: string,
): Promise<FieldMatcher> {
  if (definition.mapping !== 'id')
    return (given, wanted) => findColumn(given, physicalName(definition, wanted));
  const rows = await engine.texts(
    `SELECT field_id, name FROM parquet_schema(${literal(path)}) WHERE field_id IS NOT NULL`,
  );
  if (rows.length === 0)
    throw new ReadError(
      `${engine.scratch.explain(path)} has no field ids, by which its table finds its columns.`,
    );
  const names = new Map(rows.map(([id, name]) => [Number(id), name]));
  return (given, { name, metadata }) => {
    const stored = metadata?.[FIELD_ID] === undefined ? name : names.get(Number(metadata[FIELD_ID]));
    return given.find((field) => field.name === stored);
  };
}

/** Converts row positions in a file, in rising order, to positions in its partly fetched copy. */
function* fetchedPositions(rows: readonly number[], { groups }: ScanFile): Iterable<number> {
  let [at, before] = [0, 0];
  for (const { first, rows: count } of groups ?? [{ first: 0, rows: Infinity }]) {
    for (let row = rows[at]; row !== undefined && row < first + count; row = rows[++at])
      if (row >= first) yield before + row - first;
    before += count;
  }
}

/** A SELECT of the file and row positions that these vectors hold. Undefined when there is no vector. */
async function positionsSql(
  engine: Engine,
  { table }: TableDefinition,
  files: readonly ScanFile[],
  kind: 'deletionVector' | 'within',
): Promise<string | undefined> {
  if (!files.some((file) => file[kind])) return undefined;
  const { deletedRows } = await import('./deletion-vector.js');
  const lines = new LineWriter(engine.scratch.path('.csv'));
  const write = async (file: ScanFile, at: number): Promise<void> => {
    const rows = file[kind] ? await deletedRows(table, file[kind]) : [];
    if (file.groups) rows.sort((a, b) => a - b);
    for (const row of fetchedPositions(rows, file)) lines.write(`${at},${row}`);
  };
  await lines.during(() => mapSettled(files, write));
  return `FROM read_csv(${literal(lines.path)}, auto_detect = false, header = false, columns = {'f': 'UBIGINT', 'r': 'BIGINT'})`;
}

async function scanLayout(
  engine: Engine,
  definition: TableDefinition,
  layout: Layout,
  files: readonly ScanFile[],
  extra: readonly Column[],
  path: string,
): Promise<Relation> {
  // The file's own columns go by position, so that none can hide the engine's `file_index`.
  const aliases = layout.columns.map((_, at) => `c${at}`);
  const deleted = await positionsSql(engine, definition, files, 'deletionVector');
  const within = await positionsSql(engine, definition, files, 'within');
  let sql = `SELECT *, file_index AS __file${(deleted ?? within) ? ', file_row_number AS __row' : ''} FROM ${layout.scan} stored(${aliases.join(', ')})`;
  if (deleted) sql = `FROM (${sql}) ANTI JOIN (${deleted}) ON f = __file AND r = __row`;
  if (within) sql = `FROM (${sql}) SEMI JOIN (${within}) ON f = __file AND r = __row`;

  const match = await matcherFor(engine, definition, path);
  const perFile = (column: Column, textOf: (file: ScanFile) => string | null | undefined): string =>
    parsedSql(
      perFileSql(
        files.map((file) => literal(textOf(file) ?? null)),
        '__file',
      ),
      column.type,
    );
  const valueSql = (column: Column, at: number): string => {
    if (definition.partitionColumns.includes(column)) {
      const keys = partitionKeys(definition, column);
      return perFile(column, (file) => keys.map((key) => file.partitionValues[key]).find(Boolean));
    }
    if (extra.includes(column) && files[0]?.constants?.[column.name] !== undefined)
      return perFile(column, (file) => file.constants?.[column.name]);
    const stored = match(layout.columns, column, at);
    if (!stored) return cast('NULL', column.type);
    const alias = `c${layout.columns.indexOf(stored)}`;
    return reshapeSql(
      layout.valueSql?.(stored, alias) ?? alias,
      stored.type,
      column.type,
      match,
      column.name,
    );
  };
  return project(
    { sql },
    [...definition.columns, ...extra].map((column, at) => ({ ...column, sql: valueSql(column, at) })),
  );
}

/**
 * Fetches data files, and gives their live rows in the table's columns.
 * The files of one scan agree on which `constants` they have, and on whether they have `within`.
 */
export async function scanFiles(
  engine: Engine,
  definition: TableDefinition,
  files: readonly ScanFile[],
  { extra = [], ...scan }: Scan = {},
): Promise<Relation> {
  const paths = scan.paths ?? (await fetchFiles(engine, definition, files));
  const relations: Relation[] = [];
  for (const layout of await parquetLayouts(engine, paths)) {
    const own = layout.indexes.flatMap((index) => files[index] ?? []);
    relations.push(
      await scanLayout(engine, definition, layout, own, extra, paths[layout.indexes[0] ?? 0] ?? ''),
    );
  }
  const [first, ...rest] = relations;
  const columns = detached([...definition.columns, ...extra]);
  return first ? { ...unionAll([first, ...rest]), columns } : emptyRelation(columns);
}
