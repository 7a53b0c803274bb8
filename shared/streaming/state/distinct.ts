// SELECT DISTINCT on a stream: the first row of each key passes, and the key is kept until the watermark frees it.
import { identifier } from '../../engine/quote.js';
import { kept, project, requireColumn } from '../../engine/relation.js';
import { materialize } from '../../engine/staging.js';
import { findColumn } from '../../schema/types.js';
import { isColumn, resolveKey } from '../../sql/stream/grouping.js';
import { columnReference, fromSameRows, printableTree } from '../../sql/stream/print.js';
import { modifierOf } from '../../sql/stream/shape.js';
import { nodesAt } from '../../sql/syntax-tree.js';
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

export async function distinct(batch: OperatorBatch): Promise<OperatorResult> {
  const { engine, watermark } = batch;
  const tree = await printableTree(batch.query.sql);
  const items = nodesAt(tree, 'select_list');
  const { columns } = await runTree(batch, fromSameRows(tree, items));
  // In DISTINCT ON, a name means an item of the SELECT before it means a column.
  const given = nodesAt(modifierOf(tree, 'DISTINCT_MODIFIER') ?? {}, 'distinct_on_targets');
  const extra = given.map((key, at) => ({ ...resolveKey(key, items, []), alias: `__key${at}` }));
  const keys =
    given.length > 0 ? extra.map(({ alias }) => alias) : columns.map(({ name }) => identifier(name));

  let time = 'NULL::TIMESTAMP';
  const selected = watermark && findColumn(columns, watermark.column);
  if (selected) time = identifier(selected.name);
  else if (watermark) {
    const { name } = requireColumn(await fromColumns(batch, tree), watermark.column, '"watermark"');
    extra.push({ ...columnReference([name]), alias: (time = '__time') });
  }
  const source = await runTree(batch, fromSameRows(tree, [...items, ...extra]));
  if (watermark) requireTime(source, selected?.name ?? time, `The watermark's column "${watermark.column}"`);
  const rows = await materialize(engine, source);
  const late = passed(`epoch_us(${time})`, batch.lateBefore);
  const seen = await observe(engine, rows.sql, `count(*) FILTER (${late})`, time);

  // With the time in the key, a repeat has the same time. Without, it may come up to the delay later.
  const timeInKey =
    given.length > 0 ? given.some((key) => isColumn(key, watermark?.column)) : Boolean(selected);
  const grace = timeInKey ? 0n : BigInt(watermark?.delay ?? 0) * 1000n;
  const entries = (from: string): string =>
    `SELECT ${keys.map((key, at) => `${key} AS __seen${at}`).join(', ')}, epoch_us(${time}) + ${grace} AS __until FROM (${from})`;
  const fingerprint = await fingerprintOf(
    `distinct ${watermark?.column}`,
    given.length > 0 ? given : columns.map(({ name }) => columnReference([name])),
  );
  const previous = await batch.previous(fingerprint, await engine.relation(entries(rows.sql)));

  const same = keys.map((key, at) => `${key} IS NOT DISTINCT FROM __seen${at}`).join(' AND ');
  const first = await materialize(engine, {
    columns: rows.columns,
    sql: `SELECT arrived.* FROM (SELECT *, row_number() OVER () AS __row FROM (${rows.sql}) WHERE NOT ${late}) arrived
      ANTI JOIN (${previous.sql}) ON ${same}
      QUALIFY row_number() OVER (PARTITION BY ${keys.join(', ')} ORDER BY __row) = 1 ORDER BY __row`,
  });
  return {
    ...seen,
    fingerprint,
    output: project(first, columns.map(kept)),
    state: {
      sql: `FROM ((${previous.sql}) UNION ALL (${entries(first.sql)})) WHERE NOT ${passed('__until', batch.closeBefore)}`,
      columns: previous.columns,
    },
  };
}
