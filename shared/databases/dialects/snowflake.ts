import type { Column, Connection, RowStatement } from 'snowflake-sdk';
import { ConfigurationError, messageOf } from '../../errors.js';
import { STRING } from '../../schema/types.js';
import {
  type Client,
  type ConnectOptions,
  type Dialect,
  type SourceColumn,
  type SqlStyle,
  emptySelect,
  setUp,
} from '../dialect.js';
import { loadDriver } from '../load-driver.js';
import { decimalColumn, doubleQuoted, escapedString, literals } from '../sql-style.js';
import { pem } from '../tls.js';
import { flagProperty } from '../url.js';

const TIME = "'YYYY-MM-DD HH24:MI:SS.FF9'";

const style: SqlStyle = {
  name: doubleQuoted,
  literal: literals({
    string: escapedString,
    date: (value) => `'${value}'::DATE`,
    timestamp: (value, instant) =>
      instant ? `'${value} +00:00'::TIMESTAMP_TZ` : `'${value}'::TIMESTAMP_NTZ`,
    booleans: ['FALSE', 'TRUE'],
  }),
  limit: 'LIMIT',
};

/** The driver reads numbers as doubles and times as milliseconds, so the server prints every value. */
function mapped(column: Column): Omit<SourceColumn, 'name'> {
  const name = doubleQuoted(column.getName());
  const printed = (format?: string, value = name): string =>
    `TO_VARCHAR(${value}${format ? `, ${format}` : ''})`;
  const nanoseconds = column.getScale() > 6;
  const time = { nanoseconds, compares: nanoseconds ? 'lower' : 'all' } as const;
  switch (column.getType().toLowerCase()) {
    case 'fixed':
      return {
        ...decimalColumn(column.getPrecision(), column.getScale()),
        select: printed(),
        compares: 'all',
      };
    case 'real':
      // Seventeen digits identify a double; the default format has fewer.
      return { type: { kind: 'double' }, select: printed("'FM9.0000000000000000EEEE'"), compares: 'none' };
    case 'boolean':
      return { type: { kind: 'boolean' }, select: printed(), compares: 'all' };
    case 'binary':
      return { type: { kind: 'binary' }, select: printed("'HEX'"), compares: 'none' };
    case 'date':
      return { type: { kind: 'date' }, select: printed("'YYYY-MM-DD'"), compares: 'all' };
    case 'time':
      return { type: STRING, select: printed("'HH24:MI:SS.FF9'"), compares: 'none' };
    case 'timestamp_ntz':
      return { ...time, type: { kind: 'timestamp_ntz' }, select: printed(TIME) };
    case 'timestamp_ltz':
    case 'timestamp_tz':
      return {
        ...time,
        type: { kind: 'timestamp' },
        select: printed(TIME, `CONVERT_TIMEZONE('UTC', ${name})`),
      };
    case 'text':
      return { type: STRING, compares: 'equality' };
    default:
      return { type: STRING, select: `TO_JSON(${name}::VARIANT)`, compares: 'none' };
  }
}

function execute(connection: Connection, sqlText: string): Promise<RowStatement> {
  return new Promise((resolve, reject) =>
    connection.execute({
      sqlText,
      streamResult: true,
      rowMode: 'array',
      complete: (error, statement) => (error ? reject(error) : resolve(statement)),
    }),
  );
}

async function connect(options: ConnectOptions): Promise<Client> {
  const driver = loadDriver<typeof import('snowflake-sdk')>('snowflake-sdk');
  const { host, port, user: username, password, properties } = options;
  if (flagProperty(options, 'ssl') === false)
    throw new ConfigurationError('Snowflake cannot be read without TLS.');
  const privateKey = pem(options, 'private_key');
  const privateKeyPath = properties.private_key_file && options.resolvePath(properties.private_key_file);
  // The driver would write a log file into the working folder.
  driver.configure({ logLevel: 'OFF' });
  const connection = driver.createConnection({
    account: properties.account ?? host.split('.')[0] ?? host,
    accessUrl: `https://${host}${port ? `:${port}` : ''}`,
    username,
    password,
    database: properties.db ?? properties.database ?? (options.database || undefined),
    schema: properties.schema,
    warehouse: properties.warehouse,
    role: properties.role,
    token: properties.token,
    authenticator: properties.authenticator ?? (privateKey || privateKeyPath ? 'SNOWFLAKE_JWT' : undefined),
    privateKey,
    privateKeyPath,
    privateKeyPass: properties.private_key_file_pwd ?? properties.private_key_pwd,
    application: 'lakestep',
  });
  const client: Client = {
    style,
    async describe(table) {
      const columns = (await execute(connection, emptySelect(table))).getColumns() ?? [];
      return columns.map((column) => ({ name: column.getName(), ...mapped(column) }));
    },
    async fetch(sql, spool) {
      const statement = await execute(connection, sql);
      for await (const row of statement.streamRows()) spool.row(row);
      if (spool.rows !== statement.getNumRows())
        throw new Error(`Only ${spool.rows} of ${statement.getNumRows()} rows arrived`);
    },
    close: () => new Promise((resolve) => connection.destroy(() => resolve())),
  };
  return setUp(client, async () => {
    await new Promise((resolve, reject) =>
      connection.connect((error) => (error ? reject(error) : resolve(undefined))),
    );
    // There is no read-only transaction; this one is never committed.
    for (const sql of ["ALTER SESSION SET TIMEZONE = 'UTC' ROWS_PER_RESULTSET = 0", ...options.init, 'BEGIN'])
      await execute(connection, sql);
  });
}

export const snowflake: Dialect = {
  properties: [
    ...['account', 'db', 'database', 'schema', 'warehouse', 'role', 'ssl', 'authenticator', 'token'],
    ...['private_key', 'private_key_pwd', 'private_key_file', 'private_key_file_pwd'],
  ],
  connect,
  classify(error) {
    if (/(Object|Table) .* does not exist/.test(messageOf(error))) return 'missing';
    return /^(Network error|Only \d+ of)|Request to (S3|Snowflake)/.test(messageOf(error))
      ? 'transient'
      : undefined;
  },
};
