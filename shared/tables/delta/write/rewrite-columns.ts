// A change of columns that needs no table feature: the files that hold those columns are written again.
import pMap from 'p-map';
import type { Engine } from '../../../engine/engine.js';
import type { Relation } from '../../../engine/relation.js';
import { fetchFooter, fieldNames } from '../../../formats/parquet/footer.js';
import { allFields } from '../../../schema/fields.js';
import type { LeafPath } from '../../../schema/leaves.js';
import { findColumn } from '../../../schema/types.js';
import { STORAGE_CONCURRENCY } from '../../../storage/object-store.js';
import { removal, type Action, type AddFile } from '../log/actions.js';
import { physicalName } from '../log/column-mapping.js';
import { requireSupport } from '../log/features.js';
import { partitionKeys } from '../log/partition-values.js';
import { keyOfFile } from '../log/paths.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { inFileGroups } from '../read/file-groups.js';
import { pruneFiles } from '../read/prune.js';
import { tableRows } from './constraints.js';
import type { DataFiles } from './data-files.js';

/** The live files that may have one of these leaves. A file that is older than a column lacks it, and can stay. */
export async function filesHolding(
  engine: Engine,
  snapshot: Snapshot,
  paths: readonly LeafPath[],
): Promise<AddFile[]> {
  const { table, columns, partitionColumns } = snapshot;
  const all = await pruneFiles(engine, snapshot);
  if (snapshot.mapping === 'id') return all;
  const keys = paths.flatMap(([name]) => {
    const column = findColumn(partitionColumns, String(name));
    return column ? partitionKeys(snapshot, column) : [];
  });
  const wanted = paths.flatMap((path) => {
    const name = String(path.findLast((step) => typeof step === 'string')).toLowerCase();
    const column = findColumn(columns, String(path[0]));
    return allFields(column ? [column] : [])
      .filter((field) => field.name.toLowerCase() === name)
      .map((field) => physicalName(snapshot, field).toLowerCase());
  });
  const holds = async ({ path, size, partitionValues }: AddFile): Promise<boolean> => {
    if (keys.some((key) => partitionValues[key])) return true;
    const footer = await fetchFooter(table.store, { key: keyOfFile(table, path), size });
    const names = footer && fieldNames(footer);
    return !names || wanted.some((name) => names.has(name));
  };
  const found = await pMap(all, holds, { concurrency: STORAGE_CONCURRENCY });
  return all.filter((_, at) => found[at]);
}

/** Replaces files with ones in the columns of `definition`. The rows are the same, so streams do not get them again. */
export async function rewriteFiles(
  engine: Engine,
  { snapshot, definition }: { snapshot: Snapshot; definition: TableDefinition },
  files: DataFiles,
  old: readonly AddFile[],
  convert: (rows: Relation) => Relation,
): Promise<Action[]> {
  if (old.length > 0) requireSupport(snapshot, 'rewrite');
  const adds: Action[] = [];
  await inFileGroups(engine, snapshot, old, async (group) => {
    const written = await files.write(definition, await tableRows(definition, convert(await group.rows())));
    for (const file of written) adds.push({ add: { ...file, dataChange: false } });
  });
  return [...old.map((file) => removal(file, false)), ...adds];
}
