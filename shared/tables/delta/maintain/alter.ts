// Changes to a table that bring no new rows.
import { requireFit } from '../../../sql/filter-fit.js';
import { type Filter, filterSql } from '../../../sql/filter.js';
import type { Ledger } from '../../../writes/ledger.js';
import type { Deleted } from '../../maintenance.js';
import type { Amendment } from '../../table-format.js';
import { openLedger } from '../log/ledger.js';
import type { TableFolder } from '../log/paths.js';
import { noTable } from '../log/snapshot.js';
import { type Evolution, evolve, verifyNewConstraints } from '../write/evolve.js';
import { prepareLedgerCommit } from '../write/ledger-commit.js';
import { removeWhere } from '../write/remove-rows.js';
import { type CommitContext, requireRemovable, transact } from '../write/transaction.js';

/** Deletes the rows for which the filter is true. */
export async function deleteWhere(
  context: CommitContext,
  table: TableFolder,
  filter: Filter,
): Promise<Deleted> {
  const { version, committed } = await transact(context, table, async (snapshot, files) => {
    if (!snapshot) throw noTable(table);
    requireRemovable(snapshot);
    requireFit(filter, snapshot.columns, 'The condition');
    const { actions, rows } = await removeWhere(context.engine, snapshot, files, filter);
    if (actions.length === 0) return undefined;
    const parameters = { predicate: JSON.stringify([filterSql(filter)]) };
    return {
      operation: 'DELETE',
      parameters,
      metrics: { numDeletedRows: rows },
      definition: snapshot,
      actions,
      dependsOn: filter,
    };
  });
  return { version, rows: committed ? committed.metrics.numDeletedRows : 0 };
}

/** Sets table properties, and removes those that are null. Returns the table's version. */
export async function setProperties(
  context: CommitContext,
  table: TableFolder,
  properties: Evolution['properties'],
): Promise<number> {
  const { version } = await transact(context, table, async (snapshot) => {
    if (!snapshot) throw noTable(table);
    const definition = evolve(table, snapshot, [], { properties });
    if (definition === snapshot) return undefined;
    const dependsOn = (await verifyNewConstraints(context.engine, snapshot, definition)) ? 'all' : undefined;
    return {
      operation: 'SET TBLPROPERTIES',
      parameters: { properties: JSON.stringify(properties) },
      metrics: {},
      definition,
      actions: [],
      dependsOn,
    };
  });
  return version;
}

/** Commits a change to the ledger that brings no rows. Returns undefined if there was nothing to do. */
export async function amendLedger(
  context: CommitContext,
  table: TableFolder,
  plan: (ledger: Ledger) => Promise<Amendment | undefined>,
): Promise<Deleted | undefined> {
  const { engine } = context;
  const { version, committed } = await transact(context, table, async (snapshot, files) => {
    const ledger = openLedger(engine, table, snapshot);
    const amendment = await plan(ledger);
    if (!amendment) return undefined;
    if (!snapshot) throw noTable(table);
    const { remove } = amendment;
    requireFit(remove, snapshot.columns, 'The ledger');
    const { actions, rows } = remove
      ? await removeWhere(engine, snapshot, files, remove)
      : { actions: [], rows: 0 };
    return {
      operation: remove ? 'DELETE' : 'UPDATE LEDGER',
      parameters: { predicate: remove && JSON.stringify([filterSql(remove)]) },
      metrics: { numDeletedRows: rows },
      definition: snapshot,
      actions,
      dependsOn: remove,
      ledger: await prepareLedgerCommit(await ledger.records(), await ledger.rewind(), amendment, files),
    };
  });
  return committed && { version, rows: committed.metrics.numDeletedRows };
}
