// Mode upsert works as Spark's MERGE with `WHEN MATCHED THEN UPDATE SET *` and `WHEN NOT MATCHED THEN INSERT *`.
import { Engine } from '../engine/engine.js';
import { cast, identifier, literal, structField } from '../engine/quote.js';
import { kept, project, type Relation, requireColumn, unionAll, where } from '../engine/relation.js';
import { rowJsonSql } from '../engine/render.js';
import { materialize } from '../engine/staging.js';
import { DataValidationError } from '../errors.js';
import { type Column, type DataType, findColumn, isNumeric, isTemporal, spareName } from '../schema/types.js';
import { combine, type Filter, filterColumns, filterSql } from '../sql/filter.js';
import type {
  Merge,
  MergeHistory,
  MergeRule,
  MergeSettings,
  MergeSource,
  MergeTarget,
  NewerKeys,
} from './merge.js';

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

/** SQL that is true of a source row if a newer file has set this field for its key. Undefined if none has. */
type Outdated = (path: string) => string | undefined;

/**
 * SQL for the field at `path` of an upserted row. It is the source's value `own`, unless the source's type `given` lacks
 * the field or a newer file has set it. Then it is the old value `other`.
 */
function mergedSql(
  [own, other]: [string, string],
  given: DataType | undefined,
  type: DataType,
  path: string,
  outdated: Outdated,
): string {
  if (!given) return other;
  if (given.kind !== 'struct' || type.kind !== 'struct') {
    const condition = outdated(path);
    return condition ? `CASE WHEN ${condition} THEN ${other} ELSE ${own} END` : own;
  }
  let whole = true;
  const members = type.fields.map(({ name, type: inner }) => {
    const value = structField(own, name);
    const field = findColumn(given.fields, name)?.type;
    const sql = mergedSql(
      [value, structField(other, name)],
      field,
      inner,
      `${path}.${name.toLowerCase()}`,
      outdated,
    );
    whole &&= sql === value;
    return `${literal(name)}: ${sql}`;
  });
  if (whole) return own;
  const merged = cast(
    `CASE WHEN ${own} IS NOT NULL OR ${other} IS NOT NULL THEN {${members.join(', ')}} END`,
    type,
  );
  // Where a newer file has set the whole struct, it may have set it to NULL.
  const all = leafPaths(type.fields, `${path}.`).map((leaf) => `(${outdated(leaf) ?? 'false'})`);
  return all.includes('(false)') ? merged : `CASE WHEN ${all.join(' AND ')} THEN ${other} ELSE ${merged} END`;
}

/** The columns in lower case, with each struct as its fields. */
function leafPaths(columns: readonly Column[], prefix = ''): string[] {
  return columns.flatMap(({ name, type }) => {
    const path = prefix + name.toLowerCase();
    return type.kind === 'struct' ? leafPaths(type.fields, `${path}.`) : path;
  });
}

/** SQL for a column of an upserted row, from the source's row `own` and the row `other` that it replaces. */
function columnSql({ name, type }: Column, given: readonly Column[], outdated: Outdated): string {
  const column = identifier(name);
  return mergedSql(
    [`own.${column}`, `other.${column}`],
    findColumn(given, name)?.type,
    type,
    name.toLowerCase(),
    outdated,
  );
}

/** The source's rows. A column or field that a row lacks keeps the value of the row that it replaces. */
async function mergedRows(
  { rows, given, outdated, isLate }: LateSource,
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
      let sql = columnSql(column, given, outdated);
      if (lacking.includes(column))
        sql = `CASE WHEN other.${found} THEN ${sql} ELSE ${await target.defaultSql(column)} END`;
      return `${sql} AS ${identifier(column.name)}`;
    }),
  );
  // If a newer file had the key and the table lacks it, the row has been deleted since. It must not come back.
  const sql = `SELECT ${values.join(', ')} FROM (${rows.sql}) own
    LEFT JOIN (SELECT *, true AS ${found} FROM (${matched.sql})) other ON ${sameKeySql(keys)}
    WHERE other.${found} OR NOT (${isLate ?? 'false'})`;
  return { sql, columns };
}

/** A source whose SQL also has a hidden flag for each group of newer files, which says whether they have the row's key. */
interface LateSource extends MergeSource {
  outdated: Outdated;
  /** SQL that is true of a row whose key any newer file has. */
  isLate?: string;
}

