import { expect, onTestFinished, test } from 'vitest';
import { pipelineNamed, stagesOf } from '../../../shared/config/plan.js';
import { copy } from '../../../shared/library/copy.js';
import { defineProject } from '../../../shared/library/project.js';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { newRun } from '../../../shared/pipeline/run/run.js';
import { runStage } from '../../../shared/pipeline/stage/run-stage.js';
import { partitionLog } from '../../support/database-contract.js';
import { startSqlite } from '../../support/databases.mjs';
import { rows, sorted, warnings, workspace } from '../../support/workspace.js';

const SAVE = { connection: 'lake', path: 'orders' };
const FAN_OUT = {
  partition_column: 'k',
  lower_bound: 1,
  upper_bound: 9,
  num_partitions: 3,
  fan_out: true,
  max_concurrency: 2,
};

function projectOf(
  url: unknown,
  nodes: object[],
  { pipeline = {}, connection = {}, ...options }: Record<string, object | string> = {},
) {
  const connections = { db: { type: 'jdbc', url, ...Object(connection) }, lake: { type: 'local' } };
  return defineProject(
    { project: 'shop', connections, pipelines: [{ pipeline: 'load', nodes, ...Object(pipeline) }] },
    options,
  );
}

/** A table of three orders, and a pipeline that reads, transforms and writes them. */
async function shop(options: object, { write = {}, read = {}, pipeline = {} } = {}) {
  const db = await startSqlite();
  onTestFinished(() => db.stop());
  await db.run(
    'CREATE TABLE orders (id INTEGER, k INTEGER); INSERT INTO orders VALUES (1, 1), (2, 9), (3, NULL)',
  );
  const space = workspace();
  const { fetched, log } = partitionLog();
  const nodes = [
    { name: 'raw', read: { connection: 'db', path: 'orders', options, ...read } },
    { name: 'clean', depends_on: ['raw'], transform: { sql: 'SELECT id AS n FROM raw' } },
    { name: 'save', depends_on: ['clean'], write: { ...SAVE, ...write } },
  ];
  const project = await projectOf(db.url, nodes, { root: space.root, log, pipeline });
  const plan = pipelineNamed(project.plan, 'load');
  return {
    db,
    project,
    plan,
    fetched,
    loaded: async () => (await sorted(space.path('orders'))).map(({ n }) => n),
    /** Calls of one run, as an orchestrator makes them. */
    start:
      (run = newRun(plan)) =>
      (nodes: string[], more = {}) =>
        runStage(runtimeOf(project), { run, nodes, ...more }),
  };
}

test.each([
  ['fused', {}, false],
  ['isolated', {}, true],
  ['fanned out', FAN_OUT, true],
])('a %s run loads only what is new', async (_, options, isolate) => {
  const { db, project, loaded } = await shop({ cursor_column: 'id', ...options });
  await project.run('load', { isolate });
  await db.run('INSERT INTO orders VALUES (4, 5)');
  const record = await project.run('load', { isolate });
  await project.run('load', { isolate });
  expect(record.nodes[0]?.read?.rows).toBe(1);
  expect(await loaded()).toEqual([1, 2, 3, 4]);
});

test('a run that fails before its commit leaves the cursor where it was', async () => {
  const { project, start, loaded } = await shop({ cursor_column: 'id' }, { read: { schema: 'id INT' } });
  await start()(['raw']);
  await project.run('load');
  expect(await loaded()).toEqual([1, 2, 3]);
});

test('a repeated read does not move the cursor past the rows that were staged first', async () => {
  const { db, project, start, loaded } = await shop({ cursor_column: 'id' });
  const call = start();
  await call(['raw']);
  await db.run('INSERT INTO orders VALUES (4, 5)');
  for (const node of ['raw', 'clean', 'save', 'save']) await call([node]);
  expect(await loaded()).toEqual([1, 2, 3]);
  await project.run('load');
  expect(await loaded()).toEqual([1, 2, 3, 4]);
});

