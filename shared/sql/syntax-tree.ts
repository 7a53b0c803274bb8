import type { DuckDBConnection } from '@duckdb/node-api';
import { newInstance } from '../engine/instances.js';
import { SerialQueue } from '../engine/serial-queue.js';
import { refuseSql } from './tokens.js';

/** A node of the engine's own syntax tree, as `json_serialize_sql` gives it. */
export type SyntaxNode = { readonly [key: string]: unknown };

let parser: Promise<DuckDBConnection> | undefined;
const queue = new SerialQueue();

async function openParser(): Promise<DuckDBConnection> {
  const connection = await (await newInstance()).connect();
  await connection.run('SET enable_external_access = false');
  return connection;
}

/** Runs a query on the process's parser: an engine that holds no data and can reach nothing. */
export async function askParser(sql: string, values: string[] = []): Promise<string[]> {
  const connection = await (parser ??= openParser());
  const result = await queue.take(() => connection.runAndReadAll(sql, values));
  return result.getRows().map(([value]) => String(value));
}

export function isNode(value: unknown): value is SyntaxNode {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The node at a path of keys, or an empty one. */
export function nodeAt(node: SyntaxNode, ...path: string[]): SyntaxNode {
  return path.reduce<SyntaxNode>((parent, key) => (isNode(parent[key]) ? parent[key] : {}), node);
}

export function nodesAt(node: SyntaxNode, key: string): SyntaxNode[] {
  return Array.isArray(node[key]) ? node[key].filter(isNode) : [];
}

export function textsAt(node: SyntaxNode, key: string): string[] {
  return Array.isArray(node[key]) ? node[key].map(String) : [];
}

/** The nodes directly under a node. */
export function childrenOf(node: SyntaxNode): SyntaxNode[] {
  return Object.values(node).flat(3).filter(isNode);
}

/** A node and all under it. */
export function* descendants(node: SyntaxNode): Iterable<SyntaxNode> {
  yield node;
  for (const child of childrenOf(node)) yield* descendants(child);
}

export function hasCte(tree: SyntaxNode): boolean {
  return [...descendants(tree)].some((node) => nodesAt(nodeAt(node, 'cte_map'), 'map').length > 0);
}

/** Parses exactly one SELECT. Numbers in the tree are text, so that none is rounded. */
export async function parseSelect(sql: string): Promise<SyntaxNode> {
  const [json = '{}'] = await askParser(
    'SELECT json_serialize_sql($1::VARCHAR, skip_null := true, skip_empty := true)',
    [sql],
  );
  const exact = json.replace(/"(?:[^"\\]|\\.)*"|(-?(?:\d[\d.eE+-]*|Infinity)|NaN)/g, (token, number) =>
    number ? `"${token}"` : token,
  );
  const result: SyntaxNode = JSON.parse(exact);
  if (result.error_type === 'parser') refuseSql(`The SQL is not valid: ${String(result.error_message)}.`);
  const statements = nodesAt(result, 'statements');
  if (result.error === true || !statements[0] || statements.length > 1) {
    const pivot = /\bpivot\b/i.test(sql) ? ' A PIVOT must list its values with IN (...).' : '';
    refuseSql(`Only one SELECT or WITH query is allowed.${pivot}`);
  }
  return nodeAt(statements[0], 'node');
}

/** The nodes under a node, without those of any query inside it. */
export function* ownNodes(node: SyntaxNode): Iterable<SyntaxNode> {
  for (const child of childrenOf(node)) {
    if (child.type === 'SELECT_NODE') continue;
    yield child;
    yield* ownNodes(child);
  }
}
