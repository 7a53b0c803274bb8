import type { Connection, ConnectionConfiguration } from 'tedious';
import { codeOf, messageOf } from '../../errors.js';
import { STRING, type ScalarKind, decimal } from '../../schema/types.js';
import {
  CONNECT_TIMEOUT_MS,
  type Client,
  type ConnectOptions,
  type Dialect,
  type SourceColumn,
  type SqlStyle,
  emptySelect,
  setUp,
} from '../dialect.js';
import { loadDriver } from '../load-driver.js';
import { decimalColumn, literals, standardString } from '../sql-style.js';
import { pem } from '../tls.js';
import { flagProperty } from '../url.js';

/** A backslash before a line break would join the lines, so each one ends its piece of the string. */
function string(value: string): string {
  return `N${standardString(value).replace(/\\(?=[\r\n])/g, "\\' + N'")}`;
}

const style: SqlStyle = {
  name: (name) => `[${name.replaceAll(']', ']]')}]`,
  literal: literals({
    string,
    date: (value) => `CAST('${value}' AS date)`,
    timestamp: (value, instant) =>
      instant ? `CAST('${value} +00:00' AS datetimeoffset(7))` : `CAST('${value}' AS datetime2(7))`,
    booleans: ['0', '1'],
  }),
  limit: 'TOP',
};

/** Types that the driver delivers whole. A TINYINT is unsigned. */
const KINDS: Record<string, ScalarKind> = {
  bit: 'boolean',
  tinyint: 'short',
  smallint: 'short',
  int: 'integer',
  bigint: 'long',
  real: 'float',
  float: 'double',
  binary: 'binary',
  varbinary: 'binary',
  image: 'binary',
};

/** The driver reads decimals as doubles and times as milliseconds, so the server prints those. */
function mapped(name: string, type: string, precision: number, scale: number): Omit<SourceColumn, 'name'> {
  const printed = (form = '', value = name): string => `CONVERT(varchar(64), ${value}${form && `, ${form}`})`;
  const kind = KINDS[type];
  if (kind)
    return { type: { kind }, compares: ['float', 'double', 'binary'].includes(kind) ? 'none' : 'all' };
  const time = { nanoseconds: scale > 6, compares: scale > 6 ? 'lower' : 'all' } as const;
  switch (type) {
    case 'decimal':
    case 'numeric':
      return { ...decimalColumn(precision, scale), select: printed(), compares: 'all' };
    case 'money':
    case 'smallmoney':
      return { type: decimal(precision, 4), select: printed('2'), compares: 'all' };
    case 'timestamp':
      // ROWVERSION: a counter, and so a good cursor.
      return {
        type: { kind: 'long' },
        select: `CONVERT(bigint, ${name})`,
        operand: `CONVERT(bigint, ${name})`,
        compares: 'all',
      };
    case 'date':
      return { type: { kind: 'date' }, select: printed('23'), compares: 'all' };
    case 'datetime':
    case 'smalldatetime': {
      // A DATETIME counts in 300ths of a second; it is compared as it is printed.
      const operand = `CAST(${name} AS datetime2(3))`;
      return { type: { kind: 'timestamp_ntz' }, select: printed('121', operand), operand, compares: 'all' };
    }
    case 'datetime2':
      return { ...time, type: { kind: 'timestamp_ntz' }, select: printed('121') };
    case 'datetimeoffset':
      return {
        ...time,
        type: { kind: 'timestamp' },
        select: printed('121', `CAST(SWITCHOFFSET(${name}, '+00:00') AS datetime2(7))`),
      };
    case 'char':
    case 'varchar':
    case 'nchar':
    case 'nvarchar':
      return { type: STRING, compares: 'equality' };
    default:
      return { type: STRING, select: `CONVERT(nvarchar(max), ${name})`, compares: 'none' };
  }
}

