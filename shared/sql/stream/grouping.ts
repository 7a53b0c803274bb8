// Takes an aggregate query apart into its keys and its aggregate calls.
import { parseDuration } from '../../duration.js';
import { aggregateNames } from '../row-wise.js';
import { type SyntaxNode, isNode, nodeAt, nodesAt, textsAt } from '../syntax-tree.js';
import { refuseSql } from '../tokens.js';
import { expressionsIn, isAggregate, modifierOf } from './shape.js';

/** Spark's `window(column, size, slide, offset)`, in milliseconds. */
export interface TimeWindow {
  time: SyntaxNode;
  size: number;
  slide: number;
  offset: number;
}

/** A key that stands for a span of event time, which the watermark can close. */
export interface TimeKey {
  /** Its position among the keys. */
  key: number;
  column: SyntaxNode;
  /** For a key that is the span's start: its length, as an interval expression or a unit. */
  length?: SyntaxNode | string;
}

export interface Grouping {
  keys: SyntaxNode[];
  calls: SyntaxNode[];
  window?: TimeWindow & { key: number };
  /** The first key that is a span of the watermark's column. */
  time?: TimeKey;
}

/** A sliding window copies each row this many times at most. */
const MOST_OVERLAP = 10_000;

export function functionName(node: SyntaxNode): string | undefined {
  return node.class === 'FUNCTION' ? String(node.function_name).toLowerCase() : undefined;
}

export function columnNames(node: SyntaxNode): string[] {
  return node.class === 'COLUMN_REF' ? textsAt(node, 'column_names').map((name) => name.toLowerCase()) : [];
}

/** Whether the expression is that column, qualified or not. */
export function isColumn(node: SyntaxNode | undefined, name: string | undefined): boolean {
  return node !== undefined && name !== undefined && columnNames(node).at(-1) === name.toLowerCase();
}

/** Whether two expressions are the same but for aliases, and for a qualifier that only one of them has. */
export function sameExpression(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => sameExpression(item, b[at]));
  if (!isNode(a) || !isNode(b)) return a === b;
  if (a.class === 'COLUMN_REF' && b.class === 'COLUMN_REF') {
    const [short = [], long = []] = [columnNames(a), columnNames(b)].sort((x, y) => x.length - y.length);
    return (
      String(short) === String(long) || (short.length === 1 && long.length === 2 && short[0] === long[1])
    );
  }
  // An argument's alias is its name, as in struct_pack(a := 1), so only the outermost one is ignored.
  const aliases = (node: SyntaxNode): string =>
    nodesAt(node, 'children')
      .map((child) => child.alias ?? '')
      .join();
  return (
    aliases(a) === aliases(b) &&
    Object.keys({ ...a, ...b }).every(
      (key) => key === 'alias' || key === 'query_location' || sameExpression(a[key], b[key]),
    )
  );
}

function constantText(node: SyntaxNode | undefined): string | undefined {
  if (node?.class === 'CAST') return constantText(nodeAt(node, 'child'));
  return node?.class === 'CONSTANT' ? String(nodeAt(node, 'value').value) : undefined;
}

function windowOf(call: SyntaxNode): TimeWindow {
  const [time, ...rest] = nodesAt(call, 'children');
  const lengths = rest.map((each) => parseDuration(constantText(each) ?? '') ?? NaN);
  const [size = NaN, slide = size, offset = 0] = lengths;
  if (!time || lengths.length > 3 || !(size > 0 && slide > 0 && offset >= 0))
    refuseSql(
      "Write a window as window(column, '10 minutes'), or window(column, '10 minutes', '5 minutes') to slide it.",
    );
  if (slide > size)
    refuseSql('A window cannot slide by more than its length: rows between windows would be lost.');
  if (size / slide > MOST_OVERLAP)
    refuseSql(`Each row would be in over ${MOST_OVERLAP} windows. Slide them further.`);
  return { time, size, slide, offset };
}

