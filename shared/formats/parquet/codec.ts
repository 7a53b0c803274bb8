import { losslessCast, toStorable } from '../../engine/lossless-cast.js';
import { cast, identifier } from '../../engine/quote.js';
import { type Relation, unionAll } from '../../engine/relation.js';
import { DataValidationError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { formatType } from '../../schema/ddl.js';
import { type Column, findColumn } from '../../schema/types.js';
import { mergeColumns } from '../../schema/widen.js';
import { FILE_INDEX, type FormatContext, type FormatRead, perFileSql } from '../format.js';
import { parquetWriteOptions } from './format.js';
import { parquetLayouts } from './layouts.js';

export async function read({ engine, files, schema, onColumns }: FormatRead): Promise<Relation | undefined> {
  const layouts = await parquetLayouts(
    engine,
    files.map((file) => file.path),
  );
  let columns: Column[] = [];
  for (const layout of layouts) {
    for (const index of layout.indexes)
      onColumns?.(
        index,
        layout.columns.map(({ name }) => name),
      );
    const own = layout.columns.flatMap((column) =>
      schema ? (findColumn(schema, column.name) ?? []) : column,
    );
    const merged = mergeColumns(columns, own);
    if (!Array.isArray(merged)) {
      const file = files[layout.indexes[0] ?? 0]?.uri;
      throw new DataValidationError(
        `Column "${merged.name}" is ${formatType(merged.second)} in ${file} but ${formatType(merged.first)} in other files. Declare its type in "schema".`,
        { code: 'SCHEMA_MISMATCH', context: { file, column: merged.name } },
      );
    }
    columns = merged;
  }
  const [first, ...rest] = layouts.map((layout): Relation => {
    const list = columns.map(({ name, type }) => {
      const own = findColumn(layout.columns, name);
      return `${own ? losslessCast(identifier(own.name), own.type, type, name) : cast('NULL', type)} AS ${identifier(name)}, `;
    });
    return {
      sql: `SELECT ${list.join('')}${perFileSql(layout.indexes.map(String))} AS ${FILE_INDEX} FROM ${layout.scan}`,
      columns,
    };
  });
  return first && unionAll([first, ...rest]);
}

/** The engine's name for a `compression` option. */
export function codecSql(compression: string): string {
  return `COMPRESSION ${compression === 'none' ? 'uncompressed' : compression}`;
}

export async function write(
  relation: Relation,
  path: string,
  { engine, options }: FormatContext,
): Promise<number> {
  const { compression } = parseOptions(parquetWriteOptions, options, 'parquet');
  const [[rows] = []] = await engine.copy(
    toStorable(relation).sql,
    path,
    `FORMAT parquet, ${codecSql(compression)}`,
  );
  return Number(rows);
}
