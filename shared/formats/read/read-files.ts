import { METADATA_COLUMN, SOURCE_COLUMN } from '../../engine/hidden-columns.js';
import { losslessCast } from '../../engine/lossless-cast.js';
import { cast, literal } from '../../engine/quote.js';
import { emptyRelation, kept, project, type Projection, type Relation } from '../../engine/relation.js';
import type { ObjectVersion } from '../../engine/scratch.js';
import { DataValidationError } from '../../errors.js';
import { parseType } from '../../schema/ddl.js';
import { type Column, findColumn, STRING } from '../../schema/types.js';
import { combine, conjuncts, filterColumns } from '../../sql/filter.js';
import { isDecidedBy, prunePartitions } from '../../sql/prune.js';
import type { ObjectStore } from '../../storage/object-store.js';
import { FILE_INDEX, type FileFormat, type FormatRead, perFileSql } from '../format.js';
import type { Spellings } from '../guide.js';
import { formatOfName } from '../registry.js';
import { RESPELT } from '../text/known-spellings.js';
import { decode } from './decode.js';
import { hivePartitions, type Partitioned } from './folder-columns.js';
import { loadFiles } from './load-files.js';
import type { FileLoader, Loaded, ScanHints } from './load.js';

/** Exact versions of some objects. */
export interface FileSet {
  store: ObjectStore;
  /** The folder under which `name=value` folders count as partitions. */
  base: string;
  objects: (ObjectVersion & { size: number; modified?: number })[];
}

export interface FilesRead extends Omit<FormatRead, 'files'>, ScanHints {
  /** Else from the files' names, else from their content. */
  format?: FileFormat;
  /** Adds `SOURCE_COLUMN`. */
  tagSource?: boolean;
  /** Adds `METADATA_COLUMN`. */
  tagMetadata?: boolean;
}

/** Its relation is undefined when the files are empty and no schema is declared. */
export interface FilesResult extends Loaded {
  /** Every row of the relation satisfies the filter. */
  filtered: boolean;
  /** Given if the files' types were inferred. */
  spellings?: Spellings;
}

export function carryTypes(
  files: readonly { key: string }[],
  { format }: Pick<FilesRead, 'format'>,
): boolean {
  return files.every(({ key }) => (format ?? formatOfName(key))?.typed);
}

/** Reads files as one relation. Folders that the filter rules out are never fetched. */
export async function readFiles(set: FileSet, request: FilesRead): Promise<FilesResult> {
  const { engine, schema } = request;
  const partitions = hivePartitions(set, request);
  const left = new Set(
    await prunePartitions(
      engine,
      partitions.files,
      partitions.columns,
      (file) => file.values,
      request.filter,
    ),
  );
  const tested = request.filter ? filterColumns(request.filter) : [];
  // A file that has no folder for a tested column may have the column itself.
  const matching = partitions.files.filter(
    (file) => left.has(file) || tested.some(([name = '']) => findColumn(file.outside, name)),
  );
  // When nothing matches and no schema is declared, one file is still needed for the columns.
  const fetched = matching.length > 0 || schema ? matching : partitions.files.slice(0, 1);
  const { store } = set;
  const isOwn = (name = ''): boolean => !findColumn(partitions.columns, name);
  let spellings: Spellings | undefined;
  const inFiles = {
    ...request,
    units: request.units ?? new Map(),
    // Files that carry their types are read whole, so that what the schema does not take can be rescued.
    schema:
      request.rescue && carryTypes(fetched, request) ? undefined : schema?.filter(({ name }) => isOwn(name)),
    onSpellings: (found: Spellings) => void (spellings = found),
    columns: request.columns && [...request.columns, ...tested.map(([name = '']) => name)],
    // A file's statistics say nothing of a column that its folder replaces.
    filter: combine(
      'And',
      conjuncts(request.filter).filter((part) => filterColumns(part).every(([name]) => isOwn(name))),
    ),
  };
  const finish = (data: Relation | undefined, files: readonly Partitioned[]): Relation | undefined =>
    data ? withFolders(store, data, files, partitions.columns, request) : schema && emptyRelation(schema);
  const load: FileLoader<Partitioned> = {
    engine,
    store,
    files: fetched,
    objectOf: (object) => object,
    fetchWhole: (object) => engine.scratch.fetch(store, object),
    rowsOf: async (some) =>
      finish(
        await decode(
          some.map(({ file, path, ranges }) => ({ path, ranges, uri: store.uri(file.key) })),
          watching(
            store,
            some.map(({ file }) => file),
            inFiles,
          ),
        ),
        some.map(({ file }) => file),
      ),
    parquet: fetched.every(({ key }) => (request.format ?? formatOfName(key))?.name === 'parquet'),
    storedAs: () => (stored, name) =>
      findColumn(partitions.columns, name) ? undefined : findColumn(stored, name),
    schemaInference: async () =>
      (await import('./infer-files.js')).schemaInference(load, watching(store, fetched, inFiles), finish),
  };
  const { metrics, ...loaded } = await loadFiles(load, request);
  for (const name of partitions.padded)
    if (!findColumn(request.hints ?? [], name)?.spelling) spellings?.byColumn.set(name, RESPELT);
  return {
    ...loaded,
    spellings,
    metrics: { files: fetched.length, filesPruned: set.objects.length - fetched.length, ...metrics },
    filtered: fetched.length === left.size && isDecidedBy(request.filter, partitions.columns),
  };
}

