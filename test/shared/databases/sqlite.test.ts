import { existsSync } from 'node:fs';
import Database from 'libsql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { databaseContract, reader } from '../../support/database-contract.js';
import { startSqlite } from '../../support/databases.mjs';
import { rows, warnings, workspace } from '../../support/workspace.js';

let db: Awaited<ReturnType<typeof startSqlite>>;
beforeAll(async () => void (db = await startSqlite()));
afterAll(() => db?.stop());
const read = reader(() => db);

describe('SQLite', () => databaseContract(() => db, { text: 'TEXT COLLATE NOCASE' }));

test('declared types are kept, and the rest follow from the values', async () => {
  await db.run(`CREATE TABLE kinds (b BOOLEAN, d DECIMAL(10,2), tiny NUMERIC, r REAL, bytes BLOB, s TEXT, at DATETIME, free);
    INSERT INTO kinds VALUES (1, 12.5, 1.5e-7, 0.1 + 0.2, x'00ff', 'a' || char(0) || 'b', '2024-06-01T10:00:00.5+02:00', 7)`);
  const query = 'SELECT *, free / 2.0 AS half, upper(free) AS word FROM kinds';
  expect(await read.lines({ query })).toEqual([
    '{"b":true,"d":12.50,"tiny":0.000000150000000000,"r":0.30000000000000004,"bytes":"AP8=","s":"a\\u0000b","at":"2024-06-01T08:00:00.5","free":7,"half":3.5,"word":"7"}',
  ]);
});

test('a decimal with more digits than its column declares widens the column', async () => {
  await db.run('CREATE TABLE prices (p DECIMAL(4,2)); INSERT INTO prices VALUES (1.005), (2)');
  expect(await read.lines({ dbtable: 'prices' })).toEqual(['{"p":1.005}', '{"p":2.000}']);
});

test.each([
  ['INTEGER', '2.5'],
  ['INT', "'n/a'"],
  ['DATE', "'2024-06-01 10:00'"],
  ['DATETIME', '1717236000'],
  ['NUMERIC', "'1,5'"],
  ['TEXT', "CAST(x'ff' AS TEXT)"],
])('a value that is no %s is an error that names the column', async (type, value) => {
  await db.run(`CREATE TABLE bad_${type} (odd ${type}); INSERT INTO bad_${type} VALUES (${value})`);
  await expect(read.rows({ dbtable: `bad_${type}` })).rejects.toThrow('Column "odd" holds');
});

test('a schema says what a column really holds', async () => {
  await db.run(
    "CREATE TABLE loose (at DATETIME, n INTEGER, day TEXT); INSERT INTO loose VALUES (1717236000, 2.5, '2024-06-01')",
  );
  expect(
    await read.rows(
      { dbtable: 'loose', partition_column: 'day', num_partitions: 2 },
      { schema: 'at BIGINT, n DOUBLE, day DATE' },
    ),
  ).toEqual([{ at: 1717236000, n: 2.5, day: '2024-06-01' }]);
});

test('nanoseconds are cut with a warning', async () => {
  await db.run(
    "CREATE TABLE fine (at DATETIME); INSERT INTO fine VALUES ('2024-06-01 10:00:00.123456789'), ('2024-06-01 10:00:00.100000000')",
  );
  const { messages, log } = warnings();
  expect(await read.rows({ dbtable: 'fine' }, { log })).toEqual([
    { at: '2024-06-01T10:00:00.1' },
    { at: '2024-06-01T10:00:00.123456' },
  ]);
  expect(messages).toEqual([expect.stringContaining('"at" has 1 value cut')]);
});

test('a database in UTF-16 is read, and left unlocked', async () => {
  const file = workspace().path('wide.db');
  const wide = new Database(file);
  wide.exec("PRAGMA encoding = 'UTF-16le'; CREATE TABLE t (s TEXT); INSERT INTO t VALUES ('é😀')");
  expect(await rows(`jdbc:sqlite:${file}`, { options: { dbtable: 't' } })).toEqual([{ s: 'é😀' }]);
  wide.exec('DELETE FROM t');
  wide.close();
});

test('a missing file is not created, and another kind of file is refused', async () => {
  const space = workspace({ 'notes.db': 'These are notes, not a database.' });
  const options = { dbtable: 't' };
  await expect(rows(`jdbc:sqlite:${space.path('none.db')}`, { options })).rejects.toMatchObject({
    code: 'SOURCE_NOT_FOUND',
  });
  expect(existsSync(space.path('none.db'))).toBe(false);
  await expect(rows(`jdbc:sqlite:${space.path('notes.db')}`, { options })).rejects.toThrow('not a database');
});
