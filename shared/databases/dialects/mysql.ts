import { connect as openSocket, isIP } from 'node:net';
import driver, { type Connection, type FieldPacket } from 'mysql2';
import { ConfigurationError, codeOf } from '../../errors.js';
import {
  CONNECT_TIMEOUT_MS,
  type Client,
  type ConnectOptions,
  type Dialect,
  type SqlStyle,
  emptySelect,
  setUp,
} from '../dialect.js';
import { backticked, literals } from '../sql-style.js';
import { TLS_PROPERTIES, type TlsMode, tlsMode, tlsSettings } from '../tls.js';
import { flagProperty } from '../url.js';
import { mysqlColumn } from './mysql-types.js';

const TRANSIENT = [
  'PROTOCOL_CONNECTION_LOST',
  'ER_SERVER_SHUTDOWN',
  'ER_CON_COUNT_ERROR',
  'ER_CONNECTION_KILLED',
  'ER_LOCK_DEADLOCK',
];

/** Hexadecimal means the same in every SQL mode, and the collation lets a column of any character set meet it. */
function string(value: string): string {
  if (/^[ -&(-[\]-~]*$/.test(value)) return `'${value}'`;
  const hex = `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`;
  return Buffer.byteLength(value) === value.length ? hex : `${hex} COLLATE utf8mb4_bin`;
}

const style: SqlStyle = {
  name: backticked,
  literal: literals({
    string,
    date: (value) => `DATE '${value}'`,
    timestamp: (value) => `TIMESTAMP '${value}'`,
    booleans: ['FALSE', 'TRUE'],
  }),
  limit: 'LIMIT',
};

/** `sslMode`, or the older flags of the MySQL and MariaDB drivers. */
function modeOf(options: ConnectOptions): TlsMode {
  const flag = (name: string): boolean | undefined => flagProperty(options, name);
  const mode = tlsMode(options);
  if (mode) return mode;
  if (flag('usessl') === false) return 'disable';
  if (flag('verifyservercertificate')) return 'verify-ca';
  if (!flag('usessl') && !flag('requiressl')) return 'prefer';
  return options.scheme === 'mariadb' && !flag('trustservercertificate') ? 'verify-full' : 'require';
}

interface Link {
  connection: Connection;
  /** Rejects when the connection ends. The driver tells a streaming query nothing of that. */
  lost: Promise<never>;
  close(): void;
}

async function open(options: ConnectOptions, mode = modeOf(options)): Promise<Link> {
  const { host, port = 3306, database, user, password, properties } = options;
  // For an address, the driver would check the certificate against the name "localhost".
  if (mode === 'verify-full' && isIP(host))
    throw new ConfigurationError(
      'To verify the server by name, give its host name and not an address, or use sslMode=verify-ca.',
    );
  const ssl =
    mode === 'disable'
      ? undefined
      : { ...tlsSettings(options, mode), verifyIdentity: mode === 'verify-full' };
  // The socket is ours, since the driver only half-closes its own and lets a running query go on.
  const socket = openSocket({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 });
  const connection = driver.createConnection({
    stream: socket,
    host,
    port,
    database,
    user,
    password,
    ssl,
    charset: 'UTF8MB4_GENERAL_CI',
    connectTimeout: Number(properties.connecttimeout) || CONNECT_TIMEOUT_MS,
    flags: ['-LOCAL_FILES'],
    rowsAsArray: true,
    // Every value comes as the bytes that the server printed.
    typeCast: false,
  });
  const lost = new Promise<never>((_, reject) => {
    connection.on('error', reject);
    const closed = Object.assign(new Error('The connection was closed'), {
      code: 'PROTOCOL_CONNECTION_LOST',
    });
    socket.on('close', () => setImmediate(reject, closed));
  });
  const close = (): void => {
    connection.end(() => undefined);
    setImmediate(() => socket.destroy());
  };
  try {
    await Promise.race([lost, new Promise((resolve) => connection.once('connect', resolve))]);
    return { connection, lost, close };
  } catch (error) {
    socket.destroy();
    if (mode === 'prefer' && codeOf(error) === 'HANDSHAKE_NO_SSL_SUPPORT') return open(options, 'disable');
    throw error;
  }
}

function query(
  { connection, lost }: Link,
  sql: string,
  onRow?: (row: unknown[]) => void,
): Promise<FieldPacket[]> {
  const done = new Promise<FieldPacket[]>((resolve, reject) => {
    let fields: FieldPacket[] = [];
    connection
      .query(sql)
      .on('fields', (all: FieldPacket[]) => (fields = all))
      .on('result', (row) => {
        try {
          if (Array.isArray(row)) onRow?.(row);
        } catch (error) {
          reject(error);
        }
      })
      .on('error', reject)
      .on('end', () => resolve(fields));
  });
  return Promise.race([lost, done]);
}

async function connect(options: ConnectOptions): Promise<Client> {
  const tinyBooleans = flagProperty(options, 'tinyint1isbit') ?? false;
  const link = await open(options);
  const client: Client = {
    style,
    async describe(table) {
      let utc = false;
      await query(
        link,
        'SELECT @@session.time_zone',
        ([zone]) => (utc = ['+00:00', 'UTC'].includes(String(zone))),
      );
      return (await query(link, emptySelect(table))).map((field) =>
        mysqlColumn(field, { utc, tinyBooleans }),
      );
    },
    fetch: async (sql, spool) => void (await query(link, sql, (row) => spool.row(row))),
    close: async () => link.close(),
  };
  return setUp(client, async () => {
    for (const sql of [
      'SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY',
      // A server's own default for the limit would cut every result short.
      "SET NAMES utf8mb4, time_zone = '+00:00', sql_select_limit = 18446744073709551615, net_write_timeout = 600",
      ...options.init,
      'START TRANSACTION READ ONLY, WITH CONSISTENT SNAPSHOT',
    ])
      await query(link, sql);
  });
}

export const mysql: Dialect = {
  properties: [
    ...TLS_PROPERTIES,
    ...[
      'sslmode',
      'usessl',
      'requiressl',
      'verifyservercertificate',
      'trustservercertificate',
      'serversslcert',
    ],
    ...['connecttimeout', 'tinyint1isbit', 'zerodatetimebehavior'],
    // What these ask for is always so.
    ...['allowpublickeyretrieval', 'useunicode', 'characterencoding', 'tcpkeepalive'],
  ],
  connect,
  classify(error) {
    if (codeOf(error) === 'ER_NO_SUCH_TABLE') return 'missing';
    return TRANSIENT.includes(codeOf(error) ?? '') ? 'transient' : undefined;
  },
};
