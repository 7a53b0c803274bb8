import type { Metadata } from 'oracledb';
import { messageOf } from '../../errors.js';
import { STRING } from '../../schema/types.js';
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
import { decimalColumn, doubleQuoted, literals, standardString } from '../sql-style.js';

const style: SqlStyle = {
  name: doubleQuoted,
  literal: literals({
    string: standardString,
    date: (value) => `DATE '${value}'`,
    timestamp: (value, instant) => `TIMESTAMP '${value}${instant ? ' +00:00' : ''}'`,
    booleans: ['FALSE', 'TRUE'],
  }),
  limit: 'FETCH',
};

/** The format has no era, so an earlier time is marked, and then refused like any other that tables lack. */
function printed(time: string, fraction = '.FF9'): string {
  return `TO_CHAR(${time}, 'YYYY-MM-DD HH24:MI:SS${fraction}') || CASE WHEN ${time} < DATE '0001-01-01' THEN ' BC' END`;
}

/** The driver reads numbers as doubles and times as milliseconds, so the server prints those. */
function mapped({
  name: column,
  dbTypeName,
  precision = 0,
  scale = 0,
}: Metadata<unknown>): Omit<SourceColumn, 'name'> {
  const name = doubleQuoted(column);
  const time = { nanoseconds: precision > 6 || scale > 6 || precision + scale === 0 };
  const compares = time.nanoseconds ? 'lower' : 'all';
  switch (dbTypeName) {
    case 'NUMBER': {
      const select = `TO_CHAR(${name}, 'TM9', 'NLS_NUMERIC_CHARACTERS=''.,''')`;
      // A scale of -127 marks a FLOAT, or a NUMBER without a precision.
      return {
        ...(scale === -127 ? decimalColumn() : decimalColumn(precision, scale)),
        select,
        compares: 'all',
      };
    }
    case 'BINARY_FLOAT':
    case 'BINARY_DOUBLE':
      return { type: { kind: dbTypeName === 'BINARY_FLOAT' ? 'float' : 'double' }, compares: 'none' };
    case 'BOOLEAN':
      return { type: { kind: 'boolean' }, compares: 'none' };
    case 'DATE':
      // It has a time of day.
      return { type: { kind: 'timestamp_ntz' }, select: printed(name, ''), compares: 'all' };
    case 'TIMESTAMP':
      return { ...time, type: { kind: 'timestamp_ntz' }, select: printed(name), compares };
    case 'TIMESTAMP WITH TIME ZONE':
    case 'TIMESTAMP WITH LOCAL TIME ZONE':
      return { ...time, type: { kind: 'timestamp' }, select: printed(`SYS_EXTRACT_UTC(${name})`), compares };
    case 'RAW':
    case 'LONG RAW':
    case 'BLOB':
      return { type: { kind: 'binary' }, compares: 'none' };
    case 'CHAR':
    case 'VARCHAR2':
      return { type: STRING, compares: 'equality' };
    case 'NCHAR':
    case 'NVARCHAR2':
    case 'CLOB':
    case 'NCLOB':
    case 'LONG':
    case 'ROWID':
    case 'XMLTYPE':
      return { type: STRING, compares: 'none' };
    case 'JSON':
      return { type: STRING, select: `JSON_SERIALIZE(${name} RETURNING CLOB)`, compares: 'none' };
    default:
      return { type: STRING, select: `TO_CHAR(${name})`, compares: 'none' };
  }
}

/** The driver takes every form of the JDBC driver's but `host:port:SID`. */
function connectString({ database }: ConnectOptions): string {
  const [, host, port, sid] = /^([\w.-]+):(\d+):([\w$#.]+)$/.exec(database) ?? [];
  if (sid === undefined) return database.replace(/^\/\//, '');
  return `(DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST=${host})(PORT=${port}))(CONNECT_DATA=(SID=${sid})))`;
}

async function connect(options: ConnectOptions): Promise<Client> {
  const driver = loadDriver<typeof import('oracledb')>('oracledb');
  const { user, password, properties, fetchSize, resolvePath } = options;
  const folder = (path?: string): string | undefined => path && resolvePath(path);
  const connection = await driver.getConnection({
    user,
    password,
    connectString: connectString(options),
    configDir: folder(properties.tns_admin),
    walletLocation: folder(properties.wallet_location),
    walletPassword: properties.wallet_password,
    sslServerCertDN: properties.ssl_server_cert_dn,
    connectTimeout: Number(properties.connect_timeout) || CONNECT_TIMEOUT_MS / 1000,
  });
  const client: Client = {
    style,
    async describe(table) {
      const { metaData = [] } = await connection.execute(emptySelect(table));
      return metaData.map((column) => ({ name: column.name, ...mapped(column) }));
    },
    async fetch(sql, spool) {
      const { resultSet } = await connection.execute<unknown[]>(sql, [], {
        resultSet: true,
        outFormat: driver.OUT_FORMAT_ARRAY,
        fetchArraySize: fetchSize,
        fetchTypeHandler: ({ dbTypeName }) =>
          dbTypeName === 'BLOB'
            ? { type: driver.BUFFER }
            : dbTypeName?.endsWith('CLOB')
              ? { type: driver.STRING }
              : undefined,
      });
      if (!resultSet) throw new Error('The query gave no result');
      for (
        let rows = await resultSet.getRows(fetchSize);
        rows.length > 0;
        rows = await resultSet.getRows(fetchSize)
      )
        for (const row of rows) spool.row(row);
      await resultSet.close();
    },
    close: () => connection.break().finally(() => connection.close()),
  };
  return setUp(client, async () => {
    const calendar = "ALTER SESSION SET NLS_CALENDAR = 'GREGORIAN'";
    for (const sql of [
      "ALTER SESSION SET TIME_ZONE = '+00:00'",
      ...options.init,
      calendar,
      'SET TRANSACTION READ ONLY',
    ])
      await connection.execute(sql);
  });
}

export const oracle: Dialect = {
  properties: ['tns_admin', 'wallet_location', 'wallet_password', 'ssl_server_cert_dn', 'connect_timeout'],
  connect,
  classify(error) {
    if (/^ORA-00942/.test(messageOf(error))) return 'missing';
    return /^(NJS-5(00|01|03|10|21)|ORA-(00028|01089|01555|0311[34]|03135|1251[69]))/.test(messageOf(error))
      ? 'transient'
      : undefined;
  },
};