/** Drops the rows of which newer files have set every column, and flags those of which they have set some. */
function heldBack(source: MergeSource, newer: readonly NewerKeys[], keys: readonly Column[]): LateSource {
  const sets = ({ columns }: NewerKeys, path: string): boolean =>
    columns.some((column) => path === column || path.startsWith(`${column}.`));
  const paths = leafPaths(source.given);
  const flag = spareName(source.rows.columns, '__newer');
  const partial: NewerKeys[] = [];
  let { rows } = source;
  for (const group of newer) {
    if (paths.every((path) => sets(group, path))) rows = joined(rows, 'ANTI', group.keys, keys);
    else {
      const has = `EXISTS (FROM (${group.keys.sql}) other WHERE ${sameKeySql(keys)})`;
      rows = {
        sql: `SELECT own.*, ${has} AS ${flag}${partial.length} FROM (${rows.sql}) own`,
        columns: rows.columns,
      };
      partial.push(group);
    }
  }
  const any = (test: (group: NewerKeys) => boolean): string | undefined =>
    partial.flatMap((group, at) => (test(group) ? `own.${flag}${at}` : [])).join(' OR ') || undefined;
  return { ...source, rows, outdated: (path) => any((group) => sets(group, path)), isLate: any(() => true) };
}

/** `source` is computed and checked. `reach` is that of all its rows. */
function upsertOf(
  source: MergeSource,
  target: MergeTarget,
  keys: readonly Column[],
  reach: Merge['reach'],
  { newer, remove }: MergeHistory,
): Merge {
  const late = heldBack(source, newer, keys);
  const { rows, given, outdated } = late;
  const goes = remove && `${filterSql(remove)} IS TRUE`;
  const others = (table: Relation): Relation => joined(table, 'ANTI', rows, keys);
  return {
    sourceRows: source.rows.rows ?? 0,
    footprint: { keys: project(source.rows, keys.map(kept)), columns: leafPaths(given) },
    after: (history) => upsertOf(source, target, keys, reach, history),
    async reach() {
      if (source.rows.rows === 0) return remove;
      const own = await reach();
      return own && remove ? { type: 'Or', left: own, right: remove } : own;
    },
    matching: (table) =>
      unionAll([joined(table, 'SEMI', rows, keys), ...(goes ? [where(others(table), goes)] : [])]),
    unmatched: (table) => (goes ? where(others(table), `NOT (${goes})`) : others(table)),
    needs: (column) =>
      findColumn(keys, column.name) !== undefined ||
      (remove !== undefined && filterColumns(remove).some(([name]) => name === column.name)) ||
      columnSql(column, given, outdated) !== `own.${identifier(column.name)}`,
    async replacement(matched) {
      if (matched) return mergedRows(late, target, matched, keys);
      return late.isLate
        ? project({ sql: `FROM (${rows.sql}) own WHERE NOT (${late.isLate})` }, rows.columns.map(kept))
        : rows;
    },
    divide: (matched) => ({ others: where(matched, `NOT (${goes ?? 'false'})`), dropped: others(matched) }),
    changes: (matched, written) => [
      { kind: 'update_preimage', rows: goes ? joined(matched, 'SEMI', written, keys) : matched },
      { kind: 'update_postimage', rows: joined(written, 'SEMI', matched, keys) },
      { kind: 'insert', rows: joined(written, 'ANTI', matched, keys) },
      ...(goes ? [{ kind: 'delete', rows: joined(matched, 'ANTI', written, keys) } as const] : []),
    ],
  };
}

export const upsert: MergeRule = {
  async prepare(engine, source, target, settings) {
    const keys = [...new Set(keyColumns(source.rows, settings))];
    const rows = await materialize(engine, source.rows);
    await requireUnique(engine, rows, keys);
    async function reach(): Promise<Filter | undefined> {
      const ranges: Filter[] = [];
      for (const key of keys) ranges.push(...(await keyRanges(engine, rows, key)));
      return combine('And', ranges);
    }
    return upsertOf({ ...source, rows }, target, keys, reach, { newer: [] });
  },

  /** Of several rows with one key, the last to arrive wins. A batch pipeline has no such order, so it refuses them. */
  collapse(rows, settings) {
    const sql = `SELECT * EXCLUDE (__row) FROM (SELECT *, row_number() OVER () AS __row FROM (${rows.sql}))
      QUALIFY row_number() OVER (PARTITION BY ${columnList(keyColumns(rows, settings))} ORDER BY __row DESC) = 1`;
    return { sql, columns: rows.columns };
  },
};
