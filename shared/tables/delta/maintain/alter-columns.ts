// `table alter`: changes, adds, drops and renames columns, in one commit that needs no new table feature.
import { conform } from '../../../engine/lossless-cast.js';
import { identifier } from '../../../engine/quote.js';
import { project, type Relation, requireColumn } from '../../../engine/relation.js';
import { ConfigurationError } from '../../../errors.js';
import { sameType } from '../../../schema/ddl.js';
import { allFields } from '../../../schema/fields.js';
import { type Column, findColumn, repeatedName } from '../../../schema/types.js';
import { isUntyped, untypedAsVoid } from '../../../schema/untyped.js';
import { uriOf } from '../../../storage/object-store.js';
import { LOADED_AT, SOURCE_FILE } from '../../../writes/stamps.js';
import type { Altered, ColumnChanges } from '../../maintenance.js';
import type { TableFolder } from '../log/paths.js';
import { newColumns } from '../log/schema.js';
import { noTable, type Snapshot } from '../log/snapshot.js';
import { pruneFiles } from '../read/prune.js';
import { checkConstraints } from '../write/constraints.js';
import { evolve } from '../write/evolve.js';
import { filesHolding, rewriteFiles } from '../write/rewrite-columns.js';
import { CHANGE_COLUMN, type CommitContext, transact } from '../write/transaction.js';

/** A column of the altered table, and the one that it was. */
interface Altering {
  column: Column;
  was?: Column;
}

/** The expressions in a table's definition, which name columns. */
function expressionsOf(snapshot: Snapshot): string[] {
  const ofFields = allFields(snapshot.columns).flatMap(({ metadata = {} }) => [
    metadata['delta.generationExpression'],
    metadata['delta.invariants'],
  ]);
  return [...checkConstraints(snapshot).values(), ...ofFields.filter((each) => typeof each === 'string')];
}

function requireChangeable(snapshot: Snapshot, name: string, flag: string): Column {
  const column = requireColumn(snapshot.columns, name, `"${flag}"`);
  const refuse = (reason: string): never => {
    throw new ConfigurationError(
      `Column "${column.name}" of ${uriOf(snapshot.table)} cannot change: ${reason}.`,
    );
  };
  if (findColumn([SOURCE_FILE, LOADED_AT], name)) refuse("the ledger finds a file's rows by it");
  if (flag === 'drop' && snapshot.partitionColumns.includes(column)) refuse('the table is partitioned by it');
  const word = new RegExp(`(?<![\\w])${column.name.replace(/[^\w]/g, '\\$&')}(?![\\w])`, 'i');
  const expression = expressionsOf(snapshot).find((each) => word.test(each));
  if (expression !== undefined) refuse(`the table has the constraint or generated column ${expression}`);
  return column;
}

function planColumns(
  snapshot: Snapshot,
  { types = [], add = [], drop = [], rename = {} }: ColumnChanges,
): Altering[] {
  const dropped = drop.map((name) => requireChangeable(snapshot, name, 'drop'));
  const names = new Map(
    Object.entries(rename).map(([from, to]) => [requireChangeable(snapshot, from, 'rename'), to]),
  );
  const kept = snapshot.columns
    .filter((column) => !dropped.includes(column))
    .map((was): Altering => ({ column: { ...was, name: names.get(was) ?? was.name }, was }));
  for (const { name, type } of newColumns(types)) {
    // A column that is also renamed goes by either name.
    const own = kept.find(({ column }) => findColumn([column], name))?.was;
    const was = requireChangeable(snapshot, own?.name ?? name, 'type');
    const each = kept.find((other) => other.was === was);
    if (!each) throw new ConfigurationError(`Column "${name}" cannot be both dropped and given a type.`);
    const [{ metadata } = was] = untypedAsVoid([was]);
    each.column = {
      ...each.column,
      metadata,
      type: sameType(type, was.type) && !isUntyped(was) ? was.type : type,
    };
  }
  const all = [...kept, ...newColumns(add).map((column) => ({ column: { ...column, nullable: true } }))];
  const twice = repeatedName(all.map(({ column }) => column.name));
  if (twice !== undefined)
    throw new ConfigurationError(`${uriOf(snapshot.table)} would have two columns "${twice}".`);
  if (all.every(({ was }: Altering) => was && snapshot.partitionColumns.includes(was)))
    throw new ConfigurationError('A table needs a column that it is not partitioned by.');
  return all;
}

export async function alterColumns(
  context: CommitContext,
  table: TableFolder,
  changes: ColumnChanges,
): Promise<Altered> {
  const { engine } = context;
  const { version, committed } = await transact(context, table, async (snapshot, files) => {
    if (!snapshot) throw noTable(table);
    const planned = planColumns(snapshot, changes);
    const nameOf = (was: Column): string | undefined => planned.find((each) => each.was === was)?.column.name;
    const renamed = {
      ...snapshot,
      metadata: {
        ...snapshot.metadata,
        partitionColumns: snapshot.partitionColumns.flatMap((each) => nameOf(each) ?? []),
      },
    };
    const definition = evolve(table, renamed, [], { columns: planned.map(({ column }) => column) });
    if (definition === renamed) return undefined;

    // Without column mapping, files know a column by its name. Old values must not come back under a name that is used again.
    const stale = snapshot.columns.filter((was) => {
      const column = planned.find((each) => each.was === was)?.column;
      return (
        (column && !sameType(column.type, was.type)) ||
        (snapshot.mapping === 'none' && column?.name !== was.name)
      );
    });
    const old = stale.some((was) => snapshot.partitionColumns.includes(was))
      ? await pruneFiles(engine, snapshot)
      : stale.length > 0
        ? await filesHolding(
            engine,
            snapshot,
            stale.map(({ name }) => [name]),
          )
        : [];
    const convert = (rows: Relation): Relation => {
      const values = planned.flatMap(({ column: { name }, was }) => {
        if (!was) return [];
        const value = identifier(was.name);
        const isBlank =
          isUntyped(was) &&
          was.type.kind === 'string' &&
          stale.includes(was) &&
          findColumn(definition.columns, name)?.type.kind !== 'string';
        return { name, type: was.type, sql: isBlank ? `nullif(${value}, '')` : value };
      });
      return conform(
        project(rows, values),
        definition.columns,
        () => 'The table has that value. Choose a type that holds it, or delete its row first.',
      );
    };
    return {
      operation: CHANGE_COLUMN,
      parameters: { columns: JSON.stringify([...stale, ...(changes.add ?? [])].map(({ name }) => name)) },
      metrics: { numRemovedFiles: old.length },
      definition,
      actions: await rewriteFiles(engine, { snapshot, definition }, files, old, convert),
      dependsOn: stale.length > 0 ? 'all' : undefined,
    };
  });
  return { version, filesRewritten: committed?.metrics.numRemovedFiles ?? 0 };
}
