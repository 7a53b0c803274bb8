// GROUP BY on a stream: a batch's partial aggregates are merged into the state, and the rest of the
// query (its SELECT list, HAVING and ORDER BY) runs over the groups that the output mode gives.
import { cast } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { materialize } from '../../engine/staging.js';
import { findColumn } from '../../schema/types.js';
import { type AggregateState, aggregateState } from '../../sql/stream/aggregate-states.js';
import {
  type Grouping,
  columnNames,
  functionName,
  groupingOf,
  sameColumns,
  sameExpression,
} from '../../sql/stream/grouping.js';
import {
  columnReference,
  fromSameRows,
  printExpression,
  printableTree,
  replaced,
} from '../../sql/stream/print.js';
import { type SyntaxNode, isNode, nodeAt, nodesAt, textsAt } from '../../sql/syntax-tree.js';
import { refuseSql } from '../../sql/tokens.js';
import {
  type OperatorBatch,
  type OperatorResult,
  fingerprintOf,
  fromColumns,
  observe,
  passed,
  requireTime,
  runTree,
} from './operator.js';

const GROUPS = '__lakestep_groups';
const keyName = (at: number): string => `__key${at}`;
const valueName = (at: number): string => `__value${at}`;

/** The batch's rows, cut down to the keys, the event time and the aggregates' arguments. */
async function inputsOf(
  batch: OperatorBatch,
  tree: SyntaxNode,
  { keys, calls, window, time }: Grouping,
): Promise<{ rows: Relation; states: AggregateState[] }> {
  const items = keys.map((key, at): SyntaxNode => ({
    ...(at === window?.key ? window.time : key),
    alias: keyName(at),
  }));
  const [none = {}] = nodesAt(await printableTree('SELECT NULL::TIMESTAMP'), 'select_list');
  items.push({ ...(time?.column ?? none), alias: '__time' });
  const named = (expression: SyntaxNode): string => {
    const alias = `__input${items.length}`;
    items.push({ ...expression, alias });
    return alias;
  };
  const states: AggregateState[] = [];
  for (const call of calls) {
    const args: string[] = [];
    for (const [at, arg] of nodesAt(call, 'children').entries())
      args.push(at > 0 && arg.class === 'CONSTANT' ? await printExpression(arg) : named(arg));
    states.push(aggregateState(call, args, isNode(call.filter) ? named(call.filter) : undefined));
  }
  const rows = await runTree(batch, fromSameRows(tree, items));
  requireTime(rows, '__time', `The watermark's column "${batch.watermark?.column}"`);
  if (window) requireTime(rows, keyName(window.key), 'The column of a window');
  return { rows: await materialize(batch.engine, rows), states };
}

/** Numbers the rows, and gives each once for every window that holds it. A row without a time has a null window. */
function windowed(rows: Relation, { window }: Grouping): string {
  const numbered = `SELECT *, row_number() OVER () AS __row FROM (${rows.sql})`;
  if (!window) return numbered;
  const key = keyName(window.key);
  const [size, slide, offset] = [window.size, window.slide, window.offset].map(
    (each) => BigInt(each) * 1000n,
  );
  const time = `epoch_us(${key})`;
  const last = `${time} - ((${time} - ${offset}) % ${slide} + ${slide}) % ${slide}`;
  const start =
    size === slide ? last : `unnest(coalesce(range(${last}, ${time} - ${size}, -${slide}), [NULL]))`;
  const kind = findColumn(rows.columns, key)?.type.kind === 'timestamp' ? 'timestamp' : 'timestamp_ntz';
  const at = (micros: string): string => cast(`make_timestamp(${micros})`, { kind });
  const span = `CASE WHEN __start IS NOT NULL THEN {'start': ${at('__start')}, 'end': ${at(`__start + ${size}`)}} END`;
  return `SELECT * REPLACE (${span} AS ${key}) FROM (SELECT *, ${start} AS __start FROM (${numbered}))`;
}

/** SQL for the end of a group's span of time, in microseconds. */
async function endOf({ time, window }: Grouping): Promise<string> {
  if (!time) return 'NULL::BIGINT';
  const key = keyName(time.key);
  if (time.key === window?.key) return `epoch_us(${key}."end")`;
  if (time.length === undefined) return `epoch_us(${key})`;
  const length = typeof time.length === 'string' ? `'1 ${time.length}'` : await printExpression(time.length);
  return `epoch_us(${key} + CAST(${length} AS INTERVAL))`;
}

