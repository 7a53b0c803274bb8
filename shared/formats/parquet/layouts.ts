import type { Engine } from '../../engine/engine.js';
import { literalList } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { groupBy } from '../../grouping.js';
import { type DataType, isTemporal, someScalar } from '../../schema/types.js';
import type { SparkCalendar } from '../binary/calendar.js';
import {
  type StoredSchema,
  type ValueSql,
  correctedValues,
  sparkCalendars,
  storedSchema,
} from './corrections.js';

/** Files that have the very same Parquet schema and calendar, as one scan. */
export interface Layout extends StoredSchema {
  /** The files' positions in the list that was given. */
  indexes: number[];
  /** A `read_parquet(…)` call. Its virtual column `file_index` counts within this layout. */
  scan: string;
  columns: Relation['columns'];
  rows?: number;
  /** Corrects the scan's own values. */
  valueSql: ValueSql;
}

const isTime = (type: DataType): boolean => isTemporal(type.kind === 'engine' ? type.storedAs : type);

/**
 * Groups files by schema. Left to itself the engine casts every file to the first one's types,
 * rounding as it goes; with one scan a layout, each cast is ours and is checked.
 * `originals` have the metadata of files that were rewritten. Files of different `variants` are kept apart too.
 */
export async function parquetLayouts(
  engine: Engine,
  paths: readonly string[],
  { originals = paths, variants = [] }: { originals?: readonly string[]; variants?: readonly string[] } = {},
): Promise<Layout[]> {
  const schemas = new Map<unknown, unknown>();
  if (paths.length > 1) {
    const element =
      '[name, type, type_length, repetition_type, num_children::VARCHAR, converted_type, scale::VARCHAR, precision::VARCHAR, field_id::VARCHAR, logical_type]';
    const rows = await engine.texts(
      `SELECT file_name, md5(CAST(list(${element} ORDER BY column_id) AS VARCHAR)) FROM parquet_schema(${literalList(paths)}) GROUP BY file_name`,
    );
    for (const [path, schema] of rows) schemas.set(path, schema);
  }
  const groups = groupBy(paths.keys(), (index) => schemas.get(paths[index]) ?? paths[index]);
  const layouts: Layout[] = [];
  const pick = (indexes: number[], from = paths): string[] => indexes.map((index) => from[index] ?? '');
  // Arrow's writers leave NaN out of a column's bounds, by which the engine would keep or drop a whole row group.
  const scanOf = (indexes: number[]): string =>
    `read_parquet(${literalList(pick(indexes))}, hive_partitioning = false, can_have_nan = true)`;
  for (const group of groups.values()) {
    const { columns } = await engine.relation(`SELECT * FROM ${scanOf(group)}`);
    const stored = await storedSchema(engine, pick(group)[0] ?? '');
    const hasTimes = columns.some(({ type }) => someScalar(type, isTime));
    const calendars = hasTimes ? await sparkCalendars(engine, pick(group, originals)) : undefined;
    const calendarOf = (index = 0): SparkCalendar | undefined => calendars?.get(originals[index]);
    for (const indexes of groupBy(group, (index) =>
      JSON.stringify([calendarOf(index), variants[index]]),
    ).values()) {
      const origin =
        engine.scratch.explain(pick(indexes)[0] ?? '') + (indexes.length > 1 ? ' or a file like it' : '');
      const valueSql = correctedValues(columns, stored, calendarOf(indexes[0]), origin);
      layouts.push({ ...stored, indexes, scan: scanOf(indexes), columns, valueSql });
    }
  }
  return layouts;
}
