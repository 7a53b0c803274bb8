import { RESCUED_DATA } from '../../../engine/hidden-columns.js';
import type { Relation } from '../../../engine/relation.js';
import { ConfigurationError } from '../../../errors.js';
import { sameType } from '../../../schema/ddl.js';
import type { Column } from '../../../schema/types.js';
import { hasVoid } from '../../../schema/untyped.js';
import { type Admitted, admitWrite } from '../../../writes/admit.js';
import { modeRule } from '../../../writes/modes.js';
import { possibleRetypes, type Retype } from '../../../writes/retype.js';
import { type SchemaChange, schemaChanges } from '../../../writes/schema-changes.js';
import { LOADED_AT, SOURCE_FILE } from '../../../writes/stamps.js';
import type { Settled } from '../../../writes/verdict.js';
import { replacedBy } from '../../../writes/write-plan.js';
import type { Written } from '../../table-format.js';
import { openLedger } from '../log/ledger.js';
import { widens } from '../log/merge-schema.js';
import type { TableFolder } from '../log/paths.js';
import { isEnabled } from '../log/properties.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { stateTxns } from '../log/state.js';
import { evolve, verifyNewConstraints } from './evolve.js';
import { prepareLedgerCommit } from './ledger-commit.js';
import { type DeltaWrite, rowPlanner } from './plan-rows.js';
import { type Change, CHANGE_COLUMN, type Planner, requireRemovable, transact } from './transaction.js';

function requireCoherent({ mode, overwriteSchema, replaceWhere, partitionOverwriteMode }: DeltaWrite): void {
  const [{ replaces }, dynamic] = [modeRule({ mode }), partitionOverwriteMode === 'dynamic'];
  if (overwriteSchema && (!replaces || replaceWhere || dynamic))
    throw new ConfigurationError('"overwriteSchema" needs mode overwrite, of the whole table.');
  if (dynamic && (!replaces || replaceWhere))
    throw new ConfigurationError(
      'A dynamic "partitionOverwriteMode" needs mode overwrite, without "replace_where".',
    );
}

/** The leaves whose types this write may have to change by a rewrite. */
function retypesFor(snapshot: Snapshot, relation: Relation, request: DeltaWrite): Retype[] {
  if (request.overwriteSchema) return [];
  const hasFeature = request.mergeSchema && isEnabled(snapshot.metadata, 'delta.enableTypeWidening');
  const widening = request.drift?.misfits === 'widen' ? 'all' : hasFeature ? 'numbers' : undefined;
  // Spark's own void columns get their type from "mergeSchema".
  const columns = snapshot.columns.filter((column) => !hasVoid(column));
  return possibleRetypes(columns, relation.columns, widening).filter(
    ({ from, to }) => !(hasFeature && widens(from, to)),
  );
}

/**
 * Writes a relation to a Delta table in one commit, creating the table if need be. Where a column must change its type
 * first, that is a commit of its own.
 */
export async function writeDelta(
  table: TableFolder,
  relation: Relation,
  request: DeltaWrite,
): Promise<Written> {
  const { engine, log, loader } = request;
  requireCoherent(request);
  // This refuses a value that is too large, before any row is written.
  stateTxns(request.state ?? {});
  const replaces = replacedBy(request, request);
  const planRows = rowPlanner(relation, request);
  const addColumns = [
    ...(loader?.stamped ? [SOURCE_FILE, LOADED_AT] : []),
    ...relation.columns.filter(({ name }) => name === RESCUED_DATA && request.drift),
  ];
  const changes: SchemaChange[] = [];
  let verdict: Admitted | Settled = 'loaded';
  let warnings: string[] = [];
  let before: Column[] | undefined;
  /** The columns before and after this write's own change of types, which does not make its read out of date. */
  let own: { before: Column[]; schemaString: string } | undefined;

  const plan: Planner = async (snapshot, files) => {
    const ledger = openLedger(engine, table, snapshot);
    before = snapshot?.columns;
    const seen = own && own.schemaString === snapshot?.metadata.schemaString ? own.before : before;
    const columns = request.overwriteSchema ? undefined : seen;
    const admitted = (verdict = await admitWrite({ ...request, replaces, columns }, ledger));
    if (typeof admitted === 'string') return undefined;
    if (snapshot && replaces) requireRemovable(snapshot);
    const evolved = (columns?: Column[]): TableDefinition =>
      evolve(table, snapshot, relation.columns, { ...request, addColumns, columns });
    let definition: TableDefinition;
    const retypes = snapshot && seen === before ? retypesFor(snapshot, relation, request) : [];
    if (snapshot && retypes.length > 0) {
      const { planRetypes, retypeChange } = await import('./retype.js');
      const replacesAll = replaces === 'all' && admitted.newer.length === 0;
      const retyped = await planRetypes(snapshot, relation, retypes, { ...request, replacesAll });
      definition = evolved(retyped.columns);
      const first = replacesAll
        ? undefined
        : await retypeChange(snapshot, relation, retyped, { ...request, next: definition }, files);
      if (first) return first;
    } else definition = evolved();
    const verified =
      snapshot && replaces !== 'all' && (await verifyNewConstraints(engine, snapshot, definition));
    const { order, ...change } = await planRows({ snapshot, definition, files, ledger, admitted });
    const effect = { rows: rowsWritten(change), order, deleted: change.metrics.numTargetRowsDeleted };
    const entry = admitted.change(effect);
    warnings = admitted.warnings(effect);
    return {
      ...change,
      definition,
      dependsOn: verified ? 'all' : change.dependsOn,
      ledger:
        entry && (await prepareLedgerCommit(await ledger.records(), await ledger.rewind(), entry, files)),
    };
  };

  for (;;) {
    const { version, committed } = await transact(request, table, plan);
    if (!committed) return { skipped: true, version, rows: 0, files: 0, ...reasonOf(verdict) };
    const { columns, metadata } = committed.definition;
    if (before) changes.push(...schemaChanges(before, columns));
    if (before && committed.operation === CHANGE_COLUMN) {
      // A column that had no values and stays text is not what the read was told, so that change must show.
      const earlier = before.map((column, at) => {
        const now = columns[at] ?? column;
        return sameType(column.type, now.type) ? now : column;
      });
      own = { before: earlier, schemaString: metadata.schemaString };
      continue;
    }
    for (const warning of warnings) log.warn(warning);
    const { numTargetRowsUpdated: rowsUpdated } = committed.metrics;
    return {
      skipped: false,
      version,
      rows: rowsWritten(committed),
      files: committed.actions.filter((action) => action.add).length,
      ...(rowsUpdated !== undefined && { rowsUpdated }),
      ...(changes.length > 0 && { schemaChanges: changes }),
    };
  }
}

function rowsWritten({ metrics }: Pick<Change, 'metrics'>): number {
  return metrics.numOutputRows ?? metrics.numSourceRows ?? 0;
}

function reasonOf(verdict: Admitted | Settled): Pick<Written, 'reason'> {
  return typeof verdict === 'string' && verdict !== 'loaded' ? { reason: verdict } : {};
}
