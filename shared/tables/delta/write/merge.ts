// As Spark's MERGE with `WHEN MATCHED THEN UPDATE SET *` and `WHEN NOT MATCHED THEN INSERT *`.
import type { Engine } from '../../../engine/engine.js';
import { cast, identifier, literal, structField } from '../../../engine/quote.js';
import { type Relation, kept, project, requireColumn, unionAll } from '../../../engine/relation.js';
import { rowJsonSql } from '../../../engine/render.js';
import { materialize } from '../../../engine/staging.js';
import { DataValidationError } from '../../../errors.js';
import {
  type Column,
  type DataType,
  findColumn,
  isNumeric,
  isTemporal,
  spareName,
} from '../../../schema/types.js';
import { type Filter, combine } from '../../../sql/filter.js';
import type { Action } from '../log/actions.js';
import { requireSupport } from '../log/features.js';
import type { Definition, Snapshot } from '../log/snapshot.js';
import { pruneFiles } from '../read/prune.js';
import { defaultSql, inTableTypes, isGenerated, tableRows } from './constraints.js';
import type { DataFiles } from './data-files.js';
import { asChanges, hasFeed, removeRows } from './remove-rows.js';

/** Each key column's values are summed up in this many ranges, so that one far-off key does not widen them all. */
const RANGES = 32;

/** Rows in the table's types. */
export interface UpsertSource extends Relation {
  /** Their columns as they came, before the fields that they lack were filled in. */
  given: Column[];
}

export interface Upserted {
  actions: Action[];
  dependsOn: Filter | 'all';
  rows: number;
  updated: number;
}

function namesOf(columns: readonly Column[]): string {
  return columns.map(({ name }) => identifier(name)).join(', ');
}

async function requireUnique(engine: Engine, source: Relation, keys: readonly Column[]): Promise<void> {
  const [[key] = []] = await engine.texts(
    `SELECT ${rowJsonSql(keys)} FROM (SELECT ${namesOf(keys)} FROM (${source.sql}) GROUP BY ALL HAVING count(*) > 1 LIMIT 1)`,
  );
  if (!key) return;
  throw new DataValidationError(
    `The rows to upsert have the key ${key} more than once. Keep one of each in a transform, such as with QUALIFY row_number() OVER (PARTITION BY ...) = 1.`,
    { code: 'DUPLICATE_KEY' },
  );
}

/** A filter that every value of this key column in the source satisfies. */
async function rangesOf(engine: Engine, source: Relation, { name, type }: Column): Promise<Filter[]> {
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

/** NULL matches NULL, so that a repeat of an upsert adds nothing. */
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

/** The source's value, with the nested fields that its type `given` lacks from the value that it replaces. */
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

/** The source's rows, each with the columns and fields that it lacks from the row that it replaces. */
async function mergedRows(
  definition: Definition,
  source: UpsertSource,
  replaced: Relation,
  keys: readonly Column[],
): Promise<Relation> {
  const found = spareName(definition.columns, '__found');
  const lacking = definition.columns.filter(
    (column) => !findColumn(source.columns, column.name) && !isGenerated(column),
  );
  const columns = [...source.columns, ...lacking];
  const values = await Promise.all(
    columns.map(async (column) => {
      let sql = columnSql(column, source.given);
      if (lacking.includes(column))
        sql = `CASE WHEN other.${found} THEN ${sql} ELSE ${await defaultSql(definition, column)} END`;
      return `${sql} AS ${identifier(column.name)}`;
    }),
  );
  const sql = `SELECT ${values.join(', ')} FROM (${source.sql}) own
    LEFT JOIN (SELECT *, true AS ${found} FROM (${replaced.sql})) other ON ${sameKeySql(keys)}`;
  return { sql, columns };
}

/** The source of an upsert, computed once and checked for repeated keys. */
export async function upsertSource(
  engine: Engine,
  definition: Definition,
  relation: Relation,
  names: readonly string[],
): Promise<UpsertSource> {
  requireSupport(definition, 'rewrite');
  const rows = inTableTypes(definition, relation);
  const keys = names.map((name) => requireColumn(rows.columns, name, '"keys"'));
  const source = await materialize(engine, rows);
  await requireUnique(engine, source, keys);
  return { ...source, given: relation.columns };
}

/** Replaces the rows that have a key of the source, and adds the rest. Only files with such a row are rewritten. */
export async function upsertRows(
  engine: Engine,
  snapshot: Snapshot | undefined,
  definition: Definition,
  files: DataFiles,
  source: UpsertSource,
  names: readonly string[],
): Promise<Upserted> {
  const keys = [...new Set(names.map((name) => requireColumn(source.columns, name, '"keys"')))];
  const live = snapshot && source.rows !== 0 ? { ...snapshot, ...definition } : undefined;
  const ranges: Filter[] = [];
  for (const key of live ? keys : []) ranges.push(...(await rangesOf(engine, source, key)));
  const filter = combine('And', ranges);

  const needed = definition.columns.filter(
    (column) =>
      hasFeed(definition) ||
      findColumn(keys, column.name) ||
      columnSql(column, source.given) !== `own.${identifier(column.name)}`,
  );
  const parts: Relation[] = [];
  const removal = await removeRows(
    engine,
    definition,
    files,
    live ? await pruneFiles(engine, live, filter) : [],
    {
      matching: (rows) => joined(rows, 'SEMI', source, keys),
      split: async (rows) => [joined(rows, 'SEMI', source, keys), joined(rows, 'ANTI', source, keys)],
      onRemoved: async (rows) => void parts.push(await materialize(engine, project(rows, needed.map(kept)))),
    },
  );
  const [first, ...rest] = parts;
  const replaced = first && unionAll([first, ...rest]);
  let rows = await tableRows(
    definition,
    replaced ? await mergedRows(definition, source, replaced, keys) : source,
  );

  let changes: Action[] = [];
  if (replaced && hasFeed(definition)) {
    rows = await materialize(engine, rows);
    const all = unionAll([
      asChanges(definition, replaced, literal('update_preimage')),
      asChanges(definition, joined(rows, 'SEMI', replaced, keys), literal('update_postimage')),
      asChanges(definition, joined(rows, 'ANTI', replaced, keys), literal('insert')),
    ]);
    changes = await files.writeChanges(definition, all);
  }
  const adds = await files.write(definition, rows);
  return {
    actions: [...removal.actions, ...adds.map((add) => ({ add })), ...changes],
    dependsOn: filter ?? 'all',
    rows: await engine.count(source),
    updated: removal.rows,
  };
}