/**
 * Adds a check to a request. If some files lie in `day=...` folders, a file outside them may not have its own column
 * `day`, since its values would be replaced by NULL.
 */
function watching(store: ObjectStore, files: readonly Partitioned[], request: FilesRead): FilesRead {
  if (files.every(({ outside }) => outside.length === 0)) return request;
  const onColumns: FilesRead['onColumns'] = (index, names, columns) => {
    const { key = '', outside = [] } = files[index] ?? {};
    const name = names.find((each) => findColumn(outside, each));
    if (name === undefined) return request.onColumns?.(index, names, columns);
    throw new DataValidationError(
      `${store.uri(key)} has a column "${name}", but other files have "${name}=" folders. Read the two kinds apart.`,
      { code: 'SCHEMA_MISMATCH', context: { file: store.uri(key), column: name } },
    );
  };
  return { ...request, onColumns };
}

/** The rows of files, with the columns that their folders give, in the declared schema. */
function withFolders(
  store: ObjectStore,
  data: Relation,
  files: readonly Partitioned[],
  folderColumns: Column[],
  { schema, rescue, tagSource, tagMetadata }: FilesRead,
): Relation {
  const uris = files.map(({ key }) => store.uri(key));
  const fromFolders = folderColumns.map((column, at): Projection => {
    const values = files.map((file) => literal(file.values[at] ?? null));
    return { ...column, sql: cast(perFileSql(values, FILE_INDEX), column.type) };
  });
  const all = [
    ...data.columns.filter((column) => !findColumn(fromFolders, column.name)).map(kept),
    ...fromFolders,
  ];
  const columns = schema && !rescue ? declared(all, schema, uris[0]) : all;
  if (tagSource)
    columns.push({ name: SOURCE_COLUMN, type: STRING, sql: perFileSql(uris.map(literal), FILE_INDEX) });
  if (tagMetadata) columns.push(metadataColumn(store, files));
  return project(data, columns);
}

/** Spark's `_metadata`. */
function metadataColumn(store: ObjectStore, files: readonly Partitioned[]): Projection {
  const type = parseType(
    'STRUCT<file_path: STRING, file_name: STRING, file_size: BIGINT, file_modification_time: TIMESTAMP>',
  );
  const values = files.map(({ key, size, modified }) => {
    const time = modified === undefined ? null : new Date(modified).toISOString();
    const [path, name] = [literal(store.uri(key)), literal(key.slice(key.lastIndexOf('/') + 1))];
    return cast(
      `{'file_path': ${path}, 'file_name': ${name}, 'file_size': ${size}, 'file_modification_time': ${literal(time)}}`,
      type,
    );
  });
  return { name: METADATA_COLUMN, type, sql: cast(perFileSql(values, FILE_INDEX), type) };
}

/** The declared columns in their order and types. */
function declared(
  found: readonly Projection[],
  schema: readonly Column[],
  file: string | undefined,
): Projection[] {
  return schema.map((column) => {
    const own = findColumn(found, column.name);
    if (own) return { ...column, sql: losslessCast(own.sql, own.type, column.type, column.name) };
    throw new DataValidationError(`${file} has no column "${column.name}", which "schema" declares.`, {
      code: 'SCHEMA_MISMATCH',
      context: { file, column: column.name },
    });
  });
}
