// The values that the engine reads wrongly, found by a file's own schema and metadata.
import { NEGATIVE_TIME } from '../../engine/columnar/unheld.js';
import { failSql } from '../../engine/engine-errors.js';
import type { Engine } from '../../engine/engine.js';
import { cast, lambda, literal, literalList, structField } from '../../engine/quote.js';
import { groupBy } from '../../grouping.js';
import { type Column, type DataType, MAX_PRECISION, repeatedName } from '../../schema/types.js';
import { type SparkCalendar, sparkCalendar } from '../binary/calendar.js';
import { type Refuse, fromHybridSql, signedInt96Sql, unwrappedSql } from './times.js';

/** The right value of a file's column, from the SQL that names it. */
export type ValueSql = (column: Column, name: string) => string;

interface Leaf {
  name: string;
  /** The engine's name for its type. */
  read: string;
  int96: boolean;
  /** Marked as a wall-clock time, which Spark never rebases. */
  local: boolean;
  /** An instant in nanoseconds, which the engine cuts to microseconds. */
  cut: boolean;
  /** A decimal that the engine has no type for. It reads one as a DOUBLE, and not always the nearest. */
  wide: boolean;
}

export interface StoredSchema {
  /** For each column, in order. */
  leaves: Leaf[][];
  /** A name that two fields have when case is ignored. The engine gives the later one a suffix. */
  repeated?: string;
}

export async function storedSchema(engine: Engine, path: string): Promise<StoredSchema> {
  const elements = await engine.texts(
    `SELECT name, num_children, duckdb_type, type, logical_type, precision FROM parquet_schema(${literal(path)}) ORDER BY column_id DESC`,
  );
  let repeated: string | undefined;
  function next(): { name: string; parts: Leaf[][] } {
    const [name, count, read, physical, logical, precision] = elements.pop() ?? [];
    const children = Array.from({ length: Number(count ?? 0) }, next);
    repeated ??= repeatedName(children.map((child) => child.name));
    const leaf = {
      name: name ?? '',
      cut: /isAdjustedToUTC=1.*NanoSeconds/.test(logical ?? '') && read === 'TIMESTAMP WITH TIME ZONE',
      read: read ?? '',
      int96: physical === 'INT96',
      local: logical?.includes('isAdjustedToUTC=0') ?? false,
      wide: Number(precision) > MAX_PRECISION,
    };
    return {
      name: name ?? '',
      parts: children.length > 0 ? children.map(({ parts }) => parts.flat()) : [[leaf]],
    };
  }
  return { leaves: next().parts, repeated };
}

/** By path, for the files that Spark wrote. */
export async function sparkCalendars(
  engine: Engine,
  paths: readonly string[],
): Promise<Map<unknown, SparkCalendar | undefined>> {
  const rows = await engine.texts(
    `SELECT file_name, key::VARCHAR AS name, if(octet_length(value) < 100, value::VARCHAR, '')
     FROM parquet_kv_metadata(${literalList(paths)}) WHERE starts_with(name, 'org.apache.spark.')`,
  );
  return new Map(
    [...groupBy(rows, ([path]) => path)].map(([path, own]) => [
      path,
      sparkCalendar(new Map(own.map(([, key, value]) => [key ?? '', value ?? '']))),
    ]),
  );
}

/** The value with each scalar in it as `correct` gives it, or the very same SQL if that changes none. */
export function correctedSql(
  value: string,
  type: DataType,
  correct: (value: string, type: DataType) => string,
): string {
  let changed = false;
  const inner = (part: string, own: DataType): string => {
    const corrected = correctedSql(part, own, correct);
    changed ||= corrected !== part;
    return corrected;
  };
  let sql: string;
  if (type.kind === 'array')
    sql = `list_transform(${value}, ${lambda(value, (item) => inner(item, type.element))})`;
  else if (type.kind === 'map') {
    const fields = (['key', 'value'] as const).map((name) => ({ name, type: type[name] }));
    const each = lambda(value, (entry) => inner(entry, { kind: 'struct', fields }));
    sql = `map_from_entries(list_transform(map_entries(${value}), ${each}))`;
  } else if (type.kind === 'struct') {
    const members = type.fields.map(
      ({ name, type: own }) => `${literal(name)}: ${inner(structField(value, name), own)}`,
    );
    sql = `CASE WHEN ${value} IS NOT NULL THEN {${members.join(', ')}} END`;
  } else return correct(value, type);
  return changed ? cast(sql, type) : value;
}

/** A value that cannot be read right fails the query that uses it, so the other columns can still be read. */
export function correctedValues(
  columns: readonly Column[],
  { leaves }: StoredSchema,
  spark: SparkCalendar | undefined,
  origin: string,
): ValueSql {
  return (column, name) => {
    const refuse: Refuse = (reason) => failSql(literal(`Column "${column.name}" of ${origin}: ${reason}.`));
    const left = groupBy(leaves[columns.indexOf(column)] ?? [], ({ read }) => read);
    return correctedSql(name, column.type, (value, type) => {
      const rebased = (sql: string, hybrid: boolean | undefined): string =>
        spark && hybrid ? fromHybridSql(sql, type, spark.utc, refuse) : sql;
      if (type.kind === 'double' && left.get('DOUBLE')?.shift()?.wide) {
        const reason = `it is a decimal of over ${MAX_PRECISION} digits. Leave it out, or write it with fewer`;
        return `CASE WHEN ${value} IS NULL THEN ${value} ELSE ${refuse(reason)} END`;
      }
      if (type.kind === 'engine' && type.name === 'TIME')
        return `CASE WHEN epoch_us(${value}) < 0 THEN ${refuse(`${NEGATIVE_TIME}. Leave it out, or write it as a number`)} ELSE ${value} END`;
      if (type.kind === 'date' || type.kind === 'timestamp') return rebased(value, spark?.hybrid);
      if (spark && type.kind === 'engine' && type.name === 'TIMESTAMP_NS')
        return rebased(unwrappedSql(value, refuse), spark.hybridInt96);
      const leaf = type.kind === 'timestamp_ntz' ? left.get('TIMESTAMP')?.shift() : undefined;
      if (leaf?.int96) return rebased(signedInt96Sql(value, refuse), spark?.hybridInt96);
      return rebased(value, leaf && !leaf.local && spark?.hybrid);
    });
  };
}
