import { readdirSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { copy } from '../../../shared/library/copy.js';
import { deleteRows, optimizeTable } from '../../../shared/library/table.js';
import { localLake } from '../../shared/delta/lake.js';
import { corpus } from '../../support/corpus.js';
import { sorted } from '../../support/workspace.js';
import { ALL_TYPES, AWKWARD, PARTITION_TYPES, exact, startPeer } from './peer.js';

let rs: Awaited<ReturnType<typeof startPeer>>;
beforeAll(async () => void (rs = await startPeer('delta_rs')));
afterAll(() => rs?.stop());

/** delta-rs puts partition columns last. */
const byName = (rows: string[]) =>
  rows.map((row) => JSON.parse(row.replace(/(?<=[:,[])(-?\d{16,}[\d.]*)/g, '"$1"')));

test.each([
  ['all types', ALL_TYPES, []],
  ['all partition types', ALL_TYPES, PARTITION_TYPES],
  ['awkward names and partition values', AWKWARD, ['sales region']],
])('%s go both ways', async (_, sql, partitionBy) => {
  const t = await localLake();
  await t.write(sql, { partitionBy });
  const ours = byName(await exact(t.path));
  const theirs = byName(await rs.saved('dump', t.path));
  expect(theirs).toHaveLength(ours.length);
  expect(theirs).toEqual(expect.arrayContaining(ours));

  await copy(t.path, t.space.path('rows.parquet'));
  await rs.ask('write', t.space.path('back'), t.space.path('rows.parquet'), { partition_by: partitionBy });
  expect(await exact(t.space.path('back'))).toEqual(await exact(t.path));
});

test('statistics hide no row from either', async () => {
  const t = await localLake();
  await t.write(ALL_TYPES);
  await copy(t.path, t.space.path('rows.parquet'));
  await rs.ask('write', t.space.path('back'), t.space.path('rows.parquet'), {});
  const conditions = [
    "ts > '2024-02-29T19:30:00.000500Z'",
    `nines = '${'9'.repeat(38)}'`,
    'i64 = 9223372036854775807',
    `long = '${'é'.repeat(300)}'`,
  ];
  for (const where of conditions) {
    expect(await rs.ask('sql', t.path, `SELECT id FROM t WHERE ${where}`), where).toEqual([{ id: 0 }]);
    expect(await sorted(t.space.path('back'), 'ALL', { where, columns: ['id'] }), where).toEqual([{ id: 0 }]);
  }
  expect(await sorted(t.space.path('back'), 'ALL', { where: 'odd > 1e308', columns: ['id'] })).toEqual([
    { id: 0 },
    { id: 1 },
  ]);
  expect(await rs.ask('count', t.path, ['i32', '>', 0])).toBe(1);
});

test('turns on one table, across checkpoints of both, keep rows, txns and changes', async () => {
  const t = await localLake();
  const properties = { 'delta.enableChangeDataFeed': 'true', 'delta.checkpointInterval': '4' };
  await t.write('SELECT k, k % 2 p, 0 v FROM range(6) t(k)', {
    partitionBy: ['p'],
    properties,
    loads: [{ id: 'app', version: 7 }],
  });
  await copy(t.path, t.space.path('more.parquet'), { sql: 'SELECT k + 10 k, p, v FROM input' });
  await rs.ask('write', t.path, t.space.path('more.parquet'), { mode: 'append' });
  await t.write('SELECT k, 0 p, 1 v FROM range(5, 8) t(k)', { keys: ['k'] });
  await rs.ask('call', t.path, 'delete', 'k = 0');
  await deleteRows(t.path, 'k = 11');
  expect(t.space.files('t/_delta_log')).toContain('00000000000000000004.checkpoint.parquet');
  await rs.ask('call', t.path, 'update', { v: '9' }, null, 'k = 12');
  await rs.ask('call', t.path, 'create_checkpoint');
  await t.write('SELECT 20 k, 0 p, 2 v', { replaceWhere: 'k >= 14' });
  await optimizeTable(t.path);

  const keys = [1, 2, 3, 4, 5, 6, 7, 10, 12, 13, 20];
  expect((await sorted(t.path, 'k')).map(({ k }) => k)).toEqual(keys);
  expect(await rs.ask('sql', t.path, 'SELECT k, p, v FROM t ORDER BY k')).toEqual(await sorted(t.path, 'k'));
  expect(await t.write('SELECT 99 k', { loads: [{ id: 'app', version: 7 }] })).toMatchObject({
    skipped: true,
  });
  expect(await rs.ask('call', t.path, 'transaction_version', 'app')).toBe(7);
  const summary = (rows: string[]) =>
    byName(rows)
      .map((row) => `${row._commit_version} ${row._change_type} ${row.k} ${row.p} ${row.v}`)
      .sort();
  expect(summary(await exact(t.path, { options: { readChangeFeed: true, startingVersion: 0 } }))).toEqual(
    summary(await rs.saved('changes', t.path, 0)),
  );
});

/** Three are broken on purpose. delta-rs cannot read the other three, which have tests of their own. */
const NOT_HERE = /^(deltalog-|versions-not-contiguous|table-with-dv-large|type-widening|unshredded-variant)/;

test.each(readdirSync(corpus('delta-no-expected')).filter((name) => !NOT_HERE.test(name)))(
  'agrees on %s',
  async (name) => {
    const table = corpus('delta-no-expected', name, 'delta');
    const [ours, theirs] = [byName(await exact(table)), byName(await rs.saved('dump', table))];
    const text = (rows) => rows.map((row) => JSON.stringify(Object.entries(row).sort())).sort();
    expect(text(ours)).toEqual(text(theirs));
  },
);

const FEEDS = readdirSync(corpus('delta-no-expected')).filter(
  (name) => /^cd[cf]/.test(name) && !name.includes('mapping'),
);

test.each(FEEDS)('agrees on the change feed of %s', async (name) => {
  const table = corpus('delta-no-expected', name, 'delta');
  // delta-rs takes a commit's time from its `commitInfo`, and Spark, as we do, from its file.
  const text = (rows: string[]) =>
    byName(rows)
      .map(({ _commit_timestamp, ...row }) => JSON.stringify(Object.entries(row).sort()))
      .sort();
  const ours = await exact(table, { options: { readChangeFeed: true, startingVersion: 0 } });
  expect(text(ours)).toEqual(text(await rs.saved('changes', table, 0)));
});

// Spark refuses this table too: one of its changes was allowed only in the feature's preview.
test('widens old files as Arrow does', async () => {
  const table = corpus('delta-no-expected/type-widening/delta');
  expect(await exact(table)).toEqual(await rs.saved('widen', table));
});
