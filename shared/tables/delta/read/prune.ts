import type { Engine } from '../../../engine/engine.js';
import { identifier, literal } from '../../../engine/quote.js';
import { messageOf } from '../../../errors.js';
import { type Column, findColumn, spareName } from '../../../schema/types.js';
import { type Bounds, mayMatchSql } from '../../../sql/bounds.js';
import { type ColumnPath, type Filter, filterSql } from '../../../sql/filter.js';
import { filterOn } from '../../../sql/prune.js';
import type { AddFile } from '../log/actions.js';
import { parsedSql, partitionKeys } from '../log/partition-values.js';
import { actionsOf, linesSql, reconciledSql } from '../log/reconcile.js';
import { corruptLog } from '../log/segment.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { boundsSql } from '../log/statistics.js';

function partitionBounds({ name, type }: Column): Bounds {
  const value = identifier(name);
  return { type, min: value, max: value, nullCount: `CAST(${value} IS NULL AS INTEGER)`, rowCount: '1' };
}

/** Those of the `add` actions in `files` that may hold a row that satisfies the filter. */
function prunedSql(definition: TableDefinition, files: string, filter: Filter | undefined): string {
  if (!filter) return files;
  const { partitionColumns } = definition;
  const own = spareName(partitionColumns, '__own');
  const [file, stats] = [`${own}_file`, `${own}_stats`];
  const values = partitionColumns.map((column) => {
    const texts = partitionKeys(definition, column).map((key) => `${file}.partitionValues[${literal(key)}]`);
    return `, ${parsedSql(`coalesce(${texts.join(', ')})`, column.type)} AS ${identifier(column.name)}`;
  });
  // The engine judges partition values, so a file is skipped by exactly the rules that would drop its rows.
  const exact = filterOn(filter, partitionColumns);
  const partitions = `FROM (SELECT ${file} ${values.join('')} FROM (${files}) files(${file})) WHERE ${exact ? filterSql(exact) : 'true'}`;

  // Each figure is parsed once, however often the filter names its column.
  const figures = new Map<string, string>();
  const named = (sql: string): string =>
    figures.set(sql, figures.get(sql) ?? `${own}${figures.size}`).get(sql) ?? sql;
  const boundsOf = (path: ColumnPath): Bounds | undefined => {
    const partition = findColumn(partitionColumns, path[0] ?? '');
    if (partition) return path.length === 1 ? partitionBounds(partition) : undefined;
    const bounds = boundsSql(stats, definition, path);
    return (
      bounds && {
        type: bounds.type,
        min: named(bounds.min),
        max: named(bounds.max),
        nullCount: named(bounds.nullCount),
        rowCount: named(bounds.rowCount),
      }
    );
  };
  const condition = mayMatchSql(filter, boundsOf);
  const list = [...figures].map(([sql, name]) => `, ${sql} AS ${name}`).join('');
  const valid = `SELECT *, CASE WHEN json_valid(${file}.stats) THEN ${file}.stats END AS ${stats} FROM (${partitions})`;
  // OFFSET keeps the optimizer from putting the figures back into the condition.
  return `SELECT ${file} AS action FROM (SELECT * ${list} FROM (${valid}) OFFSET 0) WHERE ${condition}`;
}

/** The files that may hold a row that satisfies the filter, by partition values and by statistics. */
export async function pruneFiles(engine: Engine, snapshot: Snapshot, filter?: Filter): Promise<AddFile[]> {
  const sql = prunedSql(snapshot, await reconciledSql(engine, snapshot, 'add'), filter);
  const files: AddFile[] = [];
  try {
    for await (const actions of actionsOf(engine, sql, 'add'))
      files.push(...actions.flatMap(({ add }) => add ?? []));
  } catch (cause) {
    if (!/(Malformed JSON|JSON transform error) in file/.test(messageOf(cause))) throw cause;
    throw corruptLog(snapshot.table, 'a commit has an add or remove action that is not valid.', cause);
  }
  return files.sort((a, b) => a.modificationTime - b.modificationTime || (a.path < b.path ? -1 : 1));
}

export interface TableSize {
  files: number;
  bytes: number;
  /** Absent if a file has no statistics. */
  rows?: number;
}

/** How much a read with this filter would fetch. It fetches no data file. */
export async function prunedSize(engine: Engine, snapshot: Snapshot, filter?: Filter): Promise<TableSize> {
  const sql = prunedSql(snapshot, await reconciledSql(engine, snapshot, 'add'), filter);
  const records = `TRY_CAST(try(json_extract_string(action.stats, '/numRecords')) AS BIGINT)`;
  const [[files, bytes, rows, counted] = []] = await engine.rows(
    `SELECT count(*), sum(size), sum(live), count(live)
     FROM (SELECT action.size, ${records} - coalesce(action.deletionVector.cardinality, 0) AS live FROM (${sql}))`,
  );
  return { files: Number(files), bytes: Number(bytes), rows: counted === files ? Number(rows) : undefined };
}

/** Whether any of these files may hold a row that satisfies the filter. */
export async function anyMayMatch(
  engine: Engine,
  definition: TableDefinition,
  files: readonly AddFile[],
  filter: Filter,
): Promise<boolean> {
  const lines = await linesSql(engine, [files.map((add) => JSON.stringify({ add }))]);
  const sql = prunedSql(definition, `SELECT "add" AS action FROM (${lines})`, filter);
  return (await engine.rows(`SELECT 1 FROM (${sql}) LIMIT 1`)).length > 0;
}
