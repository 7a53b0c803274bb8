import { randomUUID } from 'node:crypto';
import pMap from 'p-map';
import type { Engine } from '../engine/engine.js';
import { identifier } from '../engine/quote.js';
import type { Relation } from '../engine/relation.js';
import { textSql } from '../engine/render.js';
import { partitionFolder } from '../formats/hive.js';
import { copyPartitioned, partitionColumns } from '../formats/partitioned-copy.js';
import type { Column } from '../schema/types.js';
import { type Location, STORAGE_CONCURRENCY, child, joinKey } from '../storage/object-store.js';
import type { AddFile } from './actions.js';
import { statisticsJson } from './statistics.js';

/** "Partition Value Serialization" in the protocol. */
function partitionValueSql({ name, type }: Column): string {
  if (type.kind === 'timestamp')
    return `strftime(make_timestamp(epoch_us(${identifier(name)})), '%Y-%m-%dT%H:%M:%S.%fZ')`;
  if (type.kind === 'timestamp_ntz') return `CAST(${identifier(name)} AS VARCHAR)`;
  return type.kind === 'binary' ? `decode(${identifier(name)})` : textSql(identifier(name), type);
}

/** Stores a relation as new data files of a table. No reader sees them until a commit adds them. */
export async function writeDataFiles(
  engine: Engine,
  table: Location,
  relation: Relation,
  partitionNames: readonly string[],
): Promise<{ adds: AddFile[]; rows: number }> {
  const partitionBy = partitionColumns(relation.columns, partitionNames);
  const data = relation.columns.filter((column) => !partitionBy.includes(column));
  const written = await copyPartitioned(engine, relation, {
    partitionBy,
    valueSql: partitionValueSql,
    settings: [],
  });
  const adds = await pMap(
    written,
    async (file): Promise<AddFile> => {
      const key = joinKey(
        partitionFolder(partitionNames, file.partitionValues),
        `part-${randomUUID()}.snappy.parquet`,
      );
      await table.store.put(child(table, key).key, { file: file.path });
      return {
        path: key
          .split('/')
          .map((name) => encodeURIComponent(name).replaceAll('%3D', '='))
          .join('/'),
        partitionValues: Object.fromEntries(
          partitionNames.map((name, at) => [name, file.partitionValues[at] ?? null]),
        ),
        size: file.size,
        modificationTime: Date.now(),
        dataChange: true,
        stats: statisticsJson(file, data),
      };
    },
    { concurrency: STORAGE_CONCURRENCY },
  );
  return { adds, rows: written.reduce((sum, file) => sum + file.rows, 0) };
}
