// Follows a source's columns through SQL, by its text alone.
import { descendants, nodeAt, nodesAt, type SyntaxNode, textsAt } from './syntax-tree.js';

/** The names under which a relation has the values of a source's column unchanged. All names are in lower case. */
export type Trace = (column: string) => string[];

export const SAME: Trace = (column) => [column];
export const NONE: Trace = () => [];

export const lower = (name: unknown): string => String(name).toLowerCase();

interface Table {
  alias: string;
  trace: Trace;
}

function tablesOf(from: SyntaxNode, scope: ReadonlyMap<string, Trace>): Table[] {
  if (from.type === 'JOIN') return ['left', 'right'].flatMap((side) => tablesOf(nodeAt(from, side), scope));
  if (from.column_name_alias) return [];
  const alias = lower(from.alias ?? from.table_name);
  if (from.type === 'BASE_TABLE') return [{ alias, trace: scope.get(lower(from.table_name)) ?? NONE }];
  return from.type === 'SUBQUERY'
    ? [{ alias, trace: traceQuery(nodeAt(from, 'subquery', 'node'), scope) }]
    : [];
}

export function renamesOf(star: SyntaxNode): Map<string, string> {
  return new Map(
    nodesAt(star, 'rename_list').map((each) => [lower(nodeAt(each, 'key').column), lower(each.value)]),
  );
}

function traceItem(item: SyntaxNode, tables: readonly Table[]): Trace {
  const within = (qualifier: unknown): Trace => {
    const own = tables.filter(({ alias }) => qualifier === undefined || alias === lower(qualifier));
    return (column) => own.flatMap(({ trace }) => trace(column));
  };
  if (item.class === 'COLUMN_REF') {
    const parts = textsAt(item, 'column_names');
    const [name, input] = [lower(parts.at(-1)), parts.length > 2 ? NONE : within(parts.at(-2))];
    return (column) => (input(column).includes(name) ? [lower(item.alias ?? name)] : []);
  }
  if (item.class !== 'STAR' || item.expr || item.alias) return NONE;
  const gone = new Set([
    ...textsAt(item, 'exclude_list').map(lower),
    ...nodesAt(item, 'qualified_exclude_list').map(({ column }) => lower(column)),
    ...nodesAt(item, 'replace_list').map(({ key }) => lower(key)),
  ]);
  const [input, renames] = [within(item.relation_name), renamesOf(item)];
  return (column) => input(column).flatMap((name) => (gone.has(name) ? [] : (renames.get(name) ?? name)));
}

/** Traces a source's columns to a query's result. `inputs` traces them to each of its inputs, by name in lower case. */
export function traceQuery(tree: SyntaxNode, inputs: ReadonlyMap<string, Trace>): Trace {
  const scope = new Map(inputs);
  for (const cte of nodesAt(nodeAt(tree, 'cte_map'), 'map')) {
    const body = nodeAt(cte, 'value');
    scope.set(lower(cte.key), body.aliases ? NONE : traceQuery(nodeAt(body, 'query', 'node'), scope));
  }
  let traces: Trace[] = [];
  const items = tree.type === 'SELECT_NODE' ? nodesAt(tree, 'select_list') : [];
  if (tree.type === 'SET_OPERATION_NODE')
    traces = ['left', 'right'].map((side) => traceQuery(nodeAt(tree, side), scope));
  else {
    const tables = tablesOf(nodeAt(tree, 'from_table'), scope);
    // Of two columns with one name, the later is renamed.
    traces = items.map((item, at) => {
      const taken = items.slice(0, at).flatMap(({ alias }) => (alias === undefined ? [] : lower(alias)));
      const trace = traceItem(item, tables);
      return (column) => trace(column).filter((name) => !taken.includes(name));
    });
  }
  const known = new Map<string, string[]>();
  return (column) => {
    const names = known.get(column) ?? [...new Set(traces.flatMap((trace) => trace(column)))];
    known.set(column, names);
    return names;
  };
}

/** Whether a traced column may hold values of other columns too, as after a UNION or an outer join with USING. */
export function blendsColumns(tree: SyntaxNode): boolean {
  return [...descendants(tree)].some(
    (node) =>
      node.setop_type !== undefined ||
      node.type === 'RECURSIVE_CTE_NODE' ||
      node.using_columns ||
      node.ref_type === 'NATURAL',
  );
}
