import { tableFromArrays, tableToIPC } from 'apache-arrow';
import { Table, writeParquet } from 'parquet-wasm';
import { expect, test } from 'vitest';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { deleteWhere } from '../../../shared/tables/delta/maintain/alter.js';
import { fromSparkSql } from '../../../shared/tables/delta/write/spark-expression.js';
import { lines } from '../../support/workspace.js';
import { lake, localLake } from './lake.js';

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
