import { relative, sep } from 'node:path';
import { DuckDBMapValue, type DuckDBValue } from '@duckdb/node-api';
import type { Engine } from '../../engine/engine.js';
import { identifier, literalList } from '../../engine/quote.js';
import { type Relation, requireColumn } from '../../engine/relation.js';
import { ConfigurationError, codeOf, messageOf } from '../../errors.js';
import { groupBy } from '../../grouping.js';
import { formatType } from '../../schema/ddl.js';
import { type Column, INTEGER_BITS, isNested, repeatedName, spareName } from '../../schema/types.js';

const SMALL_ROW_GROUPS = 'ROW_GROUP_SIZE 8192';
/** The engine's usual row groups, and its dictionary of 1 MB for each text column, fill a function of 1 GB when a table is wide. */
const WIDE_COLUMNS = 400;
const WIDE_SETTINGS = ['ROW_GROUP_SIZE 2048', 'STRING_DICTIONARY_PAGE_SIZE_LIMIT 16384'];

/** Spark writes no Bloom filters either. They would add a tenth to a write's time, and readers skip files by statistics. */
const NO_BLOOM_FILTERS = 'WRITE_BLOOM_FILTER false';

/** One Parquet file that the engine wrote to scratch. */
export interface WrittenFile {
  path: string;
  rows: number;
  size: number;
  /** One for each partition column. The empty string counts as NULL, as in Hive and Spark. */
  partitionValues: (string | null)[];
  /** By quoted leaf path, such as `"address"."city"`: the engine's `min`, `max`, `null_count` and `has_nan`. */
  statistics: Map<string, Map<string, string>>;
}

export interface PartitionedCopy {
  partitionBy: readonly Column[];
  /** SQL for a partition column's value as text. */
  valueSql: (column: Column) => string;
  /** More options for `COPY`. */
  settings: string[];
  /** The bytes after which a new file starts, where there are no partitions. */
  fileSize?: number;
}

/** The relation's columns that `partition_by` names, checked to be fit for it. */
export function partitionColumns(columns: readonly Column[], names: readonly string[]): Column[] {
  const chosen = names.map((name) => requireColumn(columns, name, '"partition_by"'));
  const unfit = chosen.find(({ type }) => isNested(type) || type.kind === 'variant');
  if (unfit)
    throw new ConfigurationError(`Cannot partition by "${unfit.name}", which is ${formatType(unfit.type)}.`);
  if (repeatedName(names) !== undefined)
    throw new ConfigurationError(`"partition_by" has "${repeatedName(names)}" twice.`);
  if (chosen.length === columns.length)
    throw new ConfigurationError('"partition_by" must leave at least one column for the files.');
  return chosen;
}

function entriesOf(value: DuckDBValue | undefined): [string, DuckDBValue][] {
  return value instanceof DuckDBMapValue
    ? value.entries.map((entry) => [String(entry.key), entry.value])
    : [];
}

/**
 * The engine's figures for a file can miss a row group that has no bounds, as one with a NaN has not.
 * Such a column's bounds are dropped.
 */
export async function dropUnsafeBounds(engine: Engine, files: readonly WrittenFile[]): Promise<void> {
  const doubtful = files.filter(
    ({ rows, statistics }) =>
      rows > 2048 || [...statistics.values()].some((figures) => figures.has('has_nan')),
  );
  if (doubtful.length === 0) return;
  const rows = await engine.texts(
    `SELECT file_name, path_in_schema FROM parquet_metadata(${literalList(doubtful.map(({ path }) => path))})
     WHERE stats_max_value IS NULL AND stats_null_count IS DISTINCT FROM num_values`,
  );
  const unbounded = new Set(rows.map((row) => row.join('/')));
  for (const { path, statistics } of doubtful) {
    for (const [leaf, figures] of statistics) {
      const names = [...leaf.matchAll(/"((?:[^"]|"")*)"/g)].map(([, name = '']) =>
        name.replaceAll('""', '"'),
      );
      if (unbounded.has(`${path}/${names.join(', ')}`))
        ['min', 'max'].forEach((bound) => figures.delete(bound));
    }
  }
}

interface Key {
  name: string;
  sql: string;
  plain: boolean;
}

/**
 * What the engine partitions by. Printing each row's value costs a third of a load, so a type whose text
 * can be nothing else goes as it is. Any other gets a prefix, which keeps 'NULL' apart from NULL and `..` from a folder.
 */
function partitionKey(column: Column, name: string, { valueSql }: PartitionedCopy): Key {
  const [value, text] = [identifier(column.name), valueSql(column)];
  const plain =
    text === `CAST(${value} AS VARCHAR)` && (column.type.kind === 'date' || column.type.kind in INTEGER_BITS);
  return plain ? { name, sql: value, plain } : { name: `${name}_text`, sql: `concat('v', ${text})`, plain };
}

function partitionValueOf(folder: string): string | null {
  const text = decodeURIComponent(folder.slice(folder.indexOf('=') + 1));
  if (folder.includes('_text=')) return text.slice(1) || null;
  return /\d|infinity/.test(text) ? text : null;
}

