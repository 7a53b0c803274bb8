// Mode upsert works as Spark's MERGE with `WHEN MATCHED THEN UPDATE SET *` and `WHEN NOT MATCHED THEN INSERT *`.
import { Engine } from '../engine/engine.js';
import { cast, identifier, literal, structField } from '../engine/quote.js';
import { type Relation, requireColumn } from '../engine/relation.js';
import { rowJsonSql } from '../engine/render.js';
import { materialize } from '../engine/staging.js';
import { DataValidationError } from '../errors.js';
import { type Column, type DataType, findColumn, isNumeric, isTemporal, spareName } from '../schema/types.js';
import { type Filter, combine } from '../sql/filter.js';
import type { MergeRule, MergeSettings, MergeSource, MergeTarget } from './merge.js';

/** The values of each key column are described by this many ranges, so that one far-off key widens only one of them. */
const RANGES = 32;

function keyColumns(rows: Relation, { keys = [] }: MergeSettings): Column[] {
  return keys.map((name) => requireColumn(rows.columns, name, '"keys"'));
}

function columnList(columns: readonly Column[]): string {
  return columns.map(({ name }) => identifier(name)).join(', ');
}

async function requireUnique(engine: Engine, source: Relation, keys: readonly Column[]): Promise<void> {
  const [[key] = []] = await engine.texts(
    `SELECT ${rowJsonSql(keys)} FROM (SELECT ${columnList(keys)} FROM (${source.sql}) GROUP BY ALL HAVING count(*) > 1 LIMIT 1)`,
  );
  if (!key) return;
  throw new DataValidationError(
    `The rows to upsert have the key ${key} more than once. Keep one of each in a transform, such as with QUALIFY row_number() OVER (PARTITION BY ...) = 1.`,
    { code: 'DUPLICATE_KEY' },
  );
}

/** A filter that every value of this key column in the source satisfies. */
async function keyRanges(engine: Engine, source: Relation, { name, type }: Column): Promise<Filter[]> {
  const exact = isNumeric(type)
    ? type.kind !== 'float' && type.kind !== 'double'
    : isTemporal(type) || type.kind === 'string';
  if (!exact) return [];
  const ranges = await engine.texts(
    `SELECT CAST(min(v) AS VARCHAR), CAST(max(v) AS VARCHAR)
     FROM (SELECT v, ntile(${RANGES}) OVER (ORDER BY v) AS tile FROM (SELECT DISTINCT ${identifier(name)} AS v FROM (${source.sql})))
     GROUP BY tile, v IS NULL`,
  );
  const column = [name];
  const bound = (kind: 'GreaterThanOrEqual' | 'LessThanOrEqual', value: string): Filter => ({
    type: kind,
    column,
    value: { type: 'string', value },
  });
  const filters = ranges.map(([min, max]): Filter =>
    typeof min === 'string' && typeof max === 'string'
      ? { type: 'And', left: bound('GreaterThanOrEqual', min), right: bound('LessThanOrEqual', max) }
      : { type: 'IsNull', column },
  );
  return [combine('Or', filters) ?? []].flat();
}

/** A NULL key matches a NULL key, so that a repeat of an upsert adds nothing. */
function sameKeySql(keys: readonly Column[]): string {
  return keys
    .map(({ name }) => `own.${identifier(name)} IS NOT DISTINCT FROM other.${identifier(name)}`)
    .join(' AND ');
}

function joined(own: Relation, join: 'SEMI' | 'ANTI', other: Relation, keys: readonly Column[]): Relation {
  return {
    sql: `SELECT own.* FROM (${own.sql}) own ${join} JOIN (${other.sql}) other ON ${sameKeySql(keys)}`,
    columns: own.columns,
  };
}

/** SQL for the source's value `own`. A nested field that its type `given` lacks is taken from the old value `other`. */
function mergedSql(own: string, other: string, given: DataType | undefined, type: DataType): string {
  if (!given) return other;
  if (given.kind !== 'struct' || type.kind !== 'struct') return own;
  let whole = true;
  const members = type.fields.map(({ name, type: inner }) => {
    const value = structField(own, name);
    const sql = mergedSql(value, structField(other, name), findColumn(given.fields, name)?.type, inner);
    whole &&= sql === value;
    return `${literal(name)}: ${sql}`;
  });
  return whole
    ? own
    : cast(`CASE WHEN ${own} IS NOT NULL OR ${other} IS NOT NULL THEN {${members.join(', ')}} END`, type);
}

/** SQL for a column of an upserted row, from the source's row `own` and the row `other` that it replaces. */
function columnSql({ name, type }: Column, given: readonly Column[]): string {
  const column = identifier(name);
  return mergedSql(`own.${column}`, `other.${column}`, findColumn(given, name)?.type, type);
}

/** The source's rows. A column or field that a row lacks keeps the value of the row that it replaces. */
async function mergedRows(
  { rows, given }: MergeSource,
  target: MergeTarget,
  matched: Relation,
  keys: readonly Column[],
): Promise<Relation> {
  const found = spareName(target.columns, '__found');
  const lacking = target.columns.filter(
    (column) => !findColumn(rows.columns, column.name) && !target.isGenerated(column),
  );
  const columns = [...rows.columns, ...lacking];
  const values = await Promise.all(
    columns.map(async (column) => {
      let sql = columnSql(column, given);
      if (lacking.includes(column))
        sql = `CASE WHEN other.${found} THEN ${sql} ELSE ${await target.defaultSql(column)} END`;
      return `${sql} AS ${identifier(column.name)}`;
    }),
  );
  const sql = `SELECT ${values.join(', ')} FROM (${rows.sql}) own
    LEFT JOIN (SELECT *, true AS ${found} FROM (${matched.sql})) other ON ${sameKeySql(keys)}`;
  return { sql, columns };
}

export const upsert: MergeRule = {
  async prepare(engine, source, target, settings) {
    const keys = [...new Set(keyColumns(source.rows, settings))];
    const rows = await materialize(engine, source.rows);
    await requireUnique(engine, rows, keys);
    const { given } = source;
    return {
      sourceRows: await engine.count(rows),
      async reach() {
        const ranges: Filter[] = [];
        for (const key of keys) ranges.push(...(await keyRanges(engine, rows, key)));
        return combine('And', ranges);
      },
      matching: (table) => joined(table, 'SEMI', rows, keys),
      unmatched: (table) => joined(table, 'ANTI', rows, keys),
      needs: (column) =>
        findColumn(keys, column.name) !== undefined ||
        columnSql(column, given) !== `own.${identifier(column.name)}`,
      replacement: async (matched) => (matched ? mergedRows({ rows, given }, target, matched, keys) : rows),
      changes: (matched, written) => [
        { kind: 'update_preimage', rows: matched },
        { kind: 'update_postimage', rows: joined(written, 'SEMI', matched, keys) },
        { kind: 'insert', rows: joined(written, 'ANTI', matched, keys) },
      ],
    };
  },

  /** Of several rows with one key, the last to arrive wins. A batch pipeline has no such order, so it refuses them. */
  collapse(rows, settings) {
    const sql = `SELECT * EXCLUDE (__row) FROM (SELECT *, row_number() OVER () AS __row FROM (${rows.sql}))
      QUALIFY row_number() OVER (PARTITION BY ${columnList(keyColumns(rows, settings))} ORDER BY __row DESC) = 1`;
    return { sql, columns: rows.columns };
  },
};
