// What a write does to a table's rows. It is planned again after each conflict, and reuses the files that it has stored.
import { randomUUID } from 'node:crypto';
import { type Relation, where } from '../../../engine/relation.js';
import { stageRelation } from '../../../engine/staging.js';
import type { Logger } from '../../../log.js';
import { counted } from '../../../message-text.js';
import { type Column, findColumn } from '../../../schema/types.js';
import { isUntyped } from '../../../schema/untyped.js';
import { requireFit } from '../../../sql/filter-fit.js';
import { combine, filterSql } from '../../../sql/filter.js';
import type { Admitted } from '../../../writes/admit.js';
import type { Ledger } from '../../../writes/ledger.js';
import type { Merge, MergeRule, NewerKeys } from '../../../writes/merge.js';
import { modeRule } from '../../../writes/modes.js';
import { sideFile } from '../../../writes/records/ledger-files.js';
import type { Order } from '../../../writes/records/record.js';
import { withoutStamps } from '../../../writes/stamps.js';
import { replacedBy, type WritePlan } from '../../../writes/write-plan.js';
import { type AddFile, liveRows, totalSize } from '../log/actions.js';
import { ledgerFolder } from '../log/ledger.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { tableRows } from './constraints.js';
import { DataFiles } from './data-files.js';
import type { Evolution } from './evolve.js';
import type { Change, CommitContext } from './transaction.js';

const MANY_PARTITIONS = 1000;
const SMALL_PARTITION_ROWS = 1000;
const LARGE_WRITE_ROWS = 10_000;

export interface DeltaWrite extends CommitContext, Omit<Evolution, 'partitionBy' | 'columns'>, WritePlan {
  /** With `dynamic`, an overwrite replaces only the partitions that it has rows for. */
  partitionOverwriteMode?: 'static' | 'dynamic';
}

export interface RowChange extends Omit<Change, 'definition'> {
  /** For the ledger, if it asked. */
  order?: Order;
}

/** One try at a write. */
interface Attempt {
  snapshot: Snapshot | undefined;
  definition: TableDefinition;
  files: DataFiles;
  ledger: Ledger;
  admitted: Admitted;
}

type RowPlanner = (attempt: Attempt) => Promise<RowChange>;

function warnOfPartitions(log: Logger, { metadata }: TableDefinition, adds: readonly AddFile[]): void {
  const rows = new Map<string, number>();
  for (const add of metadata.partitionColumns.length > 0 ? adds : []) {
    const partition = JSON.stringify(add.partitionValues);
    rows.set(partition, (rows.get(partition) ?? 0) + (liveRows([add]) ?? 0));
  }
  const advice = `Small files slow every read; partition by something coarser than [${metadata.partitionColumns.join(', ')}].`;
  const small = [...rows.values()].filter((count) => count < SMALL_PARTITION_ROWS).length;
  if (rows.size > MANY_PARTITIONS)
    log.warn(`This write has ${counted(rows.size, 'partition')}, more than 1,000. ${advice}`);
  else if (small > rows.size / 2 && (liveRows(adds) ?? 0) >= LARGE_WRITE_ROWS)
    log.warn(`${small} of this write's ${counted(rows.size, 'partition')} have under 1,000 rows. ${advice}`);
}

/** Caches a result by the table's schema, partitions and properties, and by whatever else it depends on. */
function perDefinition<T>(): (
  definition: TableDefinition,
  more: unknown,
  work: () => Promise<T>,
) => Promise<T> {
  const results = new Map<string, Promise<T>>();
  return ({ metadata: { schemaString, partitionColumns, configuration } }, more, work) => {
    const id = JSON.stringify([schemaString, partitionColumns, configuration, more]);
    const result = results.get(id) ?? work();
    results.set(id, result);
    return result;
  };
}