test('of two runs that read the same rows, one commits', async () => {
  const { project, start, loaded } = await shop({ cursor_column: 'id' });
  const slow = start();
  await slow(['raw', 'clean']);
  await project.run('load');
  await expect(slow(['save'])).rejects.toMatchObject({ code: 'STATE_CHANGED' });
  expect(await loaded()).toEqual([1, 2, 3]);
});

test('a cursor starts at cursor_start, and refuses another filter unless it is named', async () => {
  const settings = { read: { partition_filter: 'k = $k' }, pipeline: { params: { k: 9 } } };
  const plain = await shop({ cursor_column: 'id', cursor_start: 2 }, settings);
  await plain.project.run('load');
  await expect(plain.project.run('load', { params: { k: '1' } })).rejects.toThrow(
    'set "cursor_name" to load/raw',
  );
  expect(await plain.loaded()).toEqual([2]);
  const named = await shop({ cursor_column: 'id', cursor_name: '$k' }, settings);
  for (const k of ['9', '1', '9']) await named.project.run('load', { params: { k } });
  expect(await named.loaded()).toEqual([1, 2]);
});

test('times in text are a cursor, and rows without one are loaded once, with a warning', async () => {
  const { db } = await shop({});
  await db.run('CREATE TABLE notes (id INTEGER, at TEXT); INSERT INTO notes VALUES (1, NULL)');
  const target = workspace().path('notes');
  const { messages, log } = warnings();
  const load = () => copy(db.url, target, { options: { dbtable: 'notes', cursorColumn: 'at' }, log });
  await load();
  for (const row of ["2, '2024-06-01T10:00:00+02:00'", "3, '2024-06-01 09:00:00'"]) {
    await db.run(`INSERT INTO notes VALUES (${row})`);
    await load();
  }
  expect((await sorted(target)).map(({ id }) => id)).toEqual([1, 2, 3]);
  expect(messages).toEqual([expect.stringContaining('"at" is NULL in 1 row')]);
});

test('copies of two databases into one table keep a cursor each', async () => {
  const target = workspace().path('all');
  for (const { db } of [await shop({}), await shop({})])
    await copy(db.url, target, { options: { dbtable: 'orders', cursor_column: 'id' } });
  expect(await rows(target)).toHaveLength(6);
});

test.each([
  [{ mode: 'overwrite' }, {}, 'needs mode append or upsert'],
  [{ to: 'csv' }, {}, 'needs a Delta table'],
  [{ limit: 1 }, {}, 'a limit would move the cursor'],
  [{}, { lag: 5 }, 'needs mode upsert'],
  [{ mode: 'upsert', keys: ['id'] }, { lag: '5 minutes' }, 'must be a number'],
  [{}, { cursor_start: 'soon' }, 'not a value of type BIGINT'],
])('an incremental copy that would go wrong is refused: %j %j', async (settings, options, reason) => {
  const { db } = await shop({});
  const all = { ...settings, options: { dbtable: 'orders', cursor_column: 'id', ...options } };
  await expect(copy(db.url, workspace().path('out'), all)).rejects.toThrow(reason);
});

test('the plan shows a fan-out and its cap, fused or not', async () => {
  const { plan } = await shop(FAN_OUT);
  expect(stagesOf(plan, false).map((stage) => stage.fan_out)).toEqual([
    { concurrency: 2 },
    undefined,
    undefined,
  ]);
  expect(stagesOf(plan, true).map((stage) => stage.fan_out)).toEqual([{ concurrency: 2 }]);
});

