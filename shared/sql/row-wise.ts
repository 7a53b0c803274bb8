import { type SyntaxNode, askParser, descendants, nodesAt } from './syntax-tree.js';

let aggregates: Promise<Set<string>> | undefined;

/** The names of the engine's aggregate functions, macros over them included. */
export function aggregateNames(): Promise<Set<string>> {
  aggregates ??= askParser(
    "SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type = 'aggregate'",
  ).then((names) => new Set([...names, ...AGGREGATE_MACROS]));
  return aggregates;
}

const AGGREGATE_MACROS = [
  'geomean',
  'geometric_mean',
  'wavg',
  'weighted_avg',
  'json_group_array',
  'json_group_object',
  'json_group_structure',
];

/**
 * Whether a query treats each input row on its own, so that running it on two files together gives
 * the same rows as on each in turn. Doubtful queries (any join, subquery or CTE) count as not.
 */
export async function isRowWise(tree: SyntaxNode): Promise<boolean> {
  const called: string[] = [];
  let tables = 0;
  for (const node of descendants(tree)) {
    const type = String(node.type);
    if (type === 'BASE_TABLE') tables++;
    if (node.class === 'WINDOW' || node.class === 'SUBQUERY') return false;
    if (['JOIN', 'PIVOT', 'SET_OPERATION_NODE', 'RECURSIVE_CTE_NODE'].includes(type)) return false;
    if (node.sample || node.having || node.qualify || node.group_sets) return false;
    if (node.aggregate_handling === 'FORCE_AGGREGATES') return false;
    if (nodesAt(node, 'modifiers').some((modifier) => modifier.type !== 'ORDER_MODIFIER')) return false;
    if (typeof node.function_name === 'string') called.push(node.function_name.toLowerCase());
  }
  if (tables !== 1) return false;
  if (called.length === 0) return true;
  const known = await aggregateNames();
  return !called.some((name) => known.has(name));
}
