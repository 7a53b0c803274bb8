import { expect, test } from 'vitest';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { deleteWhere } from '../../../shared/tables/delta/maintain/alter.js';
import { findChanges, scanChanges } from '../../../shared/tables/delta/read/change-feed.js';
import { lake } from './lake.js';

const FEED = { 'delta.enableChangeDataFeed': 'true' };

async function changes(t: Awaited<ReturnType<typeof lake>>, startingVersion: number) {
  const found = await findChanges(t.engine, await t.snapshot(), { startingVersion });
  return t.rowsOf(await scanChanges(t.engine, found));
}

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