function mergePlanner(
  relation: Relation,
  request: DeltaWrite,
  loadRule: () => Promise<MergeRule>,
): RowPlanner {
  const { engine, keys = [], loads } = request;
  const [prepared, stored] = [perDefinition<Merge>(), perDefinition<string>()];
  return async ({ snapshot, definition, files, ledger, admitted }) => {
    const [{ applyMerge, prepareMerge }, rule] = await Promise.all([import('./merge.js'), loadRule()]);
    const { remove, isOrdered, clearsStamps } = admitted;
    const whole = await prepared(definition, clearsStamps, () =>
      prepareMerge(
        engine,
        definition,
        clearsStamps ? withoutStamps(relation, definition.columns) : relation,
        rule,
        request,
      ),
    );
    const work = loads[0]?.work;
    let newer: NewerKeys[] = [];
    if (admitted.newer.length > 0 && work?.kind === 'file') {
      const { newerKeys, requireSameColumns } = await import('../../../writes/late-files.js');
      const shape = { table: ledger.table, columns: definition.columns, sets: whole.footprint.columns };
      requireSameColumns(work.name, admitted.newer, shape);
      newer = await newerKeys(engine, ledger, work.name, admitted.newer);
    }
    const merge = whole.after({ newer, remove });
    const { matched, others, dropped, ...change } = await applyMerge(
      engine,
      snapshot,
      definition,
      files,
      merge,
      remove !== undefined,
    );
    async function storeKeys(): Promise<string> {
      const name = randomUUID();
      const { path } = await stageRelation(engine, merge.footprint.keys);
      const { store, key } = files.track(sideFile(ledgerFolder(definition.table), name));
      await store.put(key, { file: path });
      return name;
    }
    return {
      ...change,
      operation: 'MERGE',
      parameters: { keys: JSON.stringify(keys) },
      metrics: {
        numSourceRows: merge.sourceRows,
        numTargetRowsUpdated: matched - dropped,
        numTargetRowsDeleted: dropped || undefined,
      },
      order: isOrdered
        ? {
            keys,
            columns: merge.footprint.columns,
            updates: others > 0 || undefined,
            side: await stored(definition, null, storeKeys),
          }
        : undefined,
    };
  };
}

/** What an overwrite with these new files replaces. Undefined if that is nothing. */
async function replacedRows(
  request: DeltaWrite,
  definition: TableDefinition,
  adds: readonly AddFile[],
): Promise<Order['replaced']> {
  const replaces = replacedBy(request, request);
  if (replaces !== 'partitions') return replaces;
  if (adds.length === 0) return undefined;
  return (await import('./overwrite.js')).partitionsOf(definition, adds) ?? 'all';
}

/** Files leave out the columns that have no values yet, so that they need no rewrite when those get a type. */
function withoutEmptyColumns(definition: TableDefinition, { columns: given }: Relation): TableDefinition {
  const isEmpty = (column: Column): boolean =>
    isUntyped(column) &&
    column.type.kind === 'string' &&
    findColumn(given, column.name)?.type.kind === 'void';
  const columns = definition.columns.filter((column) => !isEmpty(column));
  // A Parquet file needs a column.
  return columns.some((column) => !definition.partitionColumns.includes(column))
    ? { ...definition, columns }
    : definition;
}

/** For an append or an overwrite. */
function filePlanner(relation: Relation, request: DeltaWrite): RowPlanner {
  const { engine, log, replaceWhere, waves = (work) => work() } = request;
  const written = perDefinition<AddFile[]>();
  return async ({ snapshot, definition, files, admitted }) => {
    requireFit(replaceWhere, definition.columns, '"replace_where"');
    const predicate = replaceWhere && filterSql(replaceWhere);
    // A late overwrite leaves alone what newer ones have replaced.
    const open =
      admitted.newer.length > 0
        ? (await import('../../../writes/late-files.js')).outsideNewer(admitted.newer)
        : undefined;
    const adds = await written(definition, open, async () => {
      const inside = predicate
        ? [{ holds: predicate, broken: 'This row falls outside "replace_where"' }]
        : [];
      const rows = await tableRows(definition, relation, inside);
      const shape = withoutEmptyColumns(definition, relation);
      let stored: AddFile[] = [];
      await waves(async () => {
        stored = stored.concat(await files.write(shape, open ? where(rows, filterSql(open)) : rows));
      });
      warnOfPartitions(log, definition, stored);
      return stored;
    });
    const replaced = await replacedRows(request, definition, adds);
    const own = replaced === 'all' ? open : replaced && combine('And', [replaced, open ?? []].flat());
    const replacesAll = replaced === 'all' && !open;
    const filter = replacesAll ? undefined : combine('Or', [own ?? [], admitted.remove ?? []].flat());
    const change: RowChange = {
      operation: 'WRITE',
      parameters: {
        mode: modeRule(request).replaces || filter ? 'Overwrite' : 'Append',
        partitionBy: JSON.stringify(definition.metadata.partitionColumns),
        predicate: predicate ?? (admitted.remove && filterSql(admitted.remove)),
      },
      metrics: { numFiles: adds.length, numOutputRows: liveRows(adds), numOutputBytes: totalSize(adds) },
      actions: adds.map((add) => ({ add })),
      order: admitted.isOrdered && replaced ? { replaced } : undefined,
    };
    if (!snapshot || !(filter ?? replacesAll)) return change;
    const { replaceRows } = await import('./overwrite.js');
    const removals = await replaceRows(
      engine,
      filter ? { ...snapshot, ...definition } : snapshot,
      files,
      filter,
      adds,
    );
    return { ...change, actions: [...removals, ...change.actions], dependsOn: filter ?? 'all' };
  };
}

export function rowPlanner(relation: Relation, request: DeltaWrite): RowPlanner {
  const { merge } = modeRule(request);
  return merge ? mergePlanner(relation, request, merge) : filePlanner(relation, request);
}
