import * as arrow from 'apache-arrow';
import { expect, test } from 'vitest';
import { relationFromBatches } from '../../../shared/engine/arrow.js';
import { withEngine } from '../../../shared/engine/engine.js';
import { rowJsonSql } from '../../../shared/engine/render.js';
import { read } from '../../../shared/index.js';
import { typedRows } from '../../support/typed-rows.js';
import { lines, workspace } from '../../support/workspace.js';

const loaded = (batches) =>
  withEngine({}, async (engine) => {
    const { sql, columns } = await relationFromBatches(engine, batches);
    return (await engine.texts(`SELECT ${rowJsonSql(columns)} FROM (${sql})`)).flat();
  });
const column = (values, type) => new arrow.Table({ a: arrow.vectorFromArray(values, type) });

test('every type survives the way out and back, whole and in slices', async () => {
  const { content, ddl } = typedRows();
  const file = workspace().write('in.jsonl', content);
  const [table, expected] = [await read(file, { schema: ddl }), await lines(file, { schema: ddl })];
  expect(await loaded([table])).toEqual(expected);
  expect(await loaded([table.slice(0, 1), table.slice(1, 3), table.slice(3, 132), table.slice(132)])).toEqual(
    expected,
  );
});

test('a large batch of strings keeps its order', async () => {
  const values = Array.from({ length: 40_000 }, (_, at) => 'x'.repeat(at % 5) + at);
  expect(await loaded([column(values, new arrow.Utf8())])).toEqual(values.map((a) => JSON.stringify({ a })));
});

test.each([
  [[255, null], new arrow.Uint8(), ['255', 'null']],
  [[2 ** 32 - 1], new arrow.Uint32(), ['4294967295']],
  [[2n ** 64n - 1n], new arrow.Uint64(), ['18446744073709551615']],
  [[1.5], new arrow.Float16(), ['1.5']],
  [['a', null, 'a', 'b'], undefined, ['"a"', 'null', '"a"', '"b"']],
  [['short', 'longer than twelve bytes'], new arrow.Utf8View(), ['"short"', '"longer than twelve bytes"']],
  [['a', ''], new arrow.LargeUtf8(), ['"a"', '""']],
  [[1000], new arrow.TimestampSecond('UTC'), ['"1970-01-01T00:00:01Z"']],
  [[new Date('2024-02-29')], new arrow.DateMillisecond(), ['"2024-02-29"']],
  [[61], new arrow.TimeSecond(), ['"00:01:01"']],
  [[null], new arrow.Null(), ['null']],
  [
    [[1, 2], null],
    new arrow.FixedSizeList(2, new arrow.Field('item', new arrow.Int16(), true)),
    ['[1,2]', 'null'],
  ],
])('%s as %s', async (values, type, expected) => {
  expect(await loaded([column(values, type)])).toEqual(expected.map((value) => `{"a":${value}}`));
});

test('batches of different types meet without loss, or not at all', async () => {
  expect(await loaded([column([1], new arrow.Int32()), column([2.5])])).toEqual(['{"a":1.0}', '{"a":2.5}']);
  await expect(loaded([column([2n ** 60n + 1n]), column([2.5])])).rejects.toThrow('without loss');
  await expect(loaded([column([1]), column(['x'])])).rejects.toThrow('in one batch');
});
