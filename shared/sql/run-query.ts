import type { Engine } from '../engine/engine.js';
import { identifier } from '../engine/quote.js';
import { type Relation, emptyRelation } from '../engine/relation.js';
import { codeOf } from '../errors.js';
import { VOID, repeatedName } from '../schema/types.js';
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

/** A guarded query over its inputs, as a lazy relation. No rows from missing inputs alone is a missing result: its columns are unknown. */
export async function runQuery(
  engine: Engine,
  query: GuardedQuery,
  inputs: ReadonlyMap<string, Input>,
): Promise<Input> {
  const present = query.tables.flatMap((table) => inputs.get(table) ?? []);
  if (present.length > 0 || query.tables.length === 0) return bind(engine, query, inputs, present);
  try {
    const relation = await bind(engine, query, inputs, present);
    return (await engine.count(relation)) > 0 ? relation : null;
  } catch (error) {
    // Without columns or types to go by, a sound query may not bind; it has no rows to give either way.
    if (codeOf(error) === 'SQL_FAILED') return null;
    throw error;
  }
}

async function bind(
  engine: Engine,
  query: GuardedQuery,
  inputs: ReadonlyMap<string, Input>,
  present: readonly Relation[],
): Promise<Relation> {
  // Behind a view, an input's own SQL cannot be captured by the names that this query defines.
  const definitions: string[] = [];
  for (const table of query.tables) {
    const view = engine.uniqueName();
    await engine.run(`CREATE VIEW ${view} AS ${(inputs.get(table) ?? standIn(query, table, present)).sql}`);
    definitions.push(`${identifier(table)} AS NOT MATERIALIZED (FROM ${view})`);
  }
  const scope = definitions.length > 0 ? `WITH ${definitions.join(', ')} ` : '';
  const relation = await engine.relation(`${scope}SELECT * FROM (${query.sql})`);
  if (!relation.columns.some((column) => column.name === PLACEHOLDER)) return relation;
  return engine.relation(`SELECT * EXCLUDE (${PLACEHOLDER}) FROM (${relation.sql})`);
}
