// Changes to a table that bring no new rows.
import { requireFit } from '../../../sql/filter-fit.js';
import { type Filter, filterSql } from '../../../sql/filter.js';
import type { Deleted } from '../../maintenance.js';
import type { TableFolder } from '../log/paths.js';
import { noTable } from '../log/snapshot.js';
import { type Evolution, evolve, verifyNewConstraints } from '../write/evolve.js';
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
