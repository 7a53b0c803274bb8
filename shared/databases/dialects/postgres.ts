import pg from 'pg';
import { ConfigurationError, codeOf, messageOf } from '../../errors.js';
import {
  CONNECT_TIMEOUT_MS,
  type Client,
  type ConnectOptions,
  type Dialect,
  type SqlStyle,
  emptySelect,
  setUp,
} from '../dialect.js';
import type { Spool } from '../spool.js';
import { doubleQuoted, escapedString, literals, standardString } from '../sql-style.js';
import { TLS_PROPERTIES, type TlsMode, tlsMode, tlsSettings } from '../tls.js';
import { flagProperty } from '../url.js';
import { type Element, postgresColumn } from './postgres-types.js';

/** Lost connections, shutdowns, too many sessions, and conflicts with a replica's recovery. */
const TRANSIENT = /^(08...|57P0[1235]|53300|40001|40P01|25P03)$/;

function styleOf(string: (value: string) => string): SqlStyle {
  return {
    name: doubleQuoted,
    literal: literals({
      string,
      date: (value) => `DATE '${value}'`,
      timestamp: (value, instant) => (instant ? `TIMESTAMPTZ '${value}+00'` : `TIMESTAMP '${value}'`),
      booleans: ['FALSE', 'TRUE'],
    }),
    limit: 'LIMIT',
  };
}

/** As the JDBC driver has it: `ssl=true` checks the certificate, unless a factory says not to. */
function modeOf(options: ConnectOptions): TlsMode {
  const { sslfactory } = options.properties;
  if (sslfactory !== undefined && !/\.(NonValidating|DefaultJavaSSL|LibPQ)Factory$/.test(sslfactory))
    throw new ConfigurationError('A Java "sslfactory" cannot be used. Set "sslmode" and "sslrootcert".');
  const ssl = flagProperty(options, 'ssl');
  const checked = sslfactory?.includes('NonValidating') ? 'require' : 'verify-full';
  return tlsMode(options) ?? (ssl === undefined ? 'prefer' : ssl ? checked : 'disable');
}

async function open(
  options: ConnectOptions,
  defaultPort: number,
  mode = modeOf(options),
): Promise<pg.Client> {
  const { host, port = defaultPort, database, user, password, properties } = options;
  const timeout = Number(properties.connecttimeout ?? properties.logintimeout) * 1000;
  const identity = mode === 'verify-full' ? { host } : { checkServerIdentity: () => undefined };
  const client = new pg.Client({
    host,
    port,
    database,
    user,
    password,
    options: properties.options,
    application_name: properties.applicationname ?? 'lakestep',
    connectionTimeoutMillis: timeout || CONNECT_TIMEOUT_MS,
    keepAlive: true,
    keepAliveInitialDelayMillis: 30_000,
    ssl: mode !== 'disable' && { ...tlsSettings(options, mode), ...identity },
    types: { getTypeParser: () => String },
  });
  // A lost connection also fails the running query, or the next one.
  client.on('error', () => undefined);
  try {
    await client.connect();
    return client;
  } catch (error) {
    client.connection.stream.destroy();
    if (mode === 'prefer' && /does not support SSL|no pg_hba.conf entry/.test(messageOf(error)))
      return open(options, defaultPort, 'disable');
    if (/password must be a (non-empty )?string/.test(messageOf(error)))
      throw new ConfigurationError(`${options.label} asks for a password. Set "password".`);
    throw error;
  }
}

/** The server sends each row as one message, already in the spool's format. */
function copy(client: pg.Client, sql: string, spool: Spool): Promise<void> {
  return new Promise((resolve, reject) => {
    let tag = '';
    const command = {
      submit: (connection: pg.Connection) => connection.query(`COPY (${sql}) TO STDOUT`),
      handleCopyData({ chunk }: { chunk: Buffer }) {
        try {
          spool.line(chunk);
        } catch (error) {
          reject(error);
        }
      },
      handleCommandComplete: ({ text }: { text: string }) => (tag = text),
      handleError: reject,
      handleReadyForQuery: () =>
        tag === `COPY ${spool.rows}`
          ? resolve()
          : reject(new Error(`${spool.rows} rows arrived, but the server says "${tag}"`)),
    };
    client.query(command);
  });
}

/**
 * The columns of a query that is parsed but never run. The server checks privileges only when it runs one, so a user
 * who may read only some columns of a table can still learn their names and types, as from the catalog.
 */
