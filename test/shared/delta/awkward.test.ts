import { tableFromArrays, tableToIPC } from 'apache-arrow';
import { Table, writeParquet } from 'parquet-wasm';
import { expect, test } from 'vitest';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { deleteWhere } from '../../../shared/tables/delta/maintain/alter.js';
import { optimize } from '../../../shared/tables/delta/maintain/optimize.js';
import { findChanges, scanChanges } from '../../../shared/tables/delta/read/change-feed.js';
import { fromSparkSql } from '../../../shared/tables/delta/write/spark-expression.js';
import { lines } from '../../support/workspace.js';
import { lake, localLake } from './lake.js';

const FEED = { 'delta.enableChangeDataFeed': 'true' };

async function changes(t: Awaited<ReturnType<typeof lake>>, startingVersion: number) {
  const found = await findChanges(t.engine, await t.snapshot(), { startingVersion });
  return t.rowsOf(await scanChanges(t.engine, found));
}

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

test('a dynamic overwrite finds binary partitions, whatever their bytes', async () => {
  const t = await lake();
  await t.write(String.raw`SELECT encode(unnest(['A', '\x41', 'é'])) p, 1 n`, { partitionBy: ['p'] });
  await t.write(String.raw`SELECT encode(unnest(['\x41', 'é'])) p, 2 n`, {
    mode: 'overwrite',
    partitionOverwriteMode: 'dynamic',
  });
  expect((await t.rows()).map(({ p, n }) => `${Buffer.from(p, 'base64')} ${n}`)).toEqual([
    'A 1',
    '\\x41 2',
    'é 2',
  ]);
});

test('a float partition column is not widened, which would change its values', async () => {
  const t = await lake();
  await t.write('SELECT 0.1::FLOAT k, 1 n', {
    partitionBy: ['k'],
    properties: { 'delta.enableTypeWidening': 'true' },
  });
  await t.write('SELECT 0.1::FLOAT::DOUBLE k, 2 n', { mergeSchema: true, keys: ['k'] });
  expect(await t.rows()).toEqual([{ k: 0.1, n: 2 }]);
});

test('the feed has just the rows that went, under a condition that changes from query to query', async () => {
  const t = await lake();
  await t.write('FROM range(100) t(k)', { properties: FEED });
  await deleteWhere(t.context, t.table, await parseFilter('k = 0 OR k < random() * 100'));
  const keys = [...(await t.rows()), ...(await changes(t, 1))].map(({ k }) => k);
  expect(keys.sort((a, b) => a - b)).toEqual([...Array(100).keys()]);
});

test.each([
  [{}, ['p']],
  [{ 'delta.columnMapping.mode': 'name' }, []],
])('the feed refuses deleted rows whose columns moved (%j, by %j)', async (properties, partitionBy) => {
  const t = await lake();
  await t.write("SELECT 1 k, 'a' p", { properties: { ...FEED, ...properties } });
  await t.write("SELECT 2 k, 'b' p", { mode: 'overwrite', overwriteSchema: true, partitionBy });
  await expect(changes(t, 1)).rejects.toMatchObject({ code: 'SCHEMA_CHANGED' });
  await t.write("SELECT 3 k, 'c' p, 1 n", { mode: 'overwrite', mergeSchema: true });
  expect(await changes(t, 2)).toMatchObject([
    { k: 2, p: 'b', _change_type: 'delete' },
    { k: 3, p: 'c', _change_type: 'insert' },
  ]);
});

test('a NaN that the bounds in another writer’s file leave out is still judged as NaN', async () => {
  const t = await localLake();
  await t.write('SELECT 0::DOUBLE x WHERE false');
  const arrow = tableToIPC(tableFromArrays({ x: Float64Array.of(1, NaN, 2) }), 'stream');
  const bytes = Buffer.from(writeParquet(Table.fromIPCStream(arrow)));
  await t.table.store.put('t/a.parquet', bytes);
  const add = { path: 'a.parquet', partitionValues: {}, size: bytes.length, dataChange: true };
  await t.commit(1, [{ add: { ...add, modificationTime: 0 } }]);
  for (const source of [t.path, t.space.path('t/a.parquet')]) {
    expect(await lines(source, { where: 'x < 5' })).toEqual(['{"x":1.0}', '{"x":2.0}']);
    expect(await lines(source, { where: 'x > 5' })).toEqual(['{"x":"NaN"}']);
  }
  await deleteWhere(t.context, t.table, await parseFilter("x = 'NaN'"));
  expect(await t.rows()).toEqual([{ x: 1 }, { x: 2 }]);
});

test('text functions in a table’s expressions give what Spark 4.2 gives', async () => {
  const { engine } = await lake();
  const answers = {
    "trim(' \u00a0a\u3000 ')": '\u00a0a\u3000',
    "trim('x', 'xax')": 'a',
    "trim('x' from 'xax')": 'a',
    "upper(trim(' straße'))": 'STRASSE',
    "lower('İΣ ΣΑΣ')": 'i\u0307ς σας',
    "substr('abcdef', 3, -1)": '',
    "substr('abc', (1 - 1), 2)": 'ab',
    "substring('abc', 2) || ',)'": 'bc,)',
    "'\\101\\u0042'": 'AB',
  };
  for (const [expression, answer] of Object.entries(answers))
    expect(await engine.texts(`SELECT ${await fromSparkSql(expression, [], '')}`), expression).toEqual([
      [answer],
    ]);
});

test('a delete refuses columns by pattern or position, but not such text', async () => {
  const t = await lake();
  await t.write(`SELECT unnest([NULL, 'columns(#1)']) "#"`);
  const remove = async (condition: string) => deleteWhere(t.context, t.table, await parseFilter(condition));
  for (const condition of ['COLUMNS (*) IS NULL', '#1 IS NULL'])
    await expect(remove(condition)).rejects.toThrow('must name each of its columns');
  await remove(`lower("#") = 'columns(#1)'`);
  expect(await t.rows()).toEqual([{ '#': null }]);
});

test('partition values may be longer than a folder name', async () => {
  const t = await lake();
  const values = ['東'.repeat(40), `${'😀'.repeat(70)}a`, `${'😀'.repeat(70)}b`, 'NULL', null];
  const list = values.map((value, k) => `(${k}, ${value === null ? 'NULL' : `'${value}'`}, ${k % 2}, 'x')`);
  await t.write(`FROM (VALUES ${list}) t(k, p, n, __key0_text)`, { partitionBy: ['p', 'n'] });
  expect(await t.rows()).toEqual(values.map((p, k) => ({ k, p, n: k % 2, __key0_text: 'x' })));
});

test('a filter refuses text that would be rounded to match a row', async () => {
  const t = await localLake();
  await t.write("SELECT 2 k, {'d': 0.1::DECIMAL(4,2)} s");
  for (const where of ["k = '1.5'", "k IN ('7', '15e-1')", "NOT (k > '1.6' OR k = 9)", "s.d = '0.095'"]) {
    await expect(deleteWhere(t.context, t.table, await parseFilter(where))).rejects.toThrow(
      'would be rounded',
    );
    await expect(lines(t.path, { where })).rejects.toThrow('would be rounded');
  }
  await expect(lines(t.path, { where: "k = '7.5'" })).rejects.toThrow('would be rounded');
  expect(await lines(t.path, { where: "k IN ('2.00', '1.5e1') AND s.d = '0.100'" })).toHaveLength(1);
});
