import type { Engine } from '../engine/engine.js';
import { isHidden } from '../engine/hidden-columns.js';
import { cast, identifier } from '../engine/quote.js';
import { emptyRelation, kept, project, type Projection, type Relation } from '../engine/relation.js';
import { codeOf } from '../errors.js';
import { sameType } from '../schema/ddl.js';
import { type Column, type DataType, isNested, repeatedName, STRING, VOID } from '../schema/types.js';
import { hasVoid, untypedAsVoid } from '../schema/untyped.js';
import type { GuardedQuery } from './guard.js';
import { descendants, textsAt } from './syntax-tree.js';

/** An input of a query. Null stands for an optional source that is missing and has no declared schema. */
export type Input = Relation | null;

/**
 * An empty stand-in for a missing input. It has every column that the query could mean by it: those
 * that no other input has, and those named through a qualifier or a USING.
 */
function standIn(query: GuardedQuery, table: string, others: readonly Relation[]): Relation {
  const nodes = [...descendants(query.tree)];
  const lower = (name: unknown): string => String(name).toLowerCase();
  const qualifiers = nodes
    .filter((node) => lower(node.table_name) === lower(table))
    .map((node) => lower(node.alias ?? table));
  const taken = new Set([
    ...others.flatMap((other) => other.columns.map((column) => lower(column.name))),
    ...nodes
      .filter((node) => node.class && node.class !== 'COLUMN_REF' && node.alias)
      .map((node) => lower(node.alias)),
  ]);
  const names: string[] = [];
  for (const node of nodes) {
    const [first, second] = textsAt(node, 'column_names');
    const mine =
      second === undefined
        ? first && !taken.has(lower(first)) && first
        : qualifiers.includes(lower(first)) && second;
    for (const name of [...textsAt(node, 'using_columns'), ...(mine ? [mine] : [])]) {
      if (repeatedName([...names, name]) === undefined) names.push(name);
    }
  }
  return emptyRelation((names.length > 0 ? names : [PLACEHOLDER]).map((name) => ({ name, type: VOID })));
}

/** A relation needs one column; this one never leaves the query. */
const PLACEHOLDER = '__absent';

/**
 * A guarded query over its inputs, as a lazy relation. No rows from missing inputs alone is a missing result: its columns
 * are unknown. With `carrySource`, the result keeps the input's `SOURCE_COLUMN` where the query allows that.
 */
export async function runQuery(
  engine: Engine,
  query: GuardedQuery,
  inputs: ReadonlyMap<string, Input>,
  carrySource = false,
): Promise<Input> {
  if (!query.tables.some((table) => inputs.get(table)?.columns.some(isHidden)))
    return runPlain(engine, query, inputs);
  const { showFileColumns, tidyFileColumns } = await import('./file-columns.js');
  const shown = await showFileColumns(query, inputs, carrySource);
  const result = await runPlain(engine, shown.query, shown.inputs);
  return result && tidyFileColumns(result);
}

async function runPlain(
  engine: Engine,
  query: GuardedQuery,
  inputs: ReadonlyMap<string, Input>,
): Promise<Input> {
  const present = query.tables.flatMap((table) => inputs.get(table) ?? []);
  if (present.length > 0 || query.tables.length === 0) {
    const result = await bind(engine, query, inputs, present);
    return present.some(({ columns }) => untypedAsVoid(columns).some(hasVoid))
      ? (await import('./keep-untyped.js')).keepUntyped(query, inputs, result)
      : result;
  }
  try {
    const relation = await bind(engine, query, inputs, present);
    return (await engine.count(relation)) > 0 ? relation : null;
  } catch (error) {
    // Without columns or types to go by, a sound query may not bind; it has no rows to give either way.
    if (codeOf(error) === 'SQL_FAILED') return null;
    throw error;
  }
}

/** Binds the query in a schema of its own, where each input is a view under its declared name. */
async function bindTo(engine: Engine, query: GuardedQuery, inputs: readonly Relation[]): Promise<Relation> {
  const schema = engine.uniqueName();
  const views = inputs.map(
    ({ sql }, at) => `CREATE VIEW ${schema}.${identifier(query.tables[at] ?? '')} AS ${sql};`,
  );
  await engine.run(
    `CREATE SCHEMA ${schema}; ${views.join(' ')} CREATE VIEW ${schema}.__result AS ${query.sql}`,
  );
  const relation = await engine.relation(`SELECT * FROM ${schema}.__result`);
  const columns = relation.columns.filter((column) => column.name !== PLACEHOLDER);
  return columns.length === relation.columns.length ? relation : project(relation, columns.map(kept));
}

/**
 * A column without values is an untyped NULL, which suits most uses. But a CTE turns it into an
 * INTEGER and some functions find it ambiguous; the query is then tried with it as text, then as a time.
 */
async function bind(
  engine: Engine,
  query: GuardedQuery,
  inputs: ReadonlyMap<string, Input>,
  present: readonly Relation[],
): Promise<Relation> {
  const tables = query.tables.map((table) => inputs.get(table) ?? standIn(query, table, present));
  const isVoid = ({ type }: Column): boolean => type.kind === 'void';
  if (!tables.some(({ columns }) => columns.some(isVoid))) return bindTo(engine, query, tables);

  const bindAs = (type: DataType): Promise<Relation | undefined> => {
    const typed = (column: Column): Projection =>
      isVoid(column) ? { ...column, type, sql: cast('NULL', type) } : kept(column);
    return bindTo(
      engine,
      query,
      tables.map((table) => project(table, table.columns.map(typed))),
    ).catch(() => undefined);
  };
  try {
    const untyped = await bindTo(engine, query, tables);
    const integers = untyped.columns.flatMap(({ type }, at) => (type.kind === 'integer' ? [at] : []));
    // Without rows, the engine's guess at a computed column would be all that its table ever took.
    const asFloat = tables.every(({ rows }) => rows === 0) ? await bindAs({ kind: 'double' }) : undefined;
    if (asFloat && (await engine.count(untyped)) === 0) {
      const isGuess = ({ type }: Column, at: number): boolean =>
        !sameType(type, asFloat.columns[at]?.type ?? type);
      const columns = untyped.columns.map((column, at) =>
        isGuess(column, at) && !isNested(column.type)
          ? { name: column.name, type: VOID, sql: 'NULL' }
          : kept(column),
      );
      return project(untyped, columns);
    }
    const asText = integers.length > 0 ? await bindAs(STRING) : undefined;
    return asText && integers.some((at) => asText.columns[at]?.type.kind === 'string') ? asText : untyped;
  } catch (error) {
    const typed = (await bindAs(STRING)) ?? (await bindAs({ kind: 'timestamp_ntz' }));
    if (typed) return typed;
    throw error;
  }
}
