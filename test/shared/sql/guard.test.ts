import { describe, expect, it } from 'vitest';
import { schema } from '../../../shared/index.js';
import { guardQuery } from '../../../shared/sql/guard.js';
import { isRowWise } from '../../../shared/sql/row-wise.js';
import { rows, workspace } from '../../support/workspace.js';

const guard = (sql: string) => guardQuery(sql, ['users', 'Orders']);

describe('the SQL guard', () => {
  it.each([
    'SELECT * FROM users QUALIFY row_number() OVER (PARTITION BY id ORDER BY updated_at DESC) = 1',
    "SELECT updated_at, created, 'drop table' AS note, '0x44; --' FROM users;",
    '-- delete me; later\nSELECT /* a /* nested */ comment; */ * EXCLUDE (id) FROM users -- trailing',
    'WITH a AS (SELECT * FROM users), b AS (FROM a) SELECT count(*) FROM b JOIN orders USING (id) GROUP BY ALL',
    'WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3) SELECT * FROM n',
    'SELECT `odd name` FROM users WHERE a <=> b OR a IS NOT DISTINCT FROM $limit',
    'SELECT * FROM users, unnest(tags) t(tag), range(3)',
    "PIVOT users ON kind IN ('a', 'b') USING sum(n)",
  ])('accepts %s', async (sql) => {
    await expect(guard(sql)).resolves.toHaveProperty('tree.type');
  });

  it.each([
    ['DROP TABLE users', /Only one SELECT/],
    ['SELECT * FROM users; DROP TABLE users', /Only one SELECT/],
    ['SELECT 1; SELECT 2', /Only one SELECT/],
    ['DELETE FROM users', /Only one SELECT/],
    ['WITH a AS (SELECT 1) INSERT INTO users FROM a', /Only one SELECT/],
    ["COPY users TO 'out.csv'", /Only one SELECT/],
    ["ATTACH 'x.db'", /Only one SELECT/],
    ['SET threads = 1', /Only one SELECT/],
    ['LOAD httpfs', /Only one SELECT/],
    ['', /Only one SELECT/],
    ['SELECT * FROM users WHERE name = 0x44524f50', /Hexadecimal/],
    ["SELECT * FROM 'other.csv'", /"other\.csv", which is not one of its inputs/],
    ["SELECT (SELECT max(a) FROM read_csv('other.csv')) FROM users", /read_csv\(\) is not allowed/],
    ["SELECT * FROM query('SELECT 1')", /query\(\) is not allowed/],
    ['SELECT * FROM duckdb_settings()', /not allowed/],
    ['SELECT * FROM information_schema.tables', /not one of its inputs/],
    ['SELECT * FROM main.users', /not one of its inputs/],
    ["SELECT current_setting('temp_directory')", /reaches the engine/],
    ["SELECT ('threads').current_setting()", /reaches the engine/],
    ['WITH "x.csv" AS (FROM "x.csv") FROM "x.csv"', /not one of its inputs/],
    ['SELECT * FROM (WITH "x.csv" AS (SELECT 1) FROM "x.csv"), "x.csv"', /not one of its inputs/],
    ['DESCRIBE users', /not allowed/],
    ['SELECT * FROM usres', /Did you mean "users"/],
    ['SELECT ? FROM users', /need names/],
    ['SELECT * FROM users) UNION (SELECT 1', /not valid/],
  ])('refuses %s', async (sql, message) => {
    await expect(guard(sql)).rejects.toMatchObject({
      code: 'SQL_REFUSED',
      message: expect.stringMatching(message),
    });
  });

  it('reports the inputs and parameters that a query uses', async () => {
    expect(await guard("SELECT '$not', $day FROM ORDERS -- $nor")).toMatchObject({
      tables: ['Orders'],
      params: ['day'],
    });
  });

  it('runs what it accepts, in the order that the query asks for', async () => {
    const path = workspace().write('a.csv', 'id,updated_at\n1,2024-01-01\n1,2024-01-02\n2,2024-01-01\n');
    const sql = `WITH latest AS (FROM input QUALIFY row_number() OVER (PARTITION BY id ORDER BY updated_at DESC) = 1)
      SELECT *, 'drop table' AS note FROM latest ORDER BY id DESC; -- done`;
    expect(await rows(path, { sql })).toEqual([
      { id: 2, updated_at: '2024-01-01', note: 'drop table' },
      { id: 1, updated_at: '2024-01-02', note: 'drop table' },
    ]);
  });
});

it.each([
  ['SELECT upper(name), n + 1 FROM users WHERE n > 0 ORDER BY 1', true],
  ['SELECT sum(n) FROM users', false],
  ['SELECT geomean(n) FROM users', false],
  ['SELECT DISTINCT n FROM users', false],
  ['SELECT n FROM users GROUP BY n', false],
  ['SELECT * FROM users LIMIT 5', false],
  ['SELECT row_number() OVER () FROM users', false],
  ['SELECT * FROM users WHERE n > (SELECT 1)', false],
  ['SELECT * FROM users USING SAMPLE 5', false],
  ['SELECT 1', false],
])('judges whether %s treats each row on its own', async (sql, expected) => {
  expect(await isRowWise((await guard(sql)).tree)).toBe(expected);
});

it.each([
  ['FROM input', 'STRING'],
  ['WITH a AS (FROM input) FROM a', 'STRING'],
  ['WITH a AS (FROM input) SELECT id, upper(tag) AS tag FROM a', 'STRING'],
  ['SELECT id, year(tag) AS tag FROM input', 'BIGINT'],
  ['SELECT id, coalesce(tag, id) AS tag FROM input WHERE tag > 0 OR true', 'BIGINT'],
])('lets %s use a column that has no values', async (sql, type) => {
  expect((await schema(workspace().write('a.csv', 'id,tag\n1,\n'), { sql }))[1]).toMatchObject({
    name: 'tag',
    type,
  });
});