function timeKeyOf(node: SyntaxNode, key: number, column: string | undefined): TimeKey | undefined {
  const [first, second, third] = nodesAt(node, 'children');
  const name = functionName(node);
  if (isColumn(node, column)) return { key, column: node };
  if (name === 'window' && first && isColumn(first, column)) return { key, column: first };
  if (!second || !isColumn(second, column) || third) return undefined;
  const unit = constantText(first)?.toLowerCase() ?? '';
  if (name === 'date_trunc' && /^(second|minute|hour|day|week|month|quarter|year)s?$/.test(unit))
    return { key, column: second, length: unit };
  const fixed = first && [...expressionsIn(first)].every((each) => each.class !== 'COLUMN_REF');
  return name === 'time_bucket' && fixed ? { key, column: second, length: first } : undefined;
}

/** What a key means: a position or an alias stands for an item of the SELECT, unless a column has that name. */
export function resolveKey(
  key: SyntaxNode,
  items: readonly SyntaxNode[],
  columns: readonly string[],
): SyntaxNode {
  const [name, second] = columnNames(key);
  if (key.class === 'CONSTANT' && nodeAt(key, 'value', 'type').id === 'INTEGER')
    return (
      items[Number(String(nodeAt(key, 'value').value)) - 1] ??
      refuseSql('A position is past the end of the SELECT list.')
    );
  if (name === undefined || second !== undefined || columns.some((each) => each.toLowerCase() === name))
    return key;
  return items.find((item) => String(item.alias ?? '').toLowerCase() === name) ?? key;
}

/** `columns` are the names in the query's FROM, where they are known. */
export async function groupingOf(
  select: SyntaxNode,
  watermark: string | undefined,
  columns: readonly string[] = [],
): Promise<Grouping> {
  const aggregates = await aggregateNames();
  const callsIn = (node: SyntaxNode): SyntaxNode[] =>
    [...expressionsIn(node)].filter((each) => isAggregate(each, aggregates));
  const items = nodesAt(select, 'select_list');
  if (items.some((item) => [...expressionsIn(item)].some((each) => each.class === 'STAR')))
    refuseSql('An aggregate of a stream must name its columns, without * or COLUMNS.');
  if (Array.isArray(select.group_sets) && select.group_sets.length > 1)
    refuseSql('ROLLUP, CUBE and GROUPING SETS are not allowed on a stream. Write a node for each grouping.');
  const keys =
    select.aggregate_handling === 'FORCE_AGGREGATES'
      ? items.filter(
          (item) =>
            callsIn(item).length === 0 &&
            [...expressionsIn(item)].some((each) => each.class === 'COLUMN_REF'),
        )
      : nodesAt(select, 'group_expressions').map((key) => resolveKey(key, items, columns));
  const calls = [
    ...items,
    nodeAt(select, 'having'),
    nodeAt(select, 'qualify'),
    modifierOf(select, 'ORDER_MODIFIER') ?? {},
  ]
    .flatMap(callsIn)
    .filter(
      (call, at, all) =>
        all.findIndex((other) => sameExpression(call, other) && sameColumns(call, other)) === at,
    );

  const windows = keys.filter((key) => functionName(key) === 'window');
  const nested = keys.some((key) =>
    [...expressionsIn(key)].slice(1).some((each) => functionName(each) === 'window'),
  );
  if (windows.length > 1 || nested)
    refuseSql('Group by one window(...) as it is, and select its parts as window.start and window.end.');
  const [window] = windows;
  return {
    keys,
    calls,
    window: window && { ...windowOf(window), key: keys.indexOf(window) },
    time: keys.map((key, at) => timeKeyOf(key, at, watermark)).find(Boolean),
  };
}

/** Whether two expressions spell their columns alike. */
export function sameColumns(a: SyntaxNode, b: SyntaxNode): boolean {
  const spelling = (node: SyntaxNode): string => JSON.stringify([...expressionsIn(node)].map(columnNames));
  return spelling(a) === spelling(b);
}