function describeOnly(client: pg.Client, text: string): Promise<pg.FieldDef[]> {
  return new Promise((resolve, reject) => {
    let fields: pg.FieldDef[] = [];
    const command = {
      submit(connection: pg.Connection) {
        connection.parse({ name: '', text, types: [] }, true);
        connection.describe({ type: 'S', name: '' }, true);
        connection.sync();
      },
      handleRowDescription: (message: { fields: pg.FieldDef[] }) => (fields = message.fields),
      handleError: reject,
      handleReadyForQuery: () => resolve(fields),
    };
    client.query(command);
  });
}

/** For each array type among the fields: its element's type and modifier, through any domains. */
function elementsSql(fields: readonly pg.FieldDef[]): string {
  const ids = [0, ...fields.map((field) => field.dataTypeID)].join(', ');
  return `WITH RECURSIVE element(of_array, id, modifier) AS (
      SELECT oid, typelem, -1 FROM pg_catalog.pg_type WHERE typinput = 'array_in'::regproc AND oid IN (${ids})
      UNION ALL
      SELECT of_array, typbasetype, typtypmod FROM element JOIN pg_catalog.pg_type ON oid = id WHERE typtype = 'd')
    SELECT of_array, id, modifier FROM element JOIN pg_catalog.pg_type ON oid = id WHERE typtype <> 'd'`;
}

/** Redshift has no COPY to a client. */
async function fetchByCursor(client: pg.Client, sql: string, spool: Spool, size: number): Promise<void> {
  await client.query(`DECLARE lakestep_rows CURSOR FOR ${sql}`);
  for (;;) {
    const { rows } = await client.query({
      text: `FETCH FORWARD ${size} FROM lakestep_rows`,
      rowMode: 'array',
    });
    if (rows.length === 0) break;
    for (const row of rows) spool.row(row);
  }
  await client.query('CLOSE lakestep_rows');
}

async function connect(options: ConnectOptions, isRedshift: boolean): Promise<Client> {
  const client = await open(options, isRedshift ? 5439 : 5432);
  const rows = async (text: string): Promise<string[][]> =>
    (await client.query({ text, rowMode: 'array' })).rows;
  const session: Client = {
    style: styleOf(isRedshift ? escapedString : standardString),
    async describe(table) {
      const select = emptySelect(table);
      const fields = isRedshift ? (await client.query(select)).fields : await describeOnly(client, select);
      const found = isRedshift ? [] : await rows(elementsSql(fields));
      const elements = new Map(
        found.map(([array, id, modifier]): [number, Element] => [
          Number(array),
          { id: Number(id), modifier: Number(modifier) },
        ]),
      );
      const utc = (await rows('SHOW timezone'))[0]?.[0] === 'UTC';
      return fields.map((field) => postgresColumn(field, elements.get(field.dataTypeID), utc));
    },
    fetch: (sql, spool) =>
      isRedshift ? fetchByCursor(client, sql, spool, options.fetchSize) : copy(client, sql, spool),
    shareSnapshot: isRedshift
      ? undefined
      : async () => (await rows('SELECT pg_export_snapshot()'))[0]?.[0] ?? '',
    close: () => client.end(),
  };
  const { snapshot, init, properties } = options;
  const schemas = properties.currentschema?.split(',').map((name) => standardString(name.trim()));
  // Settings are made inside the transaction, which is never committed: none stays on a pooled connection.
  const statements = [
    'BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY',
    ...(snapshot === undefined ? [] : [`SET TRANSACTION SNAPSHOT ${standardString(snapshot)}`]),
    "SET timezone = 'UTC'",
    ...(isRedshift
      ? []
      : ['SET standard_conforming_strings = on', 'SET idle_in_transaction_session_timeout = 0']),
    ...(schemas ? [`SET search_path = ${schemas.join(', ')}`] : []),
    ...init,
    "SET datestyle = 'ISO'",
    ...(isRedshift
      ? ['SET extra_float_digits = 2']
      : ['SET extra_float_digits = 3', "SET bytea_output = 'hex'"]),
  ];
  return setUp(session, () => client.query(statements.join(';\n')));
}

function dialectOf(isRedshift: boolean): Dialect {
  return {
    properties: [
      ...TLS_PROPERTIES,
      ...['ssl', 'sslmode', 'sslfactory', 'currentschema', 'applicationname', 'options'],
      ...['connecttimeout', 'logintimeout', 'tcpkeepalive', 'readonly'],
    ],
    connect: (options) => connect(options, isRedshift),
    classify(error) {
      if (codeOf(error) === '42P01' && !/FROM-clause/.test(messageOf(error))) return 'missing';
      const lost =
        /Connection terminated|connection error|timeout expired|invalid snapshot identifier|snapshot .* does not exist/;
      return TRANSIENT.test(codeOf(error) ?? '') || lost.test(messageOf(error)) ? 'transient' : undefined;
    },
  };
}

export const postgres = dialectOf(false);
export const redshift = dialectOf(true);
