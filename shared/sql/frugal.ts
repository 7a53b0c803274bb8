import { type GuardedQuery, guardQuery } from './guard.js';
import { isRowWise } from './row-wise.js';
import { descendants, nodeAt, nodesAt, textsAt } from './syntax-tree.js';

/** Whether a query gives the same rows for its one input in pieces as for the whole. */
export async function takesPieces(sql: string, inputs: readonly string[]): Promise<boolean> {
  const { tree, tables } = await guardQuery(sql, inputs);
  // With a CTE, the rows that come out need not be those of the one table that is named.
  const hasCte = [...descendants(tree)].some((node) => nodesAt(nodeAt(node, 'cte_map'), 'map').length > 0);
  return tables.length === 1 && !hasCte && isRowWise(tree);
}

/** Every name that a query could mean as a column. Undefined if it can reach columns without naming them. */
export function mentionedNames({ tree }: GuardedQuery): string[] | undefined {
  const nodes = [...descendants(tree)];
  const rowNames = nodes
    .filter((node) => node.type === 'BASE_TABLE')
    .flatMap((node) => [node.table_name, node.alias].map((name) => String(name).toLowerCase()));
  const names: string[] = [];
  for (const node of nodes) {
    if (node.class === 'STAR' || node.class === 'POSITIONAL_REFERENCE') return undefined;
    if (node.type === 'JOIN' || node.type === 'PIVOT') return undefined;
    if (textsAt(node, 'column_name_alias').length > 0) return undefined;
    const path = textsAt(node, 'column_names');
    // `input.f()` calls f on the whole row, and `name.f()` on a column; both parse as a schema's function.
    const receiver = [node.catalog, node.schema]
      .filter((part) => typeof part === 'string' && part !== '')
      .map(String);
    for (const parts of [path, receiver]) {
      if (rowNames.includes(parts.at(-1)?.toLowerCase() ?? '.')) return undefined;
      names.push(...parts);
    }
  }
  return names;
}
