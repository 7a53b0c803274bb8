import type { Engine } from '../../../engine/engine.js';
import { literal } from '../../../engine/quote.js';
import { type Filter, combine } from '../../../sql/filter.js';
import type { Action, AddFile } from '../log/actions.js';
import { physicalName } from '../log/column-mapping.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { inFileGroups } from '../read/file-groups.js';
import type { DataFiles } from './data-files.js';
import { asChanges, removeWhere } from './remove-rows.js';

/** A filter for just the partitions that these files are in. Undefined when there are no partitions. */
export function partitionsOf(definition: TableDefinition, adds: readonly AddFile[]): Filter | undefined {
  const distinct = new Map(
    adds.map(({ partitionValues }) => [JSON.stringify(partitionValues), partitionValues]),
  );
  const filters = [...distinct.values()].flatMap((values) => {
    const tests = definition.partitionColumns.map((each): Filter => {
      const [column, value] = [[each.name], values[physicalName(definition, each)]];
      if (!value) return { type: 'IsNull', column };
      // The engine takes text for bytes only in ASCII, and gives a backslash a meaning.
      const text =
        each.type.kind === 'binary' ? Buffer.from(value).toString('hex').replace(/../g, '\\x$&') : value;
      return { type: 'EqualTo', column, value: { type: 'string', value: text } };
    });
    return combine('And', tests) ?? [];
  });
  return combine('Or', filters);
}

/** The actions that make room for `adds`: they remove the rows that satisfy the filter, or all. */
export async function replaceRows(
  engine: Engine,
  snapshot: Snapshot,
  files: DataFiles,
  filter: Filter | undefined,
  adds: readonly AddFile[],
): Promise<Action[]> {
  const { actions } = await removeWhere(engine, snapshot, files, filter);
  const inserts: Action[][] = [];
  // A version with change data is read from that alone, so it must have the new rows too.
  if (actions.some((action) => action.cdc)) {
    await inFileGroups(engine, snapshot, adds, async (group) => {
      inserts.push(
        await files.writeChanges(snapshot, asChanges(snapshot, await group.rows(), literal('insert'))),
      );
    });
  }
  return [...actions, ...inserts.flat()];
}
