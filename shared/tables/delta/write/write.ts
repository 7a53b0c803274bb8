import type { Relation } from '../../../engine/relation.js';
import { ConfigurationError } from '../../../errors.js';
import { type Admitted, admitWrite } from '../../../writes/admit.js';
import { modeRule } from '../../../writes/modes.js';
import { LOADED_AT, SOURCE_FILE } from '../../../writes/stamps.js';
import type { Settled } from '../../../writes/verdict.js';
import { replacedBy } from '../../../writes/write-plan.js';
import type { Written } from '../../table-format.js';
import { openLedger } from '../log/ledger.js';
import type { TableFolder } from '../log/paths.js';
import { stateTxns } from '../log/state.js';
import { evolve, verifyNewConstraints } from './evolve.js';
import { prepareLedgerCommit } from './ledger-commit.js';
import { type DeltaWrite, rowPlanner } from './plan-rows.js';
import { type Change, requireRemovable, transact } from './transaction.js';

function requireCoherent({ mode, overwriteSchema, replaceWhere, partitionOverwriteMode }: DeltaWrite): void {
  const [{ replaces }, dynamic] = [modeRule({ mode }), partitionOverwriteMode === 'dynamic'];
  if (overwriteSchema && (!replaces || replaceWhere || dynamic))
    throw new ConfigurationError('"overwriteSchema" needs mode overwrite, of the whole table.');
  if (dynamic && (!replaces || replaceWhere))
    throw new ConfigurationError(
      'A dynamic "partitionOverwriteMode" needs mode overwrite, without "replace_where".',
    );
}

/** Writes a relation to a Delta table in one commit, creating the table if need be. */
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
  const addColumns = loader?.stamped ? [SOURCE_FILE, LOADED_AT] : undefined;
  let verdict: Admitted | Settled = 'loaded';
  let warnings: string[] = [];
  const { version, committed } = await transact(request, table, async (snapshot, files) => {
    const ledger = openLedger(engine, table, snapshot);
    const admitted = (verdict = await admitWrite({ ...request, replaces }, ledger));
    if (typeof admitted === 'string') return undefined;
    if (snapshot && replaces) requireRemovable(snapshot);
    const definition = evolve(table, snapshot, relation.columns, { ...request, addColumns });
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
  });
  if (!committed) return { skipped: true, version, rows: 0, files: 0, ...reasonOf(verdict) };
  for (const warning of warnings) log.warn(warning);
  const { numTargetRowsUpdated: rowsUpdated } = committed.metrics;
  return {
    skipped: false,
    version,
    rows: rowsWritten(committed),
    files: committed.actions.filter((action) => action.add).length,
    ...(rowsUpdated !== undefined && { rowsUpdated }),
  };
}

function rowsWritten({ metrics }: Pick<Change, 'metrics'>): number {
  return metrics.numOutputRows ?? metrics.numSourceRows ?? 0;
}

function reasonOf(verdict: Admitted | Settled): Pick<Written, 'reason'> {
  return typeof verdict === 'string' && verdict !== 'loaded' ? { reason: verdict } : {};
}
