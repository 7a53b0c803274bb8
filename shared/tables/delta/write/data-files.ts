import { randomUUID } from 'node:crypto';
import type { Engine } from '../../../engine/engine.js';
import { identifier } from '../../../engine/quote.js';
import { type Relation, kept, project } from '../../../engine/relation.js';
import { partitionFolder } from '../../../formats/hive.js';
import { codecSql } from '../../../formats/parquet/format.js';
import { copyPartitioned, dropUnsafeBounds } from '../../../formats/write/partitioned-copy.js';
import { type Column, mapScalars } from '../../../schema/types.js';
import { mapSettled } from '../../../storage/map-settled.js';
import { type Location, child, joinKey } from '../../../storage/object-store.js';
import { type Action, type AddFile, CHANGE_TYPE } from '../log/actions.js';
import { fieldIdsSql, physicalColumns, physicalName } from '../log/column-mapping.js';
import { requireSpellable, serializedSql } from '../log/partition-values.js';
import { decodePath, encodePath } from '../log/paths.js';
import { targetFileSize } from '../log/properties.js';
import type { TableDefinition } from '../log/snapshot.js';
import { indexedLeaves, statisticsJson } from '../log/statistics.js';
import { STORED_VARIANT, reshapeSql } from '../read/reshape.js';

/** File systems take names of 255 bytes. Readers go by `partitionValues`, so a folder's name may be cut. */
function shortened(folder: string): string {
  return folder.replace(/[^/]{64,}/g, (name) =>
    Buffer.byteLength(name) > 250 ? [...name].slice(0, 60).join('').replace(/%.?$/, '') : name,
  );
}

/**
 * Stores the new data files of one operation, and can delete them again. No reader sees a file until a commit names
 * it.
 */
export class DataFiles {
  private readonly stored = new Set<string>();

  constructor(
    private readonly engine: Engine,
    private readonly table: Location,
    private readonly compression = 'snappy',
  ) {}

  /** `rows` have the table's columns and types. */
  write(
    definition: TableDefinition,
    rows: Relation,
    fileSize = targetFileSize(definition.metadata),
  ): Promise<AddFile[]> {
    return this.store(definition, definition.columns, rows, '', fileSize);
  }

  /** `rows` have `CHANGE_TYPE` too. */
  async writeChanges(definition: TableDefinition, rows: Relation): Promise<Action[]> {
    const files = await this.store(definition, [...definition.columns, CHANGE_TYPE], rows, '_change_data');
    return files.map(({ path, partitionValues, size }) => ({
      cdc: { path, partitionValues, size, dataChange: false },
    }));
  }

  /** Takes note of a file of the ledger that is about to be stored, so that it goes too if no commit names it. */
  track(file: Location): Location {
    this.stored.add(file.key);
    return file;
  }

  /** Deletes all the files but those that these actions name, and those with these keys. */
  async discardExcept(actions: readonly Action[], keys: readonly string[] = []): Promise<void> {
    for (const key of keys) this.stored.delete(key);
    for (const { add, cdc } of actions)
      this.stored.delete(child(this.table, decodePath((add ?? cdc)?.path ?? '')).key);
    if (this.stored.size > 0) await this.table.store.delete([...this.stored]);
  }

  private async store(
    definition: TableDefinition,
    columns: Column[],
    rows: Relation,
    folder: string,
    fileSize?: number,
  ): Promise<AddFile[]> {
    const { engine, table, compression } = this;
    const logical = columns.filter(
      (column) => !definition.partitionColumns.includes(column) && column.type.kind !== 'void',
    );
    const physical = physicalColumns(definition, logical);
    const data = logical.map((column, at) => {
      const { name, type } = physical[at] ?? column;
      const stored = mapScalars(type, (scalar) => (scalar.kind === 'variant' ? STORED_VARIANT : scalar));
      return {
        name,
        type: stored,
        sql: reshapeSql(
          identifier(column.name),
          column.type,
          stored,
          (given, _, index) => given[index],
          column.name,
        ),
      };
    });
    const partitionBy = definition.partitionColumns.map((column) => ({
      ...kept(column),
      name: physicalName(definition, column),
    }));
    const names = partitionBy.map(({ name }) => name);
    const codec = codecSql(compression);
    const written = await copyPartitioned(engine, project(rows, [...data, ...partitionBy]), {
      partitionBy,
      valueSql: serializedSql,
      settings: definition.mapping === 'none' ? [codec] : [codec, fieldIdsSql(physical)],
      fileSize,
    });
    for (const { partitionValues } of written)
      definition.partitionColumns.forEach((column, at) => requireSpellable(column, partitionValues[at]));
    // Checked while the files are stored.
    const checked = dropUnsafeBounds(engine, written);
    const settled = checked.catch(() => undefined);
    return mapSettled(written, async (file): Promise<AddFile> => {
      const name = `part-${randomUUID()}${compression === 'none' ? '' : `.${compression}`}.parquet`;
      const path = joinKey(folder, shortened(partitionFolder(names, file.partitionValues)), name);
      const { key } = child(table, path);
      this.stored.add(key);
      await table.store.put(key, { file: file.path }).finally(() => settled);
      await checked;
      await engine.scratch.discard(file.path);
      return {
        path: encodePath(path),
        partitionValues: Object.fromEntries(
          names.map((each, at) => [each, file.partitionValues[at] ?? null]),
        ),
        size: file.size,
        modificationTime: Date.now(),
        dataChange: true,
        stats: statisticsJson(file, physical, indexedLeaves(definition)),
      };
    });
  }
}
