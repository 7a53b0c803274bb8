import { afterAll, beforeAll, expect, test } from 'vitest';
import { alterTable, copy, defineProject } from '../../../shared/index.js';
import { reader } from '../../support/database-contract.js';
import { startPostgres } from '../../support/databases.mjs';
import { lines, workspace } from '../../support/workspace.js';

let db: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => void (db = await startPostgres()));
afterAll(() => db?.stop());
const read = reader(() => db);

test('a user who may read only some columns gets those, and no others', async () => {
  await db.run(`CREATE TABLE people (id int, city text, salary int);
    INSERT INTO people VALUES (1, 'Oslo', 5), (2, 'Rome', 6);
    CREATE ROLE clerk LOGIN PASSWORD 'clerk-password'; GRANT SELECT (id, city) ON people TO clerk`);
  const options = { dbtable: 'people', user: 'clerk', password: 'clerk-password' };
  const expected = [
    { id: 1, city: 'Oslo' },
    { id: 2, city: 'Rome' },
  ];
  expect(await read.rows(options, { columns: ['id', 'city'] })).toEqual(expected);
  expect(await read.rows(options, { schema: 'id INT, city STRING' })).toEqual(expected);
  const parts = { ...options, partition_column: 'id', num_partitions: 2 };
  expect(await read.rows(parts, { columns: ['city'], where: 'id > 1' })).toEqual([{ city: 'Rome' }]);
  for (const columns of [undefined, ['salary']])
    await expect(read.rows(options, { columns })).rejects.toThrow('permission denied');
});

test('an array of several dimensions is text once it is declared so, as its error advises', async () => {
  const query = String.raw`SELECT ARRAY[[1, 2], [3, NULL]] AS grid, ARRAY[['a\b', E'\t']] AS words, NULL::int[] AS none`;
  await expect(read.rows({ query })).rejects.toThrow('another type in "schema"');
  expect(await read.rows({ query }, { schema: 'grid STRING, words STRING, none STRING' })).toEqual([
    { grid: '{{1,2},{3,NULL}}', words: '{{"a\\\\b","\t"}}', none: null },
  ]);
});

test("an array of a domain has the domain's base type", async () => {
  await db.run(`CREATE DOMAIN key AS bigint; CREATE DOMAIN price AS numeric(6,2); CREATE DOMAIN net AS price;
    CREATE DOMAIN keys AS key[]`);
  const query = 'SELECT ARRAY[9007199254740993::key] AS a, ARRAY[1.5::net] AS b, ARRAY[7::key]::keys AS c';
  expect(await read.types({ query })).toEqual({
    a: 'ARRAY<BIGINT>',
    b: 'ARRAY<DECIMAL(6,2)>',
    c: 'ARRAY<BIGINT>',
  });
  expect(await read.lines({ query })).toEqual(['{"a":[9007199254740993],"b":[1.50],"c":[7]}']);
});

test('a NUMERIC without a precision keeps the type that its table has', async () => {
  const table = workspace().path('t');
  const load = (query) => copy(db.url, table, { ...read.settings({ query }), mode: 'append' });
  await load('SELECT 1 / 3.0 AS third, 1e39 AS huge');
  await load('SELECT 1.5 AS third, 1.5 AS huge');
  expect((await lines(table)).sort()).toEqual([
    `{"third":0.${'3'.repeat(20)},"huge":"1${'0'.repeat(39)}"}`,
    `{"third":1.5${'0'.repeat(19)},"huge":"1.5"}`,
  ]);
});

test.each(['widen', 'alter'])('a NUMERIC that gains digits between runs loads after %s', async (way) => {
  const space = workspace();
  await db.run(`CREATE TABLE ${way}_rates (id int, rate numeric); INSERT INTO ${way}_rates VALUES (1, 1.5)`);
  const { options } = read.settings({ dbtable: `${way}_rates`, cursor_column: 'id' });
  const run = async (drift?: object) => {
    const node = {
      name: 'rates',
      read: { connection: 'db', options },
      transform: { sql: 'SELECT * FROM rates WHERE id > 0' },
      write: { connection: 'here', path: 't' },
    };
    const connections = { here: { type: 'local' }, db: { type: 'jdbc', url: db.url } };
    const config = { project: 'p', connections, pipelines: [{ pipeline: 'p', drift, nodes: [node] }] };
    return (await defineProject(config, { root: space.root })).run('p');
  };
  await run();
  await db.run(`INSERT INTO ${way}_rates VALUES (2, 1 / 3.0)`);
  await expect(run()).rejects.toThrow(/Column "rate".*lakestep table alter.*"drift.misfits" to widen/);
  if (way === 'alter') await alterTable(space.path('t'), { type: 'rate DECIMAL(38,20)' });
  await run(way === 'widen' ? { misfits: 'widen' } : undefined);
  expect((await lines(space.path('t'))).sort()).toEqual([
    `{"id":1,"rate":1.5${'0'.repeat(19)}}`,
    `{"id":2,"rate":0.${'3'.repeat(20)}}`,
  ]);
});
