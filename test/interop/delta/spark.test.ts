import { cpSync, renameSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { copy } from '../../../shared/library/copy.js';
import {
  deleteRows,
  optimizeTable,
  restoreTable,
  tableHistory,
  vacuumTable,
} from '../../../shared/library/table.js';
import { localLake } from '../../shared/delta/lake.js';
import { corpus } from '../../support/corpus.js';
import { rows, sorted, workspace } from '../../support/workspace.js';
import { ALL_TYPES, AWKWARD, PARTITION_TYPES, exact, startPeer } from './peer.js';

let spark: Awaited<ReturnType<typeof startPeer>>;
beforeAll(async () => void (spark = await startPeer('spark')));
afterAll(() => spark?.stop());

const at = (path: string) => `delta.\`${path}\``;
const sql = (statement: string) => spark.ask('sql', statement);
const seen = (path: string) => spark.saved('dump', `SELECT * FROM ${at(path)}`);
const feed = (path: string, startingVersion = 0) =>
  Promise.all([
    exact(path, { options: { readChangeFeed: true, startingVersion } }),
    spark.saved('dump', `SELECT * FROM table_changes_by_path('${path}', ${startingVersion})`),
  ]);

test('all types and all partition types go both ways', async () => {
  const t = await localLake();
  await t.write(ALL_TYPES, { partitionBy: PARTITION_TYPES });
  const written = await exact(t.path);
  const back = t.space.path('back');
  await sql(
    `CREATE TABLE ${at(back)} USING delta PARTITIONED BY (${PARTITION_TYPES}) AS SELECT * FROM ${at(t.path)}`,
  );
  expect(await exact(back, { columns: Object.keys(JSON.parse(written[0])) })).toEqual(written);

  const flat = t.space.path('flat');
  await copy(t.path, flat);
  expect(await seen(flat)).toEqual(written);
  const extremes = `ts > '2024-02-29 19:30:00.000500' AND nines = ${'9'.repeat(38)} AND odd > 1e308 AND f32 = CAST(0.1 AS FLOAT) AND bool`;
  expect(await sql(`SELECT id FROM ${at(flat)} WHERE ${extremes}`)).toEqual([{ id: 0 }]);
  await sql(`INSERT INTO ${at(flat)} SELECT * FROM ${at(flat)}`);
  expect(await exact(flat)).toEqual(written.flatMap((row) => [row, row]));
});

test('names from CSV headers and awkward partition values need no column mapping', async () => {
  const t = await localLake();
  await t.write(AWKWARD, { partitionBy: ['sales region'] });
  const written = await exact(t.path);
  expect((await t.snapshot()).protocol).toEqual({ minReaderVersion: 1, minWriterVersion: 2 });
  await sql(`INSERT INTO ${at(t.path)} SELECT * FROM ${at(t.path)}`);
  expect(await exact(t.path)).toEqual(written.flatMap((row) => [row, row]));
});

test('turns on a table with the features that Databricks turns on, across checkpoints of both', async () => {
  const t = await localLake();
  const table = at(t.path);
  await sql(`CREATE TABLE ${table} USING delta CLUSTER BY (k) TBLPROPERTIES (
      delta.enableDeletionVectors = true, delta.columnMapping.mode = 'id', delta.enableRowTracking = true,
      delta.enableInCommitTimestamps = true, delta.checkpointPolicy = 'v2', delta.checkpointInterval = 3,
      delta.enableTypeWidening = true,
      delta.checkpoint.writeStatsAsJson = false, delta.checkpoint.writeStatsAsStruct = true)
    AS SELECT CAST(id AS INT) k, named_struct('a', id) s, timestamp_micros(id) ts FROM range(0, 140000, 1, 1)`);
  // A bitmap, a run and an array container.
  await sql(
    `DELETE FROM ${table} WHERE (k < 65536 AND k % 2 = 1) OR k BETWEEN 70000 AND 130000 OR k = 139000`,
  );
  await sql(`ALTER TABLE ${table} RENAME COLUMN s.a TO b`);
  await sql(`ALTER TABLE ${table} ADD CONSTRAINT natural CHECK (s.b >= 0 AND s.b <= 1000000)`);
  const summary = (from: string) =>
    `SELECT count(*) n, CAST(sum(k) AS BIGINT) k, CAST(sum(s.b) AS BIGINT) b FROM ${from}`;
  const ours = () => rows(t.path, { sql: summary('input') });
  expect(await ours()).toEqual(await sql(summary(table)));
  expect(await t.files("ts > '1970-01-02'")).toEqual([]);

  await expect(t.write("SELECT 1 k, {'b': -1} s")).rejects.toThrow(/constraint "natural"/);
  for (const k of [200000, 200001])
    await t.write(`SELECT ${k} k, {'b': 1} s`, { properties: { 'delta.enableChangeDataFeed': 'true' } });
  await t.write("SELECT 5000000000 k, {'b': 1, 'c': 'x'} s", { mergeSchema: true });
  expect(t.space.files('t/_delta_log')).toContain('00000000000000000006.checkpoint.parquet');
  await sql(`UPDATE ${table} SET s.b = 7 WHERE k = 2 AND ts >= timestamp_micros(2)`);
  await t.write("SELECT k, {'b': 8} s FROM range(4, 6) t(k)", { keys: ['k'] });
  await deleteRows(t.path, 'k = 6');
  await optimizeTable(t.path, { clusterBy: ['k'] });
  await restoreTable(t.path, { version: 7 });
  await vacuumTable(t.path);
  expect(await ours()).toEqual(await sql(summary(table)));
  expect(await sql(`SELECT count(*) - count(DISTINCT _metadata.row_id) n FROM ${table}`)).toEqual([{ n: 0 }]);
  const [changes, sparksChanges] = await feed(t.path, 6);
  expect(changes).toEqual(sparksChanges);
  const { timestamp } = (await tableHistory(t.path)).find(({ version }) => version === 9);
  expect(
    await sql(`SELECT k FROM ${table} TIMESTAMP AS OF '${timestamp}' WHERE k BETWEEN 4 AND 6 ORDER BY k`),
  ).toEqual([{ k: 4 }, { k: 5 }]);
});

test('Spark reads and writes a table with features that we turned on, variants included', async () => {
  const t = await localLake();
  const properties = {
    'delta.columnMapping.mode': 'name',
    'delta.enableInCommitTimestamps': 'true',
    'delta.constraints.c': 'k > 0',
  };
  const row = (k: number) =>
    `SELECT ${k} k, '{"a":[1,"x"],"b":2.5}'::JSON::VARIANT v, [{'w': 'y'::VARIANT}] l`;
  await t.write(row(1), { state: { cursor: 'abc' }, compression: 'zstd' });
  await t.write(row(2), { properties });
  await sql(`INSERT INTO ${at(t.path)} SELECT k + 2, parse_json(to_json(v)), l FROM ${at(t.path)}`);
  expect(await sorted(t.path, 'k')).toEqual(
    [1, 2, 3, 4].map((k) => ({ k, v: { a: [1, 'x'], b: 2.5 }, l: [{ w: 'y' }] })),
  );
  await sql(`ALTER TABLE ${at(t.path)} SET TBLPROPERTIES (delta.enableVariantShredding = true)`);
  await sql(`INSERT INTO ${at(t.path)} SELECT 5, parse_json('{"a":1,"c":"z"}'), NULL`);
  expect(await sorted(t.path, 'k', { where: 'k = 5' })).toEqual([{ k: 5, v: { a: 1, c: 'z' }, l: null }]);
});

test('agrees on a change feed under column mapping', async () => {
  const [ours, theirs] = await feed(corpus('delta-no-expected/cdf-column-mapping-name-mode/delta'), 1);
  expect(ours).toEqual(theirs);
});

test.each(['unshredded-variant', 'table-with-dv-large'])('agrees on %s', async (name) => {
  const table = corpus('delta-no-expected', name, 'delta');
  const { root, path, files } = workspace();
  cpSync(table, root, { recursive: true });
  // Spark finds vectors with upstream's prefix only in a session that was started for them.
  for (const file of files()) renameSync(path(file), path(file.replace('test%dv%prefix-', '')));
  expect(await exact(table)).toEqual(await seen(root));
});
