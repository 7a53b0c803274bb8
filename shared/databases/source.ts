import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../backoff.js';
import type { Engine } from '../engine/engine.js';
import { codeOf, ConfigurationError, LakestepError, messageOf, ReadError } from '../errors.js';
import type { Logger } from '../log.js';
import { isSecretKey } from '../masking.js';
import { suggestion } from '../message-text.js';
import type { CredentialCache } from '../secrets/credential-cache.js';
import { unsetVariable } from '../secrets/providers.js';
import type { SecretReference } from '../secrets/reference.js';
import { expandVariables } from '../secrets/variables.js';
import type { Literal, Params } from '../sql/params.js';
import { combinationProblems, type GuardedSql, guardSql, paramOf, requireDatabase } from './check.js';
import type { Client, ConnectOptions, Dialect } from './dialect.js';
import { type JdbcOptions, usesOdbc } from './options.js';
import { ODBC } from './registry.js';
import { parseUrl } from './url.js';

const SOCKET_FAULTS = ['ECONNRESET', 'ECONNREFUSED', 'EPIPE', 'ETIMEDOUT', 'EAI_AGAIN', 'EHOSTUNREACH'];
const SECURITY_PROPERTY = /ssl|tls|encrypt|cert|trust|keystore|wallet|auth|integrated|channelbinding/;

/** What a read of a database needs from its stage or command. */
export interface DatabaseSession {
  engine: Engine;
  log: Logger;
  secrets: CredentialCache;
  params: Params;
  resolvePath(path: string): string;
}

/** A table or query of one database, checked and ready to connect to. */
export interface DatabaseSource extends DatabaseSession {
  options: JdbcOptions;
  sql: GuardedSql;
  dialect: Dialect;
  access: ConnectOptions;
  /** Whether a value that its type lacks is an error. */
  strict: boolean;
}

/** A property that is dropped in silence could be the one that asked for encryption. */
function checkProperties({ properties, label }: ConnectOptions, dialect: Dialect, log: Logger): void {
  const known = dialect.properties;
  const unknown = Object.keys(properties).filter((name) => known && !known.includes(name));
  const vital = unknown.find((name) => SECURITY_PROPERTY.test(name));
  if (vital !== undefined) {
    const choices = known?.filter((name) => SECURITY_PROPERTY.test(name)).join(', ');
    throw new ConfigurationError(
      `Property "${vital}" is not supported for ${label}.${choices && ` Choose from: ${choices}.`}`,
    );
  }
  if (unknown.length > 0) log.warn(`These properties of the URL have no effect: ${unknown.join(', ')}.`);
}

/** Resolves secrets and guards the SQL. Makes no request to the database. */
export async function openDatabase(session: DatabaseSession, options: JdbcOptions): Promise<DatabaseSource> {
  const problems = combinationProblems(options).map(({ message }) => message);
  if (problems.length > 0) throw new ConfigurationError(`Options for jdbc: ${problems.join(' ')}`);
  const { secrets } = session;
  // A user's name or a whole URL that was masked would be missing from every message.
  const plain = async (reference: SecretReference): Promise<string> =>
    typeof reference === 'string'
      ? expandVariables(reference, secrets.variables, unsetVariable)
      : secrets.resolve(reference);
  const properties: Record<string, string> = {};
  for (const [key, value] of Object.entries(options.properties ?? {}))
    properties[key] = await (isSecretKey(key) ? secrets.resolve(value) : plain(value));
  const url = await plain(options.url ?? '');
  const address = parseUrl(url, properties);
  const database = requireDatabase(url, options);
  const sql = guardSql(options, database);
  const dialect = await (usesOdbc(options) ? ODBC : database).load();
  const access: ConnectOptions = {
    ...address,
    user: options.user === undefined ? address.user : await plain(options.user),
    password: options.password === undefined ? address.password : await secrets.resolve(options.password),
    init: sql.init,
    fetchSize: options.fetch_size ?? 10_000,
    driver: options.driver,
    resolvePath: session.resolvePath,
  };
  checkProperties(access, dialect, session.log);
  const zeroIsNull = /^convert_?to_?null$/i.test(address.properties.zerodatetimebehavior ?? '');
  const strict = (options.invalid_values ?? (zeroIsNull ? 'null' : 'error')) === 'error';
  return { ...session, options, sql, dialect, access, strict };
}

export function requireParam({ params }: DatabaseSession, name: string): Literal {
  const param = Object.hasOwn(params, name) ? params[name] : undefined;
  if (param) return param;
  throw new ConfigurationError(`There is no parameter "${name}".${suggestion(name, Object.keys(params))}`);
}

/** An option's value, or that of the parameter which it names. */
export function optionValue(session: DatabaseSession, value: string | undefined): string | undefined {
  const name = paramOf(value);
  return name === undefined ? value : requireParam(session, name).value;
}

function restate(error: unknown, { dialect, access }: DatabaseSource): LakestepError {
  if (error instanceof LakestepError) return error;
  // A host with several addresses fails with one error for each, and no message of its own.
  const first: unknown = error instanceof AggregateError ? error.errors[0] : error;
  const kind = SOCKET_FAULTS.includes(codeOf(first) ?? '') ? 'transient' : dialect.classify(first);
  const code = { missing: 'SOURCE_NOT_FOUND', transient: 'DATABASE_UNAVAILABLE', other: 'READ_FAILED' }[
    kind ?? 'other'
  ];
  // The driver's error is not kept as the cause: it can hold the connection's settings, unmasked.
  return new ReadError(`Cannot read from ${access.label}: ${messageOf(first).trim().replace(/\.?$/, '.')}`, {
    code,
    retryable: kind === 'transient',
    context: { database: access.label, driverCode: codeOf(first) },
  });
}

/** Gives each query of a client a deadline. */
function timed(client: Client, { options: { query_timeout: seconds }, access }: DatabaseSource): Client {
  if (!seconds) return client;
  const within = <T>(query: Promise<T>): Promise<T> =>
    new Promise((resolve, reject) => {
      const message = `A query of ${access.label} took longer than "query_timeout" (${seconds} s).`;
      const timer = setTimeout(
        () => reject(new ReadError(message, { code: 'QUERY_TIMEOUT' })),
        seconds * 1000,
      );
      query.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  return {
    ...client,
    describe: (table) => within(client.describe(table)),
    fetch: (sql, spool) => within(client.fetch(sql, spool)),
  };
}

/** Errors that have had their retries, so that the read around a partition does not multiply them. */
const spent = new WeakSet<LakestepError>();

/** Runs `work` in a session of its own, and from the start in a new one if the connection is lost. */
export async function withClient<T>(
  source: DatabaseSource,
  snapshot: string | undefined,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    let client: Client | undefined;
    try {
      client = await source.dialect.connect({ ...source.access, snapshot });
      return await work(timed(client, source));
    } catch (thrown) {
      const error = restate(thrown, source);
      if (!error.retryable || spent.has(error)) throw error;
      if (attempt >= (source.options.retries ?? 2)) {
        spent.add(error);
        throw error;
      }
      source.log.warn(`${error.message} Trying again.`);
    } finally {
      await Promise.allSettled([client?.close()]);
    }
    await sleep(backoffMs({ first: 200, factor: 4, cap: 10_000 }, attempt + 1));
  }
}
