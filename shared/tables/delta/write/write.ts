import type { Relation } from '../../../engine/relation.js';
import type { Waves } from '../../../engine/waves.js';
import { ConfigurationError, ConflictError, WriteError } from '../../../errors.js';
import type { Logger } from '../../../log.js';
import { counted } from '../../../message-text.js';
import { requireFit } from '../../../sql/filter-fit.js';
import { type Filter, filterSql } from '../../../sql/filter.js';
import { uriOf } from '../../../storage/object-store.js';
import { type Action, type AddFile, type Txn, liveRows, totalSize } from '../log/actions.js';
import type { Table } from '../log/paths.js';
import { type Definition, type Snapshot, loadedTxns } from '../log/snapshot.js';
import { type State, readState, requireState, stateTxns } from '../log/state.js';
import { tableRows } from './constraints.js';
import type { DataFiles } from './data-files.js';
import { type Evolution, evolve, verifyNewConstraints } from './evolve.js';
import type { UpsertSource } from './merge.js';
import { type Change, type Context, requireRemovable, transact } from './transaction.js';

const MANY_PARTITIONS = 1000;
const SMALL_PARTITION_ROWS = 1000;
const LARGE_WRITE_ROWS = 10_000;

export interface DeltaWrite extends Context, Evolution {
  mode: 'append' | 'overwrite' | 'ignore' | 'error' | 'upsert';
  replaceWhere?: Filter;
  /** With `dynamic`, an overwrite replaces only the partitions that it has rows for. */
  partitionOverwriteMode?: 'static' | 'dynamic';
  keys?: readonly string[];
  /** What this write loads. If the table has them all, nothing is written. */
  txns: readonly Txn[];
  /** Values to commit with the rows, and those that their keys must still have. */
  state?: State;
  expectedState?: State;
  /** The relation has its rows a wave at a time. Not for an upsert. */
  waves?: Waves;
}

export interface DeltaWritten {
  skipped: boolean;
  version: number;
  rows: number;
  files: number;
  /** Of an upsert: the rows that it replaced. */
  rowsUpdated?: number;
}

/** Whether the write has nothing to do. Throws if it may not go on. */
async function isDone(snapshot: Snapshot, { engine, mode, txns }: DeltaWrite): Promise<boolean> {
  const uri = uriOf(snapshot.table);
  const loaded = (await loadedTxns(engine, snapshot, txns)).length;
  if (mode === 'ignore' || (loaded > 0 && loaded === txns.length)) return true;
  if (loaded > 0)
    throw new ConflictError(`${uri} already holds part of this batch.`, { code: 'PARTLY_LOADED' });
  if (mode === 'error')
    throw new WriteError(`${uri} already exists. Use mode append or overwrite.`, { code: 'TARGET_EXISTS' });
  if (mode === 'overwrite') requireRemovable(snapshot);
  return false;
}

function requireCoherent({ mode, overwriteSchema, replaceWhere, partitionOverwriteMode }: DeltaWrite): void {
  const dynamic = partitionOverwriteMode === 'dynamic';
  if (overwriteSchema && (mode !== 'overwrite' || replaceWhere || dynamic))
    throw new ConfigurationError('"overwriteSchema" needs mode overwrite, of the whole table.');
  if (dynamic && (mode !== 'overwrite' || replaceWhere))
    throw new ConfigurationError(
      'A dynamic "partitionOverwriteMode" needs mode overwrite, without "replace_where".',
    );
}

