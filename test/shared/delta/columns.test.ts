import { expect, test } from 'vitest';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { deleteWhere } from '../../../shared/tables/delta/maintain/alter.js';
import { optimize } from '../../../shared/tables/delta/maintain/optimize.js';
import { lake } from './lake.js';

test('columns named as helper columns keep their values', async () => {
  const t = await lake();
  const partitionBy = ['__own_file', '__own_stats', '__own0'];
  const names = ['__broken', '___broken', '__FOUND', '__position', '__rank0', '__goes', ...partitionBy];
  const own = Object.fromEntries(names.map((name) => [name, 'x']));
  await t.write(`SELECT k, 0 v, ${names.map((name) => `'x' ${name}`)} FROM range(3) t(k)`, {
    partitionBy,
    properties: { 'delta.constraints.small': 'k < 9' },
  });
  await t.write('SELECT 1 k, 5 v', { keys: ['k'] });
  await deleteWhere(t.context, t.table, await parseFilter('k = 2'));
  await optimize(t.context, t.table, { clusterBy: ['k', 'v'] });
  await expect(t.write('SELECT 9 k')).rejects.toThrow('breaks constraint "small"');
  expect(await t.rows()).toEqual([
    { k: 0, v: 0, ...own },
    { k: 1, v: 5, ...own },
  ]);
});

test('of two names that differ only in case, neither is dropped', async () => {
  const t = await lake();
  await t.write('SELECT 1 "é", {"é": 1} s');
  await expect(t.write('SELECT 2 "é", 3 "É"')).rejects.toThrow('two columns named "É"');
  await expect(t.write('SELECT {"é": 2, "É": 3} s')).rejects.toThrow('two columns named "s.É"');
});

test('an upsert keeps the nested fields that the source lacks, as Spark does', async () => {
  const t = await lake();
  const old = '{a: 1, b: 2, c: {d: 3, e: 4}}';
  await t.write(`FROM (VALUES (1, ${old}), (2, ${old}), (3, NULL)) t(k, s)`);
  const fresh = '{A: 9, c: {d: 8}}';
  await t.write(`FROM (VALUES (1, ${fresh}), (2, NULL), (3, NULL), (4, ${fresh})) t(k, s)`, { keys: ['k'] });
  expect((await t.rows()).map(({ s }) => s)).toEqual([
    { a: 9, b: 2, c: { d: 8, e: 4 } },
    { a: null, b: 2, c: { d: null, e: 4 } },
    null,
    { a: 9, b: null, c: { d: 8, e: null } },
  ]);
});
