// Lets a query use `_metadata`, and takes each row's file through a query. The engine has no hidden columns on views.
// So the inputs get ordinary ones, and a few words are added to the query's text, which is otherwise left as it was typed.
import { METADATA_COLUMN, SOURCE_COLUMN } from '../engine/hidden-columns.js';
import { kept, project, type Projection, type Relation } from '../engine/relation.js';
import { type Column, findColumn } from '../schema/types.js';
import type { GuardedQuery } from './guard.js';
import { paramSql } from './params.js';
import { isRowWise } from './row-wise.js';
import type { Input } from './run-query.js';
import { descendants, nodesAt, ownNodes, type SyntaxNode, textsAt } from './syntax-tree.js';
import { hasName, joinTokens, refuseSql, type Token } from './tokens.js';

const lower = (name: unknown): string => String(name).toLowerCase();
const isWord = (token: Token | undefined, word: string): boolean =>
  token?.kind === 'word' && lower(token.text) === word;

/** Text to put before the tokens at some positions. */
type Additions = Map<number, string>;

/** Whether `SOURCE_COLUMN` can be added to each SELECT of a row-wise query without changing any other column. */
export function canCarrySource(tree: SyntaxNode): boolean {
  const nodes = [...descendants(tree)];
  const items = new Set(nodes.flatMap((node) => nodesAt(node, 'select_list')));
  const rowNames = nodes.flatMap((node) =>
    node.class ? [] : [node.table_name, node.alias].filter(Boolean).map(lower),
  );
  return nodes.every((node) => {
    if (node.class === 'STAR') return items.has(node) && !node.columns && !node.expr && !node.alias;
    if (
      node.class === 'POSITIONAL_REFERENCE' ||
      node.column_name_alias ||
      node.aliases ||
      node.type === 'TABLE_FUNCTION'
    )
      return false;
    // The name of a table alone stands for its whole row, and so does `name.f()`.
    return ![textsAt(node, 'column_names').at(-1), node.schema].some(
      (name) => name && rowNames.includes(lower(name)),
    );
  });
}

function nextToken(tokens: readonly Token[], after: number): number {
  return tokens.findIndex(({ kind }, at) => at > after && kind !== 'blank');
}

function selectSource(tokens: readonly Token[], additions: Additions): void {
  tokens.forEach((token, at) => {
    if (!isWord(token, 'select')) return;
    const next = nextToken(tokens, at);
    additions.set(isWord(tokens[next], 'all') ? next + 1 : next, ` ${SOURCE_COLUMN}, `);
  });
}

/** The position of the token at which a node starts. */
function tokenOf(tokens: readonly Token[], node: SyntaxNode): number {
  let end = 0;
  return tokens.findIndex(({ text }) => (end += Buffer.byteLength(text)) > Number(node.query_location));
}

/** Keeps `_metadata` out of each star that reaches one of these tables. */
function excludeMetadata(
  { tree, tokens }: GuardedQuery,
  tables: readonly string[],
  additions: Additions,
): void {
  const add = (at: number, text: string): void => void additions.set(at, (additions.get(at) ?? '') + text);
  for (const select of [...descendants(tree)].filter(({ type }) => type === 'SELECT_NODE')) {
    const own = [...ownNodes(select)];
    const read = own.filter((node) => node.type === 'BASE_TABLE' && tables.includes(lower(node.table_name)));
    for (const star of own.filter((node) => node.class === 'STAR' && !node.expr)) {
      const table = read.find(
        (each) => !star.relation_name || lower(star.relation_name) === lower(each.alias ?? each.table_name),
      );
      if (!table || textsAt(star, 'exclude_list').some((name) => lower(name) === '_metadata')) continue;
      // The star of `FROM t` has no text, and the engine gives it the position 0, where no real one can stand.
      if (Number(star.query_location ?? 0) === 0) {
        add(fromKeyword(tokens, tokenOf(tokens, table)), ' SELECT * EXCLUDE (_metadata) ');
        continue;
      }
      const start = tokenOf(tokens, star);
      const mark = tokens.findIndex(({ text }, at) => at >= start && text === '*');
      const keyword = nextToken(tokens, mark);
      const list = nextToken(tokens, keyword);
      if (!isWord(tokens[keyword], 'exclude')) add(mark + 1, ' EXCLUDE (_metadata) ');
      else if (tokens[list]?.text === '(') add(list + 1, '_metadata, ');
      else {
        add(list, '(_metadata, ');
        add(list + 1, ')');
      }
    }
  }
}