function warnOfPartitions(log: Logger, { metadata }: Definition, adds: readonly AddFile[]): void {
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

/** Keeps a result for as long as the table asks the same of it, so that a lost attempt does not repeat the work. */
function perDefinition<T>(): (definition: Definition, work: () => Promise<T>) => Promise<T> {
  const results = new Map<string, Promise<T>>();
  return ({ metadata: { schemaString, partitionColumns, configuration } }, work) => {
    const id = JSON.stringify([schemaString, partitionColumns, configuration]);
    const result = results.get(id) ?? work();
    results.set(id, result);
    return result;
  };
}

type RowChange = Omit<Change, 'definition'>;

/** Plans what a write does to the rows, once for each attempt. */
function rowPlanner(relation: Relation, request: DeltaWrite) {
  const { engine, log, mode, replaceWhere, keys = [], waves = (work) => work() } = request;
  const [source, written] = [perDefinition<UpsertSource>(), perDefinition<AddFile[]>()];

  return async (
    snapshot: Snapshot | undefined,
    definition: Definition,
    files: DataFiles,
  ): Promise<RowChange> => {
    if (mode === 'upsert') {
      const { upsertRows, upsertSource } = await import('./merge.js');
      const staged = await source(definition, () => upsertSource(engine, definition, relation, keys));
      const { rows, updated, ...change } = await upsertRows(
        engine,
        snapshot,
        definition,
        files,
        staged,
        keys,
      );
      const metrics = { numSourceRows: rows, numTargetRowsUpdated: updated };
      return { ...change, operation: 'MERGE', parameters: { keys: JSON.stringify(keys) }, metrics };
    }
    requireFit(replaceWhere, definition.columns, '"replace_where"');
    const predicate = replaceWhere && filterSql(replaceWhere);
    const adds = await written(definition, async () => {
      const inside = predicate
        ? [{ holds: predicate, broken: 'This row falls outside "replace_where"' }]
        : [];
      const rows = await tableRows(definition, relation, inside);
      let stored: AddFile[] = [];
      await waves(async () => {
        stored = stored.concat(await files.write(definition, rows));
      });
      warnOfPartitions(log, definition, stored);
      return stored;
    });
    const partitionBy = JSON.stringify(definition.metadata.partitionColumns);
    const change: RowChange = {
      operation: 'WRITE',
      parameters: { mode: mode === 'overwrite' ? 'Overwrite' : 'Append', partitionBy, predicate },
      metrics: { numFiles: adds.length, numOutputRows: liveRows(adds), numOutputBytes: totalSize(adds) },
      actions: adds.map((add) => ({ add })),
    };
    const dynamic = request.partitionOverwriteMode === 'dynamic';
    if (mode !== 'overwrite' || !snapshot || (dynamic && adds.length === 0)) return change;
    const { partitionsOf, replaceRows } = await import('./overwrite.js');
    const filter = dynamic ? partitionsOf(definition, adds) : replaceWhere;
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

/** Writes a relation to a Delta table in one commit, creating the table if need be. */
export async function writeDelta(
  table: Table,
  relation: Relation,
  request: DeltaWrite,
): Promise<DeltaWritten> {
  const { engine, state = {}, expectedState } = request;
  requireCoherent(request);
  const txns = [...request.txns, ...stateTxns(state)];
  const planRows = rowPlanner(relation, request);
  const { version, committed } = await transact(request, table, async (snapshot, files) => {
    if (snapshot && (await isDone(snapshot, request))) return undefined;
    if (expectedState)
      requireState(
        table,
        Object.keys(state),
        expectedState,
        snapshot ? await readState(engine, snapshot) : {},
      );
    const definition = evolve(table, snapshot, relation.columns, request);
    const keepsRows =
      request.mode !== 'overwrite' || request.replaceWhere || request.partitionOverwriteMode === 'dynamic';
    const verified = snapshot && keepsRows && (await verifyNewConstraints(engine, snapshot, definition));
    const change = await planRows(snapshot, definition, files);
    const records = txns.map((txn): Action => ({ txn: { ...txn, lastUpdated: Date.now() } }));
    return {
      ...change,
      definition,
      actions: [...records, ...change.actions],
      dependsOn: verified ? 'all' : change.dependsOn,
    };
  });
  const { numOutputRows, numSourceRows, numTargetRowsUpdated } = committed?.metrics ?? {};
  return {
    skipped: !committed,
    version,
    rows: numOutputRows ?? numSourceRows ?? 0,
    files: committed?.actions.filter((action) => action.add).length ?? 0,
    ...(numTargetRowsUpdated === undefined ? {} : { rowsUpdated: numTargetRowsUpdated }),
  };
}
