// What a query's text proves about the columns and rows that it needs at once.
import { type GuardedQuery, guardQuery } from './guard.js';
import { UNNESTING } from './keeps-rows.js';
import { isRowWise } from './row-wise.js';
import { descendants, hasCte, nodeAt, nodesAt, ownNodes, type SyntaxNode, textsAt } from './syntax-tree.js';

/** Whether a query gives the same rows for its one input in pieces as for the whole; if `ordered`, in the same order. */
export async function takesPieces(
  sql: string,
  inputs: readonly string[],
  ordered: boolean,
): Promise<boolean> {
  const { tree, tables } = await guardQuery(sql, inputs);
  if (ordered && [...descendants(tree)].some((node) => nodesAt(node, 'modifiers').length > 0)) return false;
  // With a CTE, the rows that come out need not be those of the one table that is named.
  return tables.length === 1 && !hasCte(tree) && isRowWise(tree);
}

const lower = (name: unknown): string => String(name).toLowerCase();

/**
 * The star of a `SELECT * … FROM table WHERE …` that hands columns on under their own names, and looks at none.
 * Other items need names of their own: the engine renames a column that has the name of one before it.
 */
function passingStar(tree: SyntaxNode): SyntaxNode | undefined {
  const items = nodesAt(tree, 'select_list');
  const [star, second] = items.filter((item) => item.class === 'STAR');
  if (!star || second || star.columns || star.rename_list || star.alias) return undefined;
  const from = nodeAt(tree, 'from_table');
  if (from.type !== 'BASE_TABLE' || hasCte(tree)) return undefined;
  if (star.relation_name && lower(star.relation_name) !== lower(from.alias ?? from.table_name))
    return undefined;
  if (tree.modifiers ?? tree.group_sets ?? tree.having ?? tree.qualify) return undefined;
  const named = (item: SyntaxNode): boolean =>
    item === star ||
    item.class === 'COLUMN_REF' ||
    (item.alias !== undefined && !UNNESTING.test(String(item.function_name)));
  return tree.aggregate_handling === 'STANDARD_HANDLING' && items.every(named) ? star : undefined;
}

/**
 * Every name that a query could mean as a column of the input that goes by `tables`. Undefined if it can reach that
 * input's columns without naming them. `wanted` are the names used of its result, where those are known.
 */
export function usedColumnNames(
  { tree }: GuardedQuery,
  tables: readonly string[],
  wanted?: readonly string[],
): string[] | undefined {
  const nodes = [...descendants(tree)];
  const isInput = (node: SyntaxNode): boolean =>
    node.type === 'BASE_TABLE' && tables.some((table) => lower(table) === lower(node.table_name));
  if (!nodes.some(isInput)) return [];
  const rowNames = nodes
    .filter((node) => isInput(node) || node.type === 'JOIN')
    .flatMap((node) => [node.table_name, node.alias].filter(Boolean).map(lower));
  const beside = new Set(
    nodes
      .filter((node) => node.type === 'SELECT_NODE')
      .map((node) => [...ownNodes(node)])
      .filter((own) => own.some(isInput))
      .flat(),
  );
  const passing = wanted && passingStar(tree);
  const names = passing ? [...wanted, ...nodesAt(tree, 'select_list').map(({ alias }) => lower(alias))] : [];
  for (const node of nodes) {
    if (node.class === 'POSITIONAL_REFERENCE' || node.type === 'PIVOT') return undefined;
    if (beside.has(node) && (node.ref_type === 'NATURAL' || (isInput(node) && node.column_name_alias)))
      return undefined;
    if (node.class === 'STAR' && node !== passing) {
      const of = node.relation_name;
      if (of ? rowNames.includes(lower(of)) : beside.has(node)) return undefined;
      // It may be the fields of a struct column.
      if (of) names.push(lower(of));
    }
    // `input.f()` calls f on the whole row, and `name.f()` on a column; both parse as a schema's function.
    const receiver = [node.catalog, node.schema].filter(Boolean).map(String);
    for (const parts of [textsAt(node, 'column_names'), receiver]) {
      if (parts.length > 0 && rowNames.includes(lower(parts.at(-1)))) return undefined;
      names.push(...parts);
    }
    names.push(...textsAt(node, 'using_columns'));
  }
  return names;
}
