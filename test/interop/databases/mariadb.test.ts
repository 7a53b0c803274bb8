import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { copy } from '../../../shared/library/copy.js';
import { databaseContract, reader } from '../../support/database-contract.js';
import { startMariaDb } from '../../support/databases.mjs';
import { flakyProxy } from '../../support/flaky-proxy.js';
import { lines, rows, warnings, workspace } from '../../support/workspace.js';

let db: Awaited<ReturnType<typeof startMariaDb>>;
beforeAll(async () => void (db = await startMariaDb()));
afterAll(() => db?.stop());
const read = reader(() => db);

describe('MariaDB', () =>
  databaseContract(() => db, { timestamp: 'DATETIME(6)', quote: (name) => `\`${name}\`` }));

describe('types', () => {
  const CASES = [
    ['BIGINT UNSIGNED', '18446744073709551610', 'DECIMAL(20,0)', '18446744073709551610'],
    ['TINYINT UNSIGNED', '200', 'SMALLINT', '200'],
    ['INT UNSIGNED ZEROFILL', '42', 'BIGINT', '42'],
    ['TINYINT(1)', '2', 'TINYINT', '2'],
    [
      'DECIMAL(38,10)',
      '-1234567890123456789012345678.0123456789',
      'DECIMAL(38,10)',
      '-1234567890123456789012345678.0123456789',
    ],
    ['DECIMAL(65,30)', '1.5', 'DECIMAL(38,18)', '1.500000000000000000'],
    ['FLOAT', '16777216', 'FLOAT', '16777216.0'],
    ['DOUBLE', '0.30000000000000004e0', 'DOUBLE', '0.30000000000000004'],
    ['BIT(1)', '1', 'BOOLEAN', 'true'],
    ['BIT(64)', '18446744073709551615', 'DECIMAL(20,0)', '18446744073709551615'],
    ['TIMESTAMP(6)', "'2024-06-01 10:00:00.123456'", 'TIMESTAMP', '"2024-06-01T10:00:00.123456Z"'],
    ['TIME(6)', "'-838:00:00.000001'", 'STRING', '"-838:00:00.000001"'],
    ['YEAR', '2024', 'SMALLINT', '2024'],
    ['VARBINARY(4)', "X'00ff5c'", 'BINARY', '"AP9c"'],
    ['TEXT CHARACTER SET latin1', "'é'", 'STRING', '"é"'],
    ["ENUM('a', 'b')", "'b'", 'STRING', '"b"'],
    ['JSON', "'[1.10]'", 'STRING', '"[1.10]"'],
    ['UUID', "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'", 'STRING', '"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"'],
  ];
  beforeAll(() =>
    db.run(`CREATE TABLE kinds (${CASES.map(([type], at) => `c${at} ${type}`)});
      INSERT INTO kinds VALUES (${CASES.map(([, value]) => value)})`),
  );

  test('come from the metadata', async () => {
    expect(Object.values(await read.types({ dbtable: 'kinds' }))).toEqual(CASES.map(([, , type]) => type));
  });

  test.each([undefined, "SET time_zone = '+09:00'; SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'"])(
    'arrive exact in Delta, with session settings %s',
    async (sessionInitStatement) => {
      const target = workspace().path('kinds');
      const where = "c0 = 18446744073709551610 AND c14 IN ('é', '😀') AND c10 = '2024-06-01 10:00:00.123456'";
      await copy(db.url, target, read.settings({ dbtable: 'kinds', sessionInitStatement }, { where }));
      expect(await lines(target)).toEqual([`{${CASES.map(([, , , json], at) => `"c${at}":${json}`)}}`]);
    },
  );
});

test('a zero date is an error that names the column, or NULL with a warning, and is in one partition', async () => {
  await db.run(`CREATE TABLE zero (day DATE NOT NULL);
    INSERT INTO zero VALUES ('0000-00-00'), ('2024-02-00'), ('2024-01-01'), ('2024-12-31')`);
  await expect(read.rows({ dbtable: 'zero' })).rejects.toThrow('Column "day" holds "0000-00-00"');
  const { messages, log } = warnings();
  const options = { dbtable: 'zero', partition_column: 'day', lower_bound: '2024-01-01', num_partitions: 3 };
  const found = await rows(`${db.url}?zeroDateTimeBehavior=CONVERT_TO_NULL`, read.settings(options, { log }));
  expect(found.map(({ day }) => day).sort()).toEqual(['2024-01-01', '2024-12-31', null, null]);
  expect(messages).toEqual([expect.stringContaining('"day" has 2 values')]);
});

test("the server's own row limit does not cut a result short", async () => {
  await db.run('SET GLOBAL sql_select_limit = 1');
  const found = await read.ids({ query: 'SELECT seq AS id FROM (SELECT 1 AS seq UNION SELECT 2) two' });
  await db.run('SET GLOBAL sql_select_limit = DEFAULT');
  expect(found).toEqual([1, 2]);
});

test('a function that writes is stopped by the transaction', async () => {
  await db.run('CREATE TABLE audit (n INT)');
  await db.run('CREATE FUNCTION note() RETURNS INT BEGIN INSERT INTO audit VALUES (1); RETURN 1; END');
  await expect(read.rows({ query: 'SELECT note() AS n' })).rejects.toThrow('READ ONLY transaction');
  expect(await db.run('SELECT * FROM audit')).toEqual([]);
});

test.each(['sslMode=DISABLED', 'sslMode=REQUIRED'])(
  'a dropped connection is tried again, and else fails: %s',
  async (tls) => {
    const query = 'SELECT repeat(a.id, 100000) AS s FROM orders a, orders b';
    const sql = 'SELECT count(*) AS n FROM input';
    const { through } = await flakyProxy(db.port, { after: 1_000_000, drops: 2 });
    const count = (retries: number) =>
      rows(`${through(db.url)}?${tls}`, read.settings({ query, retries }, { sql }));
    await expect(count(0)).rejects.toMatchObject({ code: 'DATABASE_UNAVAILABLE' });
    expect(await count(1)).toEqual([{ n: 36 }]);
  },
);

test('TLS follows the URL', async () => {
  const query =
    "SELECT variable_value <> '' AS tls FROM information_schema.session_status WHERE variable_name = 'SSL_CIPHER'";
  const encrypted = async (host: string, properties: string) =>
    (await rows(`jdbc:mariadb://${host}:${db.port}/shop?${properties}`, read.settings({ query })))[0].tls;
  expect(await encrypted('127.0.0.1', '')).toBe(1);
  expect(await encrypted('127.0.0.1', 'useSSL=false')).toBe(0);
  expect(await encrypted('127.0.0.1', `sslMode=verify-ca&serverSslCert=${db.cert}`)).toBe(1);
  expect(await encrypted('localhost', `sslMode=VERIFY_IDENTITY&serverSslCert=${db.cert}`)).toBe(1);
  await expect(encrypted('127.0.0.1', `sslMode=verify-full&serverSslCert=${db.cert}`)).rejects.toThrow(
    'give its host name',
  );
  await expect(encrypted('localhost', 'useSSL=true')).rejects.toThrow('self-signed certificate');
});