function configOf(options: ConnectOptions): ConnectionConfiguration {
  const { host, port, database, user: userName, password, properties } = options;
  const { instancename: instanceName, domain } = properties;
  const ca = pem(options, 'sslrootcert');
  const givenPort = port ?? (Number(properties.portnumber ?? properties.port) || undefined);
  return {
    server: properties.servername ?? host,
    authentication: domain
      ? { type: 'ntlm', options: { userName, password, domain } }
      : properties.accesstoken
        ? { type: 'azure-active-directory-access-token', options: { token: properties.accesstoken } }
        : { type: 'default', options: { userName, password } },
    options: {
      ...(instanceName && !givenPort ? { instanceName } : { port: givenPort ?? 1433 }),
      database: properties.databasename ?? properties.database ?? (database || undefined),
      encrypt:
        properties.encrypt?.toLowerCase() === 'strict'
          ? 'strict'
          : (flagProperty(options, 'encrypt') ?? true),
      trustServerCertificate: flagProperty(options, 'trustservercertificate') ?? false,
      serverName: properties.hostnameincertificate?.replace('*', host.split('.')[0] ?? ''),
      cryptoCredentialsDetails: ca === undefined ? {} : { ca },
      readOnlyIntent: properties.applicationintent?.toLowerCase() === 'readonly',
      multiSubnetFailover: flagProperty(options, 'multisubnetfailover') ?? false,
      appName: properties.applicationname ?? 'lakestep',
      connectTimeout: Number(properties.logintimeout) * 1000 || CONNECT_TIMEOUT_MS,
      requestTimeout: 0,
    },
  };
}

type Cells = { value: unknown; metadata: { colName: string } }[];

async function connect(options: ConnectOptions): Promise<Client> {
  const driver = loadDriver<typeof import('tedious')>('tedious');
  const connection: Connection = new driver.Connection(configOf(options));
  // A lost connection also fails the running request, or the next one.
  connection.on('error', () => undefined);
  const run = (sql: string, onRow?: (cells: Cells) => void): Promise<void> =>
    new Promise((resolve, reject) => {
      const request = new driver.Request(sql, (error) => (error ? reject(error) : resolve()));
      request.on('row', (cells: Cells) => {
        try {
          onRow?.(cells);
        } catch (error) {
          reject(error);
        }
      });
      // A batch, since settings made through sp_executesql end with it.
      connection.execSqlBatch(request);
    });
  const client: Client = {
    style,
    async describe(table) {
      const columns: SourceColumn[] = [];
      await run(`EXEC sp_describe_first_result_set N${standardString(emptySelect(table))}`, (cells) => {
        const field = (key: string): string =>
          String(cells.find(({ metadata }) => metadata.colName === key)?.value);
        const [name, type] = [field('name'), field('system_type_name').replace(/\(.*/, '')];
        columns.push({
          name,
          ...mapped(style.name(name), type, Number(field('precision')), Number(field('scale'))),
        });
      });
      return columns;
    },
    fetch: (sql, spool) => run(sql, (cells) => spool.row(cells.map(({ value }) => value))),
    close: async () => connection.close(),
  };
  return setUp(client, async () => {
    await new Promise<void>((resolve, reject) =>
      connection.connect((error) => (error ? reject(error) : resolve())),
    );
    // There is no read-only transaction; this one is never committed.
    for (const sql of [...options.init, 'BEGIN TRANSACTION']) await run(sql);
  });
}

export const sqlServer: Dialect = {
  properties: [
    ...[
      'database',
      'databasename',
      'servername',
      'port',
      'portnumber',
      'instancename',
      'domain',
      'accesstoken',
    ],
    ...['encrypt', 'trustservercertificate', 'hostnameincertificate', 'sslrootcert'],
    ...['applicationintent', 'applicationname', 'multisubnetfailover', 'logintimeout'],
  ],
  connect,
  classify(error) {
    if (/^Invalid object name/.test(messageOf(error))) return 'missing';
    if (/certificate/i.test(messageOf(error))) return undefined;
    const lost = ['ESOCKET', 'ETIMEOUT', 'ECLOSE', 'EINVALIDSTATE'].includes(codeOf(error) ?? '');
    return lost || /deadlock victim|not currently available/.test(messageOf(error)) ? 'transient' : undefined;
  },
};