/** Refuses a query in which `_metadata` would count as a column of the data: in a whole row, or in a natural join. */
function requireHidden(tree: SyntaxNode, tables: readonly string[], columns: readonly Column[]): void {
  const nodes = [...descendants(tree)];
  const reads = nodes.filter((node) => node.type === 'BASE_TABLE' && tables.includes(lower(node.table_name)));
  const rows = reads
    .map((node) => lower(node.alias ?? node.table_name))
    .filter((name) => !findColumn(columns, name));
  const aliases = nodes.flatMap((node) => (node.class && node.alias ? lower(node.alias) : []));
  const isWholeRow = (node: SyntaxNode): boolean => {
    const [name, field] = textsAt(node, 'column_names').map(lower);
    return name !== undefined && field === undefined && rows.includes(name) && !aliases.includes(name);
  };
  if (nodes.some((node) => isWholeRow(node) || (node.ref_type === 'NATURAL' && reads.length > 1)))
    refuseSql(
      'A query that names _metadata cannot also use a whole row as a value, or a natural join. Select the fields of _metadata that you need in an earlier step.',
    );
}

/** The FROM of the query in which the token at this position stands. */
function fromKeyword(tokens: readonly Token[], position: number): number {
  let depth = 0;
  return tokens.findLastIndex((token, at) => {
    if (at >= position) return false;
    depth = Math.max(0, depth + Number(token.text === ')') - Number(token.text === '('));
    return depth === 0 && isWord(token, 'from');
  });
}

/**
 * The query and its inputs as they are to be bound. An input has `_metadata` if the query names it. With `carry`, the
 * result has `SOURCE_COLUMN` if each of its rows comes from one row of the input, and perhaps numbered copies of it.
 */
export async function showFileColumns(
  query: GuardedQuery,
  given: ReadonlyMap<string, Input>,
  carry: boolean,
): Promise<{ query: GuardedQuery; inputs: Map<string, Input> }> {
  const has = (table: string, name: string): boolean =>
    findColumn(given.get(table)?.columns ?? [], name) !== undefined;
  const described = hasName(joinTokens(query.tokens), '_metadata')
    ? query.tables.filter((table) => has(table, METADATA_COLUMN) && !has(table, '_metadata'))
    : [];
  const carries =
    carry &&
    has(query.tables[0] ?? '', SOURCE_COLUMN) &&
    canCarrySource(query.tree) &&
    (await isRowWise(query.tree));

  const additions: Additions = new Map();
  if (carries) selectSource(query.tokens, additions);
  if (described.length > 0) {
    requireHidden(
      query.tree,
      described.map(lower),
      [...given.values()].flatMap((input) => input?.columns ?? []),
    );
    excludeMetadata(query, described.map(lower), additions);
  }
  const tokens = query.tokens.flatMap((token, at): Token[] => [
    { kind: 'blank', text: additions.get(at) ?? '' },
    token,
  ]);
  const sql = joinTokens(tokens, paramSql) + (additions.get(query.tokens.length) ?? '');

  const shown = (table: string, column: Column): Projection[] => {
    if (column.name === METADATA_COLUMN)
      return described.includes(table) ? [{ ...kept(column), name: '_metadata' }] : [];
    return column.name !== SOURCE_COLUMN || carries ? [kept(column)] : [];
  };
  const inputs = [...given].map(([table, input]): [string, Input] => [
    table,
    input &&
      project(
        input,
        input.columns.flatMap((column) => shown(table, column)),
      ),
  ]);
  return { query: { ...query, sql }, inputs: new Map(inputs) };
}

/** The result of such a query, with its one `SOURCE_COLUMN` last. */
export function tidyFileColumns(result: Relation): Relation {
  const source = findColumn(result.columns, SOURCE_COLUMN);
  if (!source) return result;
  return project(
    result,
    [...result.columns.filter(({ name }) => !name.startsWith(SOURCE_COLUMN)), source].map(kept),
  );
}
