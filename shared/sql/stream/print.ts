// A syntax tree that can be changed and printed as SQL again, by the engine's own parser.
import { parse, stringify } from 'lossless-json';
import { type SyntaxNode, askParser, isNode, nodeAt, nodesAt } from '../syntax-tree.js';

/** A copy of the tree in which `change` has replaced some nodes. It does not look inside what it replaces. */
export function replaced(node: SyntaxNode, change: (node: SyntaxNode) => SyntaxNode | undefined): SyntaxNode {
  const inner = (value: unknown): unknown =>
    Array.isArray(value)
      ? value.map(inner)
      : isNode(value) && !value.isLosslessNumber
        ? replaced(value, change)
        : value;
  return change(node) ?? Object.fromEntries(Object.entries(node).map(([key, value]) => [key, inner(value)]));
}

/** The whole tree of a SELECT that has passed the guard, every number exact. */
export async function printableTree(sql: string): Promise<SyntaxNode> {
  const [json = '{}'] = await askParser('SELECT json_serialize_sql($1::VARCHAR)', [sql]);
  const result = parse(json);
  return nodeAt(nodesAt(isNode(result) ? result : {}, 'statements')[0] ?? {}, 'node');
}

/** The printer writes 1e3 as 1000.0, which would be read back as a decimal. */
function withDoubles(node: SyntaxNode): SyntaxNode | undefined {
  if (node.class !== 'CONSTANT' || nodeAt(node, 'value', 'type').id !== 'DOUBLE') return undefined;
  const value = { type: { id: 'VARCHAR' }, is_null: false, value: String(nodeAt(node, 'value').value) };
  return {
    class: 'CAST',
    type: 'OPERATOR_CAST',
    alias: node.alias,
    child: { ...node, alias: '', value },
    cast_type: { id: 'DOUBLE' },
    try_cast: false,
  };
}

export async function printSelect(select: SyntaxNode): Promise<string> {
  const json = stringify({ error: false, statements: [{ node: replaced(select, withDoubles) }] }) ?? '';
  const [sql = ''] = await askParser('SELECT json_deserialize_sql($1::JSON)', [json]);
  return sql;
}

/** A SELECT of these items from the same rows as `select`: its WITH, FROM and WHERE, and nothing else. */
export function fromSameRows(select: SyntaxNode, items: readonly SyntaxNode[]): SyntaxNode {
  return {
    ...select,
    select_list: items,
    modifiers: [],
    group_expressions: [],
    group_sets: [],
    aggregate_handling: 'STANDARD_HANDLING',
    having: null,
    qualify: null,
  };
}

export async function printExpression(expression: SyntaxNode): Promise<string> {
  const sql = await printSelect(
    fromSameRows(await printableTree('SELECT 1'), [{ ...expression, alias: '' }]),
  );
  return sql.replace(/^SELECT /, '');
}

export function columnReference(names: readonly string[], alias: unknown = ''): SyntaxNode {
  return { class: 'COLUMN_REF', type: 'COLUMN_REF', alias, column_names: names };
}
