import { suggestion } from '../message-text.js';
import { paramSql } from './params.js';
import { childrenOf, nodeAt, nodesAt, parseSelect, type SyntaxNode } from './syntax-tree.js';
import { joinTokens, paramNames, refuseSql, type Token, tokenize } from './tokens.js';

/** Table functions that compute rows from their arguments alone. */
const TABLE_FUNCTIONS = ['unnest', 'range', 'generate_series', 'json_each', 'json_tree', 'repeat'];

/** Functions that show or change the engine's state instead of computing on values. */
const ENGINE_FUNCTION =
  /^(current_setting|getvariable|getenv|current_query(_id)?|nextval|currval|json_(de)?serialize_\w+|write_log|sleep_ms|pg_\w+|duckdb_\w+|format_type|get_block_size|stats)$/;

/** User SQL that passed the guard. */
export interface GuardedQuery {
  /** For the embedded engine: parameters stand as bound variables. */
  sql: string;
  /** The inputs that it reads, spelt as they were declared. */
  tables: string[];
  params: string[];
  tree: SyntaxNode;
  /** The text that the positions in `tree` refer to. */
  tokens: Token[];
}

/** Refuses every table, function and statement in the tree that reaches past `inputs`; returns those it reads. */
export function checkReach(tree: SyntaxNode, inputs: readonly string[]): string[] {
  const read = new Set<string>();

  function checkTable(node: SyntaxNode, scope: ReadonlySet<string>): void {
    const name = [node.catalog_name, node.schema_name, node.table_name].filter(Boolean).join('.');
    const qualified = name !== node.table_name;
    if (!qualified && scope.has(name.toLowerCase())) return;
    const input = qualified ? undefined : inputs.find((each) => each.toLowerCase() === name.toLowerCase());
    if (input === undefined) {
      refuseSql(`The SQL reads "${name}", which is not one of its inputs.${suggestion(name, inputs)}`);
    }
    read.add(input);
  }

  function visit(node: SyntaxNode, outer: ReadonlySet<string>): void {
    let scope = outer;
    // A CTE is visible only after its own definition; before that, its name could mean a file.
    for (const cte of nodesAt(nodeAt(node, 'cte_map'), 'map')) {
      visit(nodeAt(cte, 'value'), scope);
      scope = new Set(scope).add(String(cte.key).toLowerCase());
    }
    if (node.type === 'BASE_TABLE') checkTable(node, scope);
    if (node.type === 'SHOW_REF') refuseSql('SHOW, DESCRIBE and SUMMARIZE are not allowed. Write a SELECT.');
    if (node.type === 'TABLE_FUNCTION') {
      const name = String(nodeAt(node, 'function').function_name).toLowerCase();
      if (!TABLE_FUNCTIONS.includes(name)) {
        refuseSql(
          `Table function ${name}() is not allowed: SQL reads only its inputs. Add a node with "read".`,
        );
      }
    }
    if (typeof node.function_name === 'string' && ENGINE_FUNCTION.test(node.function_name.toLowerCase())) {
      refuseSql(`Function ${node.function_name}() is not allowed: it reaches the engine, not the data.`);
    }
    if (node.class === 'PARAMETER' && !/^[A-Za-z_]/.test(String(node.identifier))) {
      refuseSql('Parameters need names: write $name, not ? or $1.');
    }
    for (const child of childrenOf(node)) {
      if (child === node.cte_map) continue;
      const recursive = node.type === 'RECURSIVE_CTE_NODE' && child === node.right;
      visit(child, recursive ? new Set(scope).add(String(node.cte_name).toLowerCase()) : scope);
    }
  }

  visit(tree, new Set());
  return [...read];
}

/** Accepts one SELECT or WITH that reads nothing but `inputs`, judged on the engine's own syntax tree. */
export async function guardQuery(sql: string, inputs: readonly string[]): Promise<GuardedQuery> {
  const tokens = tokenize(sql);
  // The query is composed into others, where a semicolon would end the statement.
  if (tokens.some((token) => token.text === ';')) refuseSql('Only one SELECT or WITH query is allowed.');
  const tree = await parseSelect(joinTokens(tokens));
  const tables = checkReach(tree, inputs);
  return { sql: joinTokens(tokens, paramSql), tables, params: paramNames(tokens), tree, tokens };
}