/** Runs one `COPY` into a new folder. */
async function copyFiles(engine: Engine, sql: string, options: readonly string[]): Promise<WrittenFile[]> {
  const folder = engine.scratch.path();
  const rows = await engine
    .copy(sql, folder, ['FORMAT parquet', 'RETURN_STATS', NO_BLOOM_FILTERS, ...options].join(', '))
    .catch(async (error: unknown) => {
      await engine.scratch.discard(folder);
      throw error;
    });
  const valuesOf = (path: string): (string | null)[] =>
    relative(folder, path).split(sep).slice(0, -1).map(partitionValueOf);
  return rows
    .map(([path, count, size, , statistics]) => ({
      path: String(path),
      rows: Number(count),
      size: Number(size),
      partitionValues: valuesOf(String(path)),
      statistics: new Map(
        entriesOf(statistics).map(([leaf, figures]) => [
          leaf,
          new Map(entriesOf(figures).map(([name, value]) => [name, String(value)])),
        ]),
      ),
    }))
    .filter((file) => file.rows > 0);
}

function scanOf(files: readonly WrittenFile[]): string {
  return `read_parquet(${literalList(files.map(({ path }) => path))}, hive_partitioning = false)`;
}

/** Writes the rows of some files again, and deletes those. */
async function recopy(
  engine: Engine,
  files: readonly WrittenFile[],
  options: readonly string[],
  list = '*',
): Promise<WrittenFile[]> {
  const written = await copyFiles(engine, `SELECT ${list} FROM ${scanOf(files)}`, options);
  for (const { path } of files) await engine.scratch.discard(path);
  return written;
}

/** Partitions one file by the hashes of its text keys, which make folder names of a length that a disk takes. */
async function splitSlice(
  engine: Engine,
  slice: WrittenFile,
  keys: readonly Key[],
  options: readonly string[],
): Promise<WrittenFile[]> {
  const names = keys.filter(({ plain }) => !plain).map(({ name }) => name);
  if (names.length === 0) return recopy(engine, [slice], options);
  const pairs = await engine.texts(
    `SELECT sha256(key), key FROM (SELECT DISTINCT unnest([${names.join(', ')}]) AS key FROM ${scanOf([slice])})`,
  );
  const texts = new Map(pairs.map(([hash, key]) => [hash, key?.slice(1) || null]));
  const hashes = names.map((name) => `concat('v', sha256(${name})) AS ${name}`);
  return (await recopy(engine, [slice], options, `* REPLACE (${hashes.join(', ')})`)).map((file) => ({
    ...file,
    partitionValues: file.partitionValues.map((value, at) =>
      keys[at]?.plain ? value : (texts.get(value) ?? null),
    ),
  }));
}

/**
 * The engine keeps only so many files open. With more partitions than that, it writes many small files for each one.
 */
async function mergeScattered(
  engine: Engine,
  files: readonly WrittenFile[],
  options: readonly string[],
): Promise<WrittenFile[]> {
  const partitions = groupBy(files, (file) => JSON.stringify(file.partitionValues));
  const merged: WrittenFile[] = [];
  for (const own of partitions.values()) {
    const partitionValues = own[0]?.partitionValues ?? [];
    for (const file of own.length > 2 ? await recopy(engine, own, options) : own)
      merged.push({ ...file, partitionValues });
  }
  return merged;
}

/** Writes a relation as Parquet files, split by partition, without the partition columns. */
export async function copyPartitioned(
  engine: Engine,
  relation: Relation,
  copy: PartitionedCopy,
): Promise<WrittenFile[]> {
  const { partitionBy, settings } = copy;
  const data = relation.columns.filter((column) => !partitionBy.some(({ name }) => name === column.name));
  const stem = spareName(data, '__key');
  const keys = partitionBy.map((column, at) => partitionKey(column, stem + at, copy));
  const sql = `SELECT ${[...data.map((column) => identifier(column.name)), ...keys.map((key) => `${key.sql} AS ${key.name}`)].join(', ')} FROM (${relation.sql})`;
  const bySize = [`FILE_SIZE_BYTES ${copy.fileSize ?? 256 << 20}`, ...settings];
  const byPartition = [`PARTITION_BY (${keys.map((key) => key.name).join(', ')})`, ...settings];
  try {
    const groups = data.length > WIDE_COLUMNS ? WIDE_SETTINGS : [];
    if (keys.length === 0) return await copyFiles(engine, sql, [...bySize, ...groups]);
    return await mergeScattered(engine, await copyFiles(engine, sql, byPartition), bySize);
  } catch (error) {
    if (codeOf(error) !== 'OUT_OF_RESOURCES' && !messageOf(error).includes('name too long')) throw error;
  }
  // The engine buffers a number of rows however wide they are, and names a folder for a value however long it is.
  // This way is slower, and holds few rows at a time.
  if (keys.length === 0) return copyFiles(engine, sql, [...bySize, SMALL_ROW_GROUPS]);
  const scattered: WrittenFile[][] = [];
  for (const slice of await copyFiles(engine, sql, [SMALL_ROW_GROUPS, 'ROW_GROUPS_PER_FILE 8']))
    scattered.push(await splitSlice(engine, slice, keys, byPartition));
  return mergeScattered(engine, scattered.flat(), [...bySize, SMALL_ROW_GROUPS]);
}
