import type { Dialect } from './dialect.js';

/** How a database splits SQL into tokens, where that differs from the standard. */
export interface Syntax {
  backticks?: boolean;
  brackets?: boolean;
  /** A backslash in a string may escape the next character. */
  backslashes?: boolean;
  /** `$tag$…$tag$` and `E'…'`. */
  dollarQuotes?: boolean;
  /** Oracle's `q'[…]'`. */
  alternativeQuotes?: boolean;
  nestedComments?: boolean;
  /** Matches the start of a comment that runs to the end of the line. By default, `--`. */
  lineComment?: RegExp;
  /** WITH must lead the statement; it cannot stand in a subquery. */
  leadingWith?: boolean;
  /** The words that a session setting starts with. */
  settings: RegExp;
}

/** What is known of a kind of database without loading its code. */
export interface Database {
  /** What follows `jdbc:`. */
  schemes: string[];
  /** The npm package of its driver. */
  driver: string;
  syntax: Syntax;
  load(): Promise<Dialect>;
}

const settings = /^SET /;

export const ODBC: Database = {
  schemes: ['odbc'],
  driver: 'odbc',
  syntax: { backticks: true, backslashes: true, settings: /^(SET|ALTER SESSION SET) / },
  load: async () => (await import('./dialects/odbc.js')).odbc,
};

export const DATABASES: readonly Database[] = [
  {
    schemes: ['postgresql', 'postgres'],
    driver: 'pg',
    syntax: { dollarQuotes: true, nestedComments: true, settings },
    load: async () => (await import('./dialects/postgres.js')).postgres,
  },
  {
    schemes: ['redshift'],
    driver: 'pg',
    syntax: { dollarQuotes: true, backslashes: true, settings },
    load: async () => (await import('./dialects/postgres.js')).redshift,
  },
  {
    schemes: ['mysql', 'mariadb'],
    driver: 'mysql2',
    syntax: { backticks: true, backslashes: true, lineComment: /^(#|--(\s|$))/, settings },
    load: async () => (await import('./dialects/mysql.js')).mysql,
  },
  {
    schemes: ['sqlite'],
    driver: 'libsql',
    syntax: {
      backticks: true,
      brackets: true,
      settings:
        /^PRAGMA (AUTOMATIC_INDEX|BUSY_TIMEOUT|CACHE_SIZE|CASE_SENSITIVE_LIKE|FOREIGN_KEYS|MMAP_SIZE|TEMP_STORE|THREADS) /,
    },
    load: async () => (await import('./dialects/sqlite.js')).sqlite,
  },
  {
    schemes: ['sqlserver'],
    driver: 'tedious',
    syntax: { brackets: true, nestedComments: true, leadingWith: true, settings },
    load: async () => (await import('./dialects/sqlserver.js')).sqlServer,
  },
  {
    schemes: ['oracle'],
    driver: 'oracledb',
    syntax: { alternativeQuotes: true, settings: /^(ALTER SESSION SET|SET ROLE) / },
    load: async () => (await import('./dialects/oracle.js')).oracle,
  },
  {
    schemes: ['clickhouse', 'ch'],
    driver: '@clickhouse/client',
    syntax: {
      backticks: true,
      backslashes: true,
      nestedComments: true,
      lineComment: /^(--|#[ !])/,
      settings,
    },
    load: async () => (await import('./dialects/clickhouse.js')).clickHouse,
  },
  {
    schemes: ['snowflake'],
    driver: 'snowflake-sdk',
    syntax: {
      dollarQuotes: true,
      backslashes: true,
      lineComment: /^(--|\/\/)/,
      settings: /^(ALTER SESSION (UN)?SET|SET|USE) /,
    },
    load: async () => (await import('./dialects/snowflake.js')).snowflake,
  },
  ODBC,
];

export function schemeOf(url: string): string | undefined {
  return /^jdbc:(\w+):/i.exec(url)?.[1]?.toLowerCase();
}

/** The kind of database that a URL names, if it has a dialect here. */
export function databaseOf(url: string): Database | undefined {
  return DATABASES.find(({ schemes }) => schemes.includes(schemeOf(url) ?? ''));
}