/** The query's own SELECT, reading finished groups in place of rows. */
async function overGroups(tree: SyntaxNode, { keys, calls, window }: Grouping): Promise<SyntaxNode> {
  const indexIn = (list: SyntaxNode[], node: SyntaxNode): number => {
    const exact = list.findIndex((each) => sameExpression(each, node) && sameColumns(each, node));
    return exact >= 0 ? exact : list.findIndex((each) => sameExpression(each, node));
  };
  const change = (node: SyntaxNode): SyntaxNode | undefined => {
    if (node.class === undefined) return undefined;
    const [first, ...fields] = columnNames(node);
    const [call, key] = [indexIn(calls, node), indexIn(keys, node)];
    if (call >= 0) return columnReference([valueName(call)], node.alias);
    if (key >= 0) return columnReference([keyName(key)], node.alias);
    if (window && first === 'window') return columnReference([keyName(window.key), ...fields], node.alias);
    if (node.class === 'SUBQUERY') return { ...node, child: rewrite(node.child) };
    return undefined;
  };
  const rewrite = (node: unknown): SyntaxNode | null => (isNode(node) ? replaced(node, change) : null);

  const items: SyntaxNode[] = [];
  for (const item of nodesAt(tree, 'select_list')) {
    const name = functionName(item) === 'window' ? 'window' : textsAt(item, 'column_names').at(-1);
    items.push({ ...rewrite(item), alias: item.alias || (name ?? (await printExpression(item))) });
  }
  // In ORDER BY, a bare name means an item of the SELECT before it means a column.
  const isItem = (node: SyntaxNode): boolean =>
    items.some(({ alias }) => String(columnNames(node)) === String(alias).toLowerCase());
  return {
    ...fromSameRows(tree, items),
    from_table: nodeAt(await printableTree(`FROM ${GROUPS}`), 'from_table'),
    where_clause: rewrite(tree.having),
    qualify: rewrite(tree.qualify),
    modifiers: nodesAt(tree, 'modifiers').map((modifier) =>
      replaced(modifier, (node) =>
        isNode(node.expression) && isItem(node.expression) ? node : change(node),
      ),
    ),
  };
}

export async function aggregate(batch: OperatorBatch): Promise<OperatorResult> {
  const { engine, mode } = batch;
  const tree = await printableTree(batch.query.sql);
  const columns = (await fromColumns(batch, tree)).map(({ name }) => name);
  const grouping = await groupingOf(tree, batch.watermark?.column, columns);
  const { rows, states } = await inputsOf(batch, tree, grouping);
  const keys = grouping.keys.map((_, at) => keyName(at));
  const grouped = keys.length > 0 ? `GROUP BY ${keys.join(', ')}` : '';
  const end = await endOf(grouping);
  const closes = mode !== 'complete' && grouping.time !== undefined;
  if (mode === 'append' && !closes)
    refuseSql(
      "No key of the GROUP BY is a window of the watermark's column, so output mode append would never write a group.",
    );

  const timeless = [
    ...(grouping.window ? [`${keyName(grouping.window.key)} IS NULL`] : []),
    ...(closes ? [`${end} IS NULL`] : []),
  ];
  const dropped = [...timeless, passed(end, closes ? batch.lateBefore : undefined)].join(' OR ');
  const spread = windowed(rows, grouping);
  const seen = await observe(engine, spread, `count(DISTINCT __row) FILTER (${dropped})`, '__time');

  const names = states.map(({ parts }, call) => parts.map((_, at) => `__part${call}_${at}`));
  const listOf = (of: (state: AggregateState, parts: string[]) => string[]): string[] =>
    states.flatMap((state, call) =>
      of(state, names[call] ?? []).map((sql, at) => `${sql} AS ${names[call]?.[at]}`),
    );
  const partial = await engine.relation(
    `SELECT ${[...keys, ...listOf(({ parts }) => parts), 'count(*) > 0 AS __changed'].join(', ')} FROM (${spread}) WHERE NOT (${dropped}) ${grouped}`,
  );
  const fingerprint = await fingerprintOf(`aggregate ${mode}`, [...grouping.keys, ...grouping.calls]);
  const previous = await batch.previous(fingerprint, partial);
  const both = `(SELECT * REPLACE (false AS __changed) FROM (${previous.sql})) UNION ALL (${partial.sql})`;
  const merges = [
    ...keys,
    ...listOf((state, parts) => state.merge(parts)),
    'bool_or(__changed) AS __changed',
  ];
  const merged = await materialize(
    engine,
    await engine.relation(`SELECT ${merges.join(', ')} FROM (${both}) ${grouped}`),
  );

  const closed = passed(end, closes ? batch.closeBefore : undefined);
  const given = { append: closed, update: '__changed', complete: 'true' }[mode];
  const finished = states.map((state, call) => `${state.finish(names[call] ?? [])} AS ${valueName(call)}`);
  const groups = await engine.relation(
    `SELECT ${[...keys, ...finished, '__changed'].join(', ')} FROM (${merged.sql}) WHERE ${given}`,
  );
  return {
    ...seen,
    latest: closes ? seen.latest : undefined,
    fingerprint,
    output: await runTree(batch, await overGroups(tree, grouping), { [GROUPS]: groups }),
    state: { sql: `FROM (${merged.sql}) WHERE NOT ${closed}`, columns: merged.columns },
  };
}
