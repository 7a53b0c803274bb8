import { ConfigurationError, messageOf } from '../errors.js';
import type { Problem } from '../options.js';
import { type Token, paramNames } from '../sql/tokens.js';
import { type GuardedTable, guardPredicates, guardQuery, guardSettings, guardTable } from './guard.js';
import { type JdbcOptions, MAX_PARTITIONS, usesOdbc } from './options.js';
import { DATABASES, type Database, ODBC, databaseOf, schemeOf } from './registry.js';

/** The kind of database that a URL names. With ODBC, it may be one that has no dialect here. */
export function requireDatabase(url: string, options: JdbcOptions): Database {
  const database = databaseOf(url) ?? (usesOdbc(options) ? ODBC : undefined);
  if (database) return database;
  const known = DATABASES.map(({ schemes }) => schemes[0]).join(', ');
  const scheme = schemeOf(url);
  throw new ConfigurationError(
    scheme === undefined
      ? 'The JDBC URL must start with "jdbc:" and the database, as in jdbc:postgresql://host/db.'
      : `There is no driver for jdbc:${scheme}. Choose from: ${known}. For another database, set "engine" to odbc.`,
    { code: 'JDBC_URL_INVALID' },
  );
}

/** Users' SQL in a read's options, guarded. */
export interface GuardedSql {
  table: GuardedTable;
  predicates?: Token[][];
  init: string[];
}

export function guardSql(options: JdbcOptions, { syntax }: Database): GuardedSql {
  const { dbtable = '', query, session_init_statement: init = '' } = options;
  const predicates =
    options.predicates === undefined ? undefined : guardPredicates(options.predicates, syntax);
  if (predicates && predicates.length > MAX_PARTITIONS)
    throw new ConfigurationError(`There can be at most ${MAX_PARTITIONS} predicates.`);
  const table = query === undefined ? guardTable(dbtable, syntax) : guardQuery(query, syntax);
  return { table, predicates, init: guardSettings(init, syntax) };
}

/** The parameter that an option's whole value names, as in `lower_bound: $start`. */
export function paramOf(value: string | undefined): string | undefined {
  return /^\$([A-Za-z_]\w*)$/.exec(value ?? '')?.[1];
}

export function sqlParams({ table, predicates = [] }: GuardedSql): string[] {
  return paramNames([...table.head, ...table.from, ...predicates.flat()]);
}

/** What is wrong with the options taken together. */
export function combinationProblems(options: JdbcOptions): Problem[] {
  const has = (key: keyof JdbcOptions): boolean => options[key] !== undefined;
  const needs = (key: keyof JdbcOptions, other: keyof JdbcOptions): [boolean, string, string] => [
    has(key) && !has(other),
    key,
    `"${key}" needs "${other}".`,
  ];
  const rules: [boolean, string, string][] = [
    [!has('url'), 'url', 'name a jdbc connection, or give a JDBC URL.'],
    [!has('dbtable') && !has('query'), 'dbtable', 'either "dbtable" or "query" is required.'],
    [has('dbtable') && has('query'), 'query', 'give "dbtable" or "query", not both.'],
    [
      has('predicates') && has('partition_column'),
      'predicates',
      'give "predicates" or "partition_column", not both.',
    ],
    needs('partition_column', 'num_partitions'),
    needs('lower_bound', 'partition_column'),
    needs('upper_bound', 'partition_column'),
    needs('lag', 'cursor_column'),
    needs('cursor_start', 'cursor_column'),
    needs('cursor_name', 'cursor_column'),
    [
      options.fan_out === true && !has('predicates') && !has('partition_column'),
      'fan_out',
      '"fan_out" needs "partition_column" or "predicates".',
    ],
  ];
  return rules.filter(([broken]) => broken).map(([, key, message]) => ({ path: [key], message }));
}

/** Checks a read without any request. Its SQL is checked if `url` shows the kind of database. */
export function reviewOptions(
  options: JdbcOptions,
  url: string | undefined,
): { problems: Problem[]; params: string[] } {
  const problems = combinationProblems(options);
  const { lower_bound, upper_bound, cursor_start, cursor_name } = options;
  const params = [lower_bound, upper_bound, cursor_start, cursor_name].flatMap(
    (value) => paramOf(value) ?? [],
  );
  try {
    if (problems.length === 0 && url !== undefined)
      params.push(...sqlParams(guardSql(options, requireDatabase(url, options))));
  } catch (error) {
    problems.push({ path: [], message: messageOf(error) });
  }
  return { problems, params };
}
