// Compaction and clustering: the same rows in other files, so every action has `dataChange: false`.
import type { Engine } from '../../../engine/engine.js';
import { identifier, literal } from '../../../engine/quote.js';
import { type Relation, kept, project, requireColumn } from '../../../engine/relation.js';
import { stageRelation } from '../../../engine/staging.js';
import { pack } from '../../../engine/temp-room.js';
import { ConfigurationError } from '../../../errors.js';
import { groupBy } from '../../../grouping.js';
import { type Column, isNested, spareName } from '../../../schema/types.js';
import { conjuncts } from '../../../sql/filter.js';
import { filterOn } from '../../../sql/prune.js';
import type { OptimizeRequest, Optimized } from '../../maintenance.js';
import { type Action, type AddFile, removal, totalSize } from '../log/actions.js';
import { requireSupport } from '../log/features.js';
import type { TableFolder } from '../log/paths.js';
import { targetFileSize } from '../log/properties.js';
import { type Snapshot, noTable } from '../log/snapshot.js';
import { withFileGroup } from '../read/file-groups.js';
import { pruneFiles } from '../read/prune.js';
import type { DataFiles } from '../write/data-files.js';
import { type CommitContext, transact } from '../write/transaction.js';

/** The most that is sorted at once. A larger partition is clustered in several runs. */
const CLUSTER_BYTES = 1 << 30;

function clusterColumns(snapshot: Snapshot, names: readonly string[]): Column[] {
  const columns = names.map((name) => requireColumn(snapshot.columns, name, '"clusterBy"'));
  const unfit = columns.find((column) => snapshot.partitionColumns.includes(column) || isNested(column.type));
  if (unfit)
    throw new ConfigurationError(`Cannot cluster by "${unfit.name}": it is a partition column, or nested.`);
  if (columns.length > 8) throw new ConfigurationError('Cluster by at most 8 columns.');
  return columns;
}

/** The rows by one column, or along a Z-order curve: the bits of each column's rank, interleaved. */
function ordered(rows: Relation, columns: readonly Column[]): Relation {
  const names = columns.map(({ name }) => identifier(name));
  if (names.length === 1) return { ...rows, sql: `FROM (${rows.sql}) ORDER BY ${names.join()}` };
  const bits = Math.min(12, Math.floor(62 / names.length));
  const rank = spareName(rows.columns, '__rank');
  const ranks = names.map(
    (name, at) => `CAST(percent_rank() OVER (ORDER BY ${name}) * ${2 ** bits - 1} AS BIGINT) AS ${rank}${at}`,
  );
  const curve = names.flatMap((_, at) =>
    Array.from(
      { length: bits },
      (_, bit) => `(((${rank}${at} >> ${bit}) & 1) << ${bit * names.length + at})`,
    ),
  );
  const { sql } = project(
    { sql: `SELECT *, ${ranks.join(', ')} FROM (${rows.sql})` },
    rows.columns.map(kept),
  );
  return { ...rows, sql: `${sql} ORDER BY ${curve.join(' + ')}` };
}

/** Sorts rows once, and cuts them into `count` files. */
async function cluster(
  engine: Engine,
  snapshot: Snapshot,
  files: DataFiles,
  sorted: Relation,
  count: number,
): Promise<AddFile[]> {
  const staged = await stageRelation(engine, sorted);
  const size = Math.ceil(staged.rows / count);
  const aliases = sorted.columns.map((_, at) => `c${at}`);
  const adds: AddFile[] = [];
  for (let start = 0; start < staged.rows; start += size) {
    const sql = `FROM read_parquet(${literal(staged.path)}, hive_partitioning = false) sorted(${aliases.join(', ')})
      WHERE file_row_number BETWEEN ${start} AND ${start + size - 1}`;
    const slice = project(
      { sql },
      sorted.columns.map((column, at) => ({ ...column, sql: `c${at}` })),
    );
    adds.push(...(await files.write(snapshot, slice, 2 ** 40)));
  }
  await engine.scratch.discard(staged.path);
  return adds;
}

function byPartition(files: readonly AddFile[]): AddFile[][] {
  return [...groupBy(files, (file) => JSON.stringify(Object.entries(file.partitionValues).sort())).values()];
}

/** Merges small files within each partition, and rewrites those with deleted rows. With `clusterBy`, rewrites all. */
export async function optimize(
  context: CommitContext,
  table: TableFolder,
  { clusterBy = [], filter, targetSize }: OptimizeRequest = {},
): Promise<Optimized> {
  const { engine } = context;
  const { version, committed } = await transact(context, table, async (snapshot, files) => {
    if (!snapshot) throw noTable(table);
    requireSupport(snapshot, 'rewrite');
    if (!conjuncts(filter).every((part) => filterOn(part, snapshot.partitionColumns)))
      throw new ConfigurationError(
        `Optimize takes a condition on partition columns only: [${snapshot.metadata.partitionColumns.join(', ')}].`,
      );
    const columns = clusterColumns(snapshot, clusterBy);
    const size = targetSize ?? targetFileSize(snapshot.metadata);
    const hasDeleted = (file: AddFile): boolean => file.deletionVector !== undefined;
    const groups = byPartition(await pruneFiles(engine, snapshot, filter)).flatMap((partition) =>
      columns.length > 0
        ? pack(partition, Math.max(size, CLUSTER_BYTES))
        : pack(
            partition.filter((file) => file.size < size * 0.75 || hasDeleted(file)),
            size,
          ).filter((group) => group.length > 1 || group.some(hasDeleted)),
    );
    if (groups.length === 0) return undefined;

    const adds: Action[] = [];
    for (const group of groups) {
      const written = await withFileGroup(engine, snapshot, group, async (fetched) =>
        columns.length > 0
          ? cluster(
              engine,
              snapshot,
              files,
              ordered(await fetched.rows(), columns),
              Math.ceil(totalSize(group) / size),
            )
          : files.write(snapshot, await fetched.rows(), 2 * size),
      );
      adds.push(...written.map((file) => ({ add: { ...file, dataChange: false } })));
    }
    const removes = groups.flat().map((file) => removal(file, false));
    const metrics = { numRemovedFiles: removes.length, numAddedFiles: adds.length };
    return {
      operation: 'OPTIMIZE',
      parameters: { zOrderBy: JSON.stringify(clusterBy) },
      metrics,
      definition: snapshot,
      actions: [...removes, ...adds],
    };
  });
  const { numRemovedFiles = 0, numAddedFiles = 0 } = committed?.metrics ?? {};
  return { version, filesRemoved: numRemovedFiles, filesAdded: numAddedFiles };
}
