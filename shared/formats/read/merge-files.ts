import { losslessCast } from '../../engine/lossless-cast.js';
import { cast, identifier } from '../../engine/quote.js';
import { type Relation, unionAll } from '../../engine/relation.js';
import { DataValidationError } from '../../errors.js';
import { formatType } from '../../schema/ddl.js';
import { type Column, findColumn } from '../../schema/types.js';
import { mergeColumns } from '../../schema/widen.js';
import { filterColumns } from '../../sql/filter.js';
import { FILE_INDEX, type FormatRead, perFileSql } from '../format.js';

/** Files of one schema, as one scan. */
export interface TypedScan {
  /** Their positions in `files`. With several, the scan has a column `file_index` that counts among them. */
  indexes: number[];
  scan: string;
  columns: Column[];
  /** All of the files' columns, where the scan has only some. */
  names?: string[];
  rows?: number;
  /** A column's value from the SQL that names it, where the two differ. */
  valueSql?: (column: Column, name: string) => string;
}

/** Those of a source's columns that a read needs. */
export function neededColumns<Named extends { name: string }>(
  columns: Named[],
  request: Pick<FormatRead, 'schema' | 'columns' | 'filter'>,
): Named[] {
  const chosen = request.schema?.map(({ name }) => name) ?? request.columns;
  if (!chosen) return columns;
  const filtered = request.filter ? filterColumns(request.filter).map(([name = '']) => name) : [];
  const needed = columns.filter((column) =>
    [...chosen, ...filtered].some((name) => findColumn([column], name)),
  );
  return needed.length > 0 ? needed : columns;
}

/** Keeps the statement shallow however many files there are. */
function balancedUnion(parts: Relation[]): Relation | undefined {
  const half = parts.length >> 1;
  if (half === 0) return parts[0];
  const [left, right] = [balancedUnion(parts.slice(0, half)), balancedUnion(parts.slice(half))];
  return left && right && unionAll([left, right]);
}

/** Typed files as one relation with `FILE_INDEX`: columns meet by name, and every cast is checked. */
export function mergeFiles(
  scans: readonly TypedScan[],
  { files, schema, onColumns }: FormatRead,
): Relation | undefined {
  let columns: Column[] = [];
  for (const each of scans) {
    for (const index of each.indexes)
      onColumns?.(index, each.names ?? each.columns.map(({ name }) => name), each.columns);
    const own = each.columns.flatMap((column) => (schema ? (findColumn(schema, column.name) ?? []) : column));
    const merged = mergeColumns(columns, own);
    if (!Array.isArray(merged)) {
      const file = files[each.indexes[0] ?? 0]?.uri;
      throw new DataValidationError(
        `Column "${merged.name}" is ${formatType(merged.second)} in ${file} but ${formatType(merged.first)} in other files. Declare its type in "schema".`,
        { code: 'SCHEMA_MISMATCH', context: { file, column: merged.name } },
      );
    }
    columns = merged;
  }
  return balancedUnion(
    scans.map(({ indexes, scan, rows, columns: found, valueSql = (_, name) => name }): Relation => {
      const list = columns.map(({ name, type }) => {
        const own = findColumn(found, name);
        return `${own ? losslessCast(valueSql(own, `c${found.indexOf(own)}`), own.type, type, name) : cast('NULL', type)} AS ${identifier(name)}, `;
      });
      // The files' own columns go by position, so that none can hide the engine's `file_index`.
      const stored = `stored(${found.map((_, at) => `c${at}`).join(', ')})`;
      return {
        sql: `SELECT ${list.join('')}${perFileSql(indexes.map(String))} AS ${FILE_INDEX} FROM ${scan} ${stored}`,
        columns,
        rows,
      };
    }),
  );
}
