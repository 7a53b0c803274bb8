// SQL Server, Oracle and Snowflake have no server here. These stand-ins follow the drivers' type declarations:
// they show what we send and how we read the answer, not that a server agrees.
import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { beforeEach, expect, test, vi } from 'vitest';
import { freePort } from '../../support/servers.mjs';
import { lines } from '../../support/workspace.js';

const standIns = vi.hoisted(() => new Map<string, unknown>());
vi.mock('../../../shared/databases/load-driver.js', async (original) => {
  const { loadDriver } = await original<{ loadDriver(name: string): unknown }>();
  return { loadDriver: (name: string) => standIns.get(name) ?? loadDriver(name) };
});

let sent: string[];
let config: unknown;
beforeEach(() => {
  standIns.clear();
  sent = [];
});

const ROW = ['12345678901234567890.12', '2024-06-01 10:00:00.1234560'];
const EXPECTED = ['{"amount":12345678901234567890.12,"at":"2024-06-01T10:00:00.123456Z"}'];
const read = (url: string) =>
  lines(url, {
    options: { dbtable: 'orders', user: 'ann', password: 'secret-word' },
    where: `"at" >= '2024-06-01' AND "at" < '2025-01-01'`,
  });

test('a driver that is not installed gives the command', async () => {
  await expect(read('jdbc:oracle:thin:@//127.0.0.1:1/shop')).rejects.toMatchObject({
    code: 'DRIVER_MISSING',
    message: expect.stringContaining('npm install oracledb'),
  });
});

test("SQL Server's real driver takes our settings, and a closed port is a transient error", async () => {
  const url = `jdbc:sqlserver://127.0.0.1:${await freePort()};databaseName=shop;encrypt=false;user=ann;password=secret-word`;
  await expect(lines(url, { options: { dbtable: 'orders', retries: 0 } })).rejects.toMatchObject({
    code: 'DATABASE_UNAVAILABLE',
  });
});

test('SQL Server prints decimals and times itself', async () => {
  const described = [
    { name: 'amount', system_type_name: 'decimal(22,2)', precision: 22, scale: 2 },
    { name: 'at', system_type_name: 'datetimeoffset(7)', precision: 34, scale: 7 },
  ];
  class Request extends EventEmitter {
    constructor(
      readonly sql: string,
      readonly done: () => void,
    ) {
      super();
    }
  }
  class Connection extends EventEmitter {
    constructor(given: unknown) {
      super();
      config = given;
    }
    connect = (done: () => void) => done();
    close = () => undefined;
    execSqlBatch(request: Request) {
      sent.push(request.sql);
      for (const row of request.sql.startsWith('EXEC')
        ? described
        : request.sql.startsWith('SELECT')
          ? [ROW]
          : [])
        request.emit(
          'row',
          Object.entries(row).map(([colName, value]) => ({ value, metadata: { colName } })),
        );
      request.done();
    }
  }
  standIns.set('tedious', { Connection, Request });
  expect(await read('jdbc:sqlserver://db.invalid\\eu;database=shop')).toEqual(EXPECTED);
  expect(config).toMatchObject({
    options: { instanceName: 'eu', database: 'shop', encrypt: true, trustServerCertificate: false },
  });
  expect(sent.at(-1)).toBe(
    "SELECT CONVERT(varchar(64), [amount]) AS lakestep_0, CONVERT(varchar(64), CAST(SWITCHOFFSET([at], '+00:00') AS datetime2(7)), 121) AS lakestep_1 FROM orders WHERE [at] >= CAST('2024-06-01 00:00:00 +00:00' AS datetimeoffset(7))",
  );
});

test('Oracle is read in a read-only transaction', async () => {
  const metaData = [
    { name: 'amount', dbTypeName: 'NUMBER', precision: 22, scale: 2 },
    { name: 'at', dbTypeName: 'TIMESTAMP WITH TIME ZONE', precision: 6 },
  ];
  const batches = [[ROW], []];
  const done = async () => undefined;
  const execute = async (sql: string) =>
    sent.push(sql) && { metaData, resultSet: { getRows: async () => batches.shift(), close: done } };
  standIns.set('oracledb', {
    getConnection: async (given: unknown) => (config = given) && { execute, break: done, close: done },
  });
  expect(await read('jdbc:oracle:thin:@db.invalid:1521:ORCL')).toEqual(EXPECTED);
  expect(config).toMatchObject({
    user: 'ann',
    connectString: expect.stringContaining('(CONNECT_DATA=(SID=ORCL))'),
  });
  expect(sent.at(-3)).toBe('SET TRANSACTION READ ONLY');
  expect(sent.at(-1)).toContain(
    `WHERE ("at" >= TIMESTAMP '2024-06-01 00:00:00 +00:00' AND "at" < TIMESTAMP '2025-01-01 00:00:00 +00:00')`,
  );
});

test("Snowflake's rows are counted against the statement's own figure", async () => {
  const column = (name: string, type: string, precision: number, scale: number) => ({
    getName: () => name,
    getType: () => type,
    getPrecision: () => precision,
    getScale: () => scale,
  });
  const streams = [[], [ROW]];
  const statement = {
    getColumns: () => [column('amount', 'fixed', 22, 2), column('at', 'timestamp_tz', 0, 9)],
    getNumRows: () => 1,
    streamRows: () => Readable.from(streams.shift() ?? []),
  };
  const at = (done: () => void) => done();
  const connection = { connect: at, destroy: at, execute: ({ complete }) => complete(undefined, statement) };
  standIns.set('snowflake-sdk', {
    configure: () => undefined,
    createConnection: (given: unknown) => (config = given) && connection,
  });
  expect(await read('jdbc:snowflake://shop.invalid/?db=SALES&warehouse=SMALL')).toEqual(EXPECTED);
  expect(config).toMatchObject({ account: 'shop', database: 'SALES', warehouse: 'SMALL', username: 'ann' });
  expect(streams).toEqual([]);
});