test('parts may repeat and come in any order, but the join needs them all', async () => {
  const { db, project, start, loaded, fetched } = await shop({ ...FAN_OUT, cursor_column: 'id' });
  const call = start();
  const nodes = ['raw', 'clean', 'save'];
  expect((await call(nodes, { phase: 'split' })).parts).toEqual([0, 1, 2]);
  await call(nodes, { phase: 'part', part: 0 });
  // Row 4 belongs to a part that has run: the cursor must not go on to row 5.
  await db.run('INSERT INTO orders VALUES (4, 1), (5, 9)');
  for (const part of [2, 2]) await call(nodes, { phase: 'part', part });
  await expect(call(nodes, { phase: 'join' })).rejects.toThrow('part-1');
  await expect(call(nodes, { phase: 'part', part: 3 })).rejects.toThrow('no part 3');
  await call(nodes, { phase: 'part', part: 1 });
  await call(nodes, { phase: 'join' });
  expect([fetched, await loaded()]).toEqual([
    [2, 0, 2],
    [1, 2, 3],
  ]);
  await project.run('load');
  expect(await loaded()).toEqual([1, 2, 3, 4, 5]);
});

test('an optional table that is missing has no parts', async () => {
  const { project } = await shop(FAN_OUT, {
    read: { path: 'absent', optional: true, schema: 'id BIGINT, k BIGINT' },
  });
  expect((await project.run('load', { isolate: true })).nodes[0]?.read).toEqual({ missing: 1, rows: 0 });
});

test('a database is no target, and never a folder', async () => {
  const source = workspace({ 'a.csv': 'id\n1\n' }).path('a.csv');
  await expect(copy(source, 'jdbc:postgresql://ann:hidden@127.0.0.1:1/db')).rejects.toThrow(
    'can only be read',
  );
});

test('connection:table is an address, and a SQLite file is found from the config', async () => {
  const { db } = await shop({});
  const project = await projectOf(
    'jdbc:sqlite:a shop.db',
    [{ name: 'raw', read: { connection: 'db', path: 'orders' } }],
    {
      root: db.file.replace(/a shop.db$/, ''),
    },
  );
  expect(await rows('db:orders', { project, where: 'k = 9' })).toEqual([{ id: 2, k: 9 }]);
});

test.each([
  [{}, 'either "dbtable" or "query" is required'],
  [{ dbtable: 't', query: 'SELECT 1' }, 'not both'],
  [{ dbtable: 't', partition_colum: 'id' }, 'Did you mean "partition_column"?'],
  [{ dbtable: 't', partition_column: 'id' }, 'needs "num_partitions"'],
  [{ dbtable: 't', cursor_column: 'at', lag: 'a while' }, 'a duration such as 5 minutes'],
  [{ dbtable: 't', fan_out: true }, '"fan_out" needs'],
  [{ query: 'DROP TABLE t' }, 'DROP is not allowed'],
  [{ query: 'SELECT $day' }, 'parameter "day" is not declared'],
  [{ dbtable: 't', url: 'jdbc:db2://host/db' }, 'no driver for jdbc:db2'],
  [{ dbtable: 't', url: 'postgres://host/db' }, 'must start with "jdbc:"'],
  [{ dbtable: 't', cursor_column: 'id' }, 'exactly one write'],
])('validation refuses %j, without connecting', async (options, reason) => {
  await expect(
    projectOf('jdbc:postgresql://127.0.0.1:1/db', [{ name: 'raw', read: { connection: 'db', options } }]),
  ).rejects.toThrow(reason);
});

test('a cursor of one table is never used for another', async () => {
  const db = await startSqlite();
  onTestFinished(() => db.stop());
  await db.run('CREATE TABLE north AS SELECT 9 AS id; CREATE TABLE south AS SELECT 1 AS id');
  const { root } = workspace();
  async function load(path: string) {
    const read = { connection: 'db', path, options: { cursor_column: 'id' } };
    return (await projectOf(db.url, [{ name: 'n', read, write: SAVE }], { root, log: warnings().log })).run(
      'load',
    );
  }
  await load('north');
  await expect(load('south')).rejects.toThrow('its cursor could skip rows');
});
