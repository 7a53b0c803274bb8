import type { Written } from '../../table-format.js';
import type { Relation } from '../../../engine/relation.js';
import { ConfigurationError } from '../../../errors.js';
import type { Logger } from '../../../log.js';
import { counted } from '../../../message-text.js';
import { requireFit } from '../../../sql/filter-fit.js';
import { filterSql } from '../../../sql/filter.js';
import { uriOf } from '../../../storage/object-store.js';
import type { Merge } from '../../../writes/merge.js';
import { modeRule } from '../../../writes/modes.js';
import { type WritePlan, admitWrite } from '../../../writes/write-plan.js';
import { type AddFile, liveRows, totalSize } from '../log/actions.js';
import { ledgerTxns, openLedger, txnActions } from '../log/ledger.js';
import type { TableFolder } from '../log/paths.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { tableRows } from './constraints.js';
import type { DataFiles } from './data-files.js';
import { type Evolution, evolve, verifyNewConstraints } from './evolve.js';
import { type Change, type CommitContext, requireRemovable, transact } from './transaction.js';

const MANY_PARTITIONS = 1000;
const SMALL_PARTITION_ROWS = 1000;
const LARGE_WRITE_ROWS = 10_000;

export interface DeltaWrite extends CommitContext, Omit<Evolution, 'partitionBy'>, WritePlan {
  /** With `dynamic`, an overwrite replaces only the partitions that it has rows for. */
  partitionOverwriteMode?: 'static' | 'dynamic';
}

function requireCoherent({ mode, overwriteSchema, replaceWhere, partitionOverwriteMode }: DeltaWrite): void {
  const [{ replaces }, dynamic] = [modeRule({ mode }), partitionOverwriteMode === 'dynamic'];
  if (overwriteSchema && (!replaces || replaceWhere || dynamic))
    throw new ConfigurationError('"overwriteSchema" needs mode overwrite, of the whole table.');
  if (dynamic && (!replaces || replaceWhere))
    throw new ConfigurationError(
      'A dynamic "partitionOverwriteMode" needs mode overwrite, without "replace_where".',
    );
}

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

/** Caches a result by the table's schema, partitions and properties, so that a write that loses a race need not redo it. */
function perDefinition<T>(): (definition: TableDefinition, work: () => Promise<T>) => Promise<T> {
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
  const { engine, log, replaceWhere, keys = [], waves = (work) => work() } = request;
  const rule = modeRule(request);
  const [prepared, written] = [perDefinition<Merge>(), perDefinition<AddFile[]>()];

  return async (
    snapshot: Snapshot | undefined,
    definition: TableDefinition,
    files: DataFiles,
  ): Promise<RowChange> => {
    if (rule.merge) {
      const [{ applyMerge, prepareMerge }, mergeRule] = await Promise.all([
        import('./merge.js'),
        rule.merge(),
      ]);
      const merge = await prepared(definition, () =>
        prepareMerge(engine, definition, relation, mergeRule, request),
      );
      const { matched, ...change } = await applyMerge(engine, snapshot, definition, files, merge);
      const metrics = { numSourceRows: merge.sourceRows, numTargetRowsUpdated: matched };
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
      parameters: { mode: rule.replaces ? 'Overwrite' : 'Append', partitionBy, predicate },
      metrics: { numFiles: adds.length, numOutputRows: liveRows(adds), numOutputBytes: totalSize(adds) },
      actions: adds.map((add) => ({ add })),
    };
    const dynamic = request.partitionOverwriteMode === 'dynamic';
    if (!rule.replaces || !snapshot || (dynamic && adds.length === 0)) return change;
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
  table: TableFolder,
  relation: Relation,
  request: DeltaWrite,
): Promise<Written> {
  const { engine } = request;
  const { replaces } = modeRule(request);
  requireCoherent(request);
  const txns = ledgerTxns(request.loads, request.state);
  const planRows = rowPlanner(relation, request);
  const { version, committed } = await transact(request, table, async (snapshot, files) => {
    if (!(await admitWrite(request, snapshot && openLedger(engine, snapshot), uriOf(table))))
      return undefined;
    if (snapshot && replaces) requireRemovable(snapshot);
    const definition = evolve(table, snapshot, relation.columns, request);
    const keepsRows = !replaces || request.replaceWhere || request.partitionOverwriteMode === 'dynamic';
    const verified = snapshot && keepsRows && (await verifyNewConstraints(engine, snapshot, definition));
    const change = await planRows(snapshot, definition, files);
    return {
      ...change,
      definition,
      actions: [...txnActions(txns), ...change.actions],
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
