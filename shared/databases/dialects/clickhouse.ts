import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import type { ClickHouseClient, ClickHouseSettings } from '@clickhouse/client';
import { messageOf } from '../../errors.js';
import { type DataType, STRING, decimal } from '../../schema/types.js';
import {
  CONNECT_TIMEOUT_MS,
  type Client,
  type ConnectOptions,
  type Dialect,
  type SourceColumn,
  type SqlStyle,
  setUp,
} from '../dialect.js';
import { loadDriver } from '../load-driver.js';
import { notText } from '../spool.js';
import { decimalColumn, escapedString, literals } from '../sql-style.js';
import { pem } from '../tls.js';
import { flagProperty } from '../url.js';

/** Outside these years, a Date or DateTime wraps around. */
const inRange = (value: string): boolean => value >= '1971' && value < '2106';

const style: SqlStyle = {
  name: (name) => `\`${name.replace(/[\\`]/g, '\\$&')}\``,
  literal: literals({
    string: (value) => `'${value.replace(/[\\']/g, '\\$&')}'`,
    date: (value) => (inRange(value) ? `toDate('${value}')` : undefined),
    timestamp(value) {
      if (!inRange(value)) return undefined;
      return value.includes('.') ? `toDateTime64('${value}', 6, 'UTC')` : `toDateTime('${value}', 'UTC')`;
    },
    booleans: ['0', '1'],
  }),
  limit: 'LIMIT',
};

const INTEGERS: Record<string, DataType> = {
  Int8: { kind: 'byte' },
  Int16: { kind: 'short' },
  Int32: { kind: 'integer' },
  Int64: { kind: 'long' },
  UInt8: { kind: 'short' },
  UInt16: { kind: 'integer' },
  UInt32: { kind: 'long' },
  UInt64: decimal(20, 0),
};

/** A type, and the SQL that gives `value` as its text. */
function mapped(declared: string, value: string): Omit<SourceColumn, 'name'> {
  const [, name = '', inner = ''] = /^(\w+)(?:\((.*)\))?$/s.exec(declared) ?? [];
  if (name === 'Nullable' || name === 'LowCardinality') return mapped(inner, value);
  if (name === 'SimpleAggregateFunction') return mapped(inner.slice(inner.indexOf(',') + 1).trim(), value);
  if (name === 'Array') {
    const item = `item${inner.length}`;
    const element = mapped(inner, item);
    const select = `arrayMap(${item} -> ${element.select}, ${value})`;
    return { ...element, type: { kind: 'array', element: element.type }, select, compares: 'none' };
  }
  const select = `toString(${value})`;
  const integer = INTEGERS[name];
  if (integer) return { type: integer, select, compares: 'all' };
  if (/^U?Int\d{3}$/.test(name)) return { type: decimal(38, 0), open: true, select, compares: 'none' };
  const [first = 0, second = 0] = inner.split(',').map(Number);
  switch (name) {
    case 'Bool':
      return { type: { kind: 'boolean' }, select, compares: 'all' };
    case 'Float32':
    case 'Float64':
      return { type: { kind: name === 'Float32' ? 'float' : 'double' }, select, compares: 'none' };
    case 'Decimal':
      // A literal with a point is a float there.
      return { ...decimalColumn(first, second), select, compares: 'none' };
    case 'Date':
    case 'Date32':
      return { type: { kind: 'date' }, select, compares: 'all' };
    case 'DateTime':
    case 'DateTime64':
      return {
        type: { kind: 'timestamp' },
        select: `toString(${value}, 'UTC')`,
        nanoseconds: first > 6,
        compares: first > 6 ? 'lower' : 'all',
      };
    default:
      return { type: STRING, select, compares: name === 'String' ? 'pattern' : 'none' };
  }
}

/** A failure after the first rows comes inside a response of status 200, as a last line that is no row. */
function parseRow(line: Buffer): unknown[] {
  const text = line.toString();
  if (!text.startsWith('{"') || text.startsWith('{"exception"') || !text.endsWith('}')) throw new Error(text);
  return isUtf8(line) ? Object.values(JSON.parse(text)) : notText(undefined);
}

async function eachRow(
  client: ClickHouseClient,
  sql: string,
  settings: ClickHouseSettings,
  onRow: (row: unknown[]) => void,
): Promise<void> {
  const { stream } = await client.exec({ query: `${sql} FORMAT JSONEachRow`, clickhouse_settings: settings });
  let pieces: Buffer[] = [];
  for await (const chunk of stream) {
    let start = 0;
    for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, start)) {
      const line = Buffer.concat([...pieces, chunk.subarray(start, end)]);
      [pieces, start] = [[], end + 1];
      if (line.length > 1) onRow(parseRow(line));
    }
    if (start < chunk.length) pieces.push(chunk.subarray(start));
  }
  if (pieces.length > 0)
    throw new Error(`The response ends inside a row: ${Buffer.concat(pieces).toString().slice(0, 300)}`);
}

async function connect(options: ConnectOptions): Promise<Client> {
  const { createClient } = loadDriver<typeof import('@clickhouse/client')>('@clickhouse/client');
  const { host, port, database, user, password, properties, init } = options;
  const [ca, cert, key] = ['sslrootcert', 'sslcert', 'sslkey'].map((name) => pem(options, name));
  const secure =
    flagProperty(options, 'ssl') ?? (port === 8443 || ca !== undefined || properties.sslmode !== undefined);
  const identity = cert && key ? { cert: Buffer.from(cert), key: Buffer.from(key) } : {};
  const driver = createClient({
    url: `${secure ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port ?? (secure ? 8443 : 8123)}`,
    database: database || properties.database || undefined,
    username: user,
    password,
    application: 'lakestep',
    tls: ca === undefined ? undefined : { ca_cert: Buffer.from(ca), ...identity },
    session_id: init.length > 0 ? randomUUID() : undefined,
    request_timeout: Number(properties.socket_timeout) || 30 * CONNECT_TIMEOUT_MS,
    // Level OFF: the client would print errors itself, unmasked.
    log: { level: 127 },
  });
  const settings: ClickHouseSettings = {};
  const client: Client = {
    style,
    async describe({ head, from }) {
      const columns: SourceColumn[] = [];
      await eachRow(driver, `DESCRIBE TABLE (${head}SELECT * FROM ${from})`, settings, ([name, type]) =>
        columns.push({ name: String(name), ...mapped(String(type), style.name(String(name))) }),
      );
      return columns;
    },
    fetch: (sql, spool) => eachRow(driver, sql, settings, (row) => spool.row(row)),
    close: () => driver.close(),
  };
  return setUp(client, async () => {
    // A user who is read-only already may not change the setting.
    await eachRow(
      driver,
      `SELECT value FROM system.settings WHERE name = ${escapedString('readonly')}`,
      {},
      ([level]) => {
        if (level === '0') settings.readonly = '2';
      },
    );
    for (const query of init) await driver.command({ query, clickhouse_settings: settings });
  });
}

export const clickHouse: Dialect = {
  properties: ['ssl', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'database', 'socket_timeout'],
  connect,
  classify(error) {
    const message = messageOf(error);
    if (/UNKNOWN_TABLE|Unknown table|Table \S+ (doesn't|does not) exist/.test(message)) return 'missing';
    return /^(Timeout error|aborted|The response ends inside)|Too many simultaneous/.test(message)
      ? 'transient'
      : undefined;
  },
};
