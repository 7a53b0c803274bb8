import pMap from 'p-map';
import type { Engine } from '../engine/engine.js';
import { losslessCast } from '../engine/lossless-cast.js';
import { cast, identifier, literal } from '../engine/quote.js';
import { type Relation, emptyRelation, project, unionAll } from '../engine/relation.js';
import { UnsupportedFormatError } from '../errors.js';
import { perFileSql } from '../formats/format.js';
import { parquetLayouts } from '../formats/parquet/layouts.js';
import { type Column, findColumn } from '../schema/types.js';
import { mayMatchSql } from '../sql/bounds.js';
import type { Filter } from '../sql/filter.js';
import { prunePartitions, textTable } from '../sql/prune.js';
import { STORAGE_CONCURRENCY, child } from '../storage/object-store.js';
import type { AddFile } from './actions.js';
import type { Snapshot } from './snapshot.js';
import { boundsSql } from './statistics.js';

function partitionColumnsOf({ columns, metadata }: Snapshot): Column[] {
  return metadata.partitionColumns.flatMap((name) => findColumn(columns, name) ?? []);
}

/** An empty partition value means NULL. */
function partitionValue(file: AddFile, column: Column): string | null {
  return file.partitionValues[column.name] || null;
}

/** The files that may hold a row that satisfies the filter, by partition values and then by statistics. */
export async function pruneFiles(
  engine: Engine,
  snapshot: Snapshot,
  filter: Filter | undefined,
): Promise<AddFile[]> {
  const partitions = partitionColumnsOf(snapshot);
  const valuesOf = (file: AddFile): (string | null)[] =>
    partitions.map((column) => partitionValue(file, column));
  const files = await prunePartitions(engine, snapshot.files, partitions, valuesOf, filter);
  if (!filter || files.length === 0) return files;
  const data = snapshot.columns.filter((column) => !partitions.includes(column));
  const condition = mayMatchSql(filter, (path) => boundsSql('v0', data, path));
  const table = await textTable(
    engine,
    1,
    files.map((file) => [file.stats ?? null]),
  );
  const rows = await engine.rows(
    `SELECT __at FROM (SELECT __at, CASE WHEN json_valid(v0) THEN v0 END AS v0 FROM (${table})) WHERE ${condition}`,
  );
  const matching = new Set(rows.map(([at]) => at));
  return files.filter((_, at) => matching.has(at));
}

/** Fetches data files, and gives all their rows in the table's columns. */
export async function scanFiles(
  engine: Engine,
  snapshot: Snapshot,
  files: readonly AddFile[],
): Promise<Relation> {
  const fetch = ({ path }: AddFile): Promise<string> => {
    if (/^(\/|[a-z]\w+:\/)/i.test(path))
      throw new UnsupportedFormatError(`The table refers to a file outside itself: ${path}.`);
    return engine.scratch.fetch(snapshot.table.store, child(snapshot.table, decodeURIComponent(path)));
  };
  const paths = await pMap(files, fetch, { concurrency: STORAGE_CONCURRENCY });
  const partitions = partitionColumnsOf(snapshot);
  const [first, ...rest] = (await parquetLayouts(engine, paths)).map((layout) => {
    const own = layout.indexes.flatMap((index) => files[index] ?? []);
    const valueSql = (column: Column): string => {
      if (partitions.includes(column)) {
        return cast(
          perFileSql(
            own.map((file) => literal(partitionValue(file, column))),
            '__file',
          ),
          column.type,
        );
      }
      const stored = findColumn(layout.columns, column.name);
      return stored
        ? losslessCast(identifier(stored.name), stored.type, column.type, column.name)
        : cast('NULL', column.type);
    };
    const columns = snapshot.columns.map((column) => ({ ...column, sql: valueSql(column) }));
    return project({ sql: `SELECT *, file_index AS __file FROM ${layout.scan}` }, columns);
  });
  return first ? unionAll([first, ...rest]) : emptyRelation(snapshot.columns);
}
