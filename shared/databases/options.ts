import * as z from 'zod';
import { flag, keys, text, wholeNumber } from '../options.js';
import { secretReference } from '../secrets/reference.js';
import { DATABASES } from './registry.js';

export const MAX_PARTITIONS = 1000;
export const DEFAULT_CONCURRENCY = 8;

/** An amount, and perhaps a unit from seconds to weeks. Each group after the first is a unit's letter. */
export const DURATION =
  /^(\d+(?:\.\d+)?) ?(?:(s)(?:ec(?:ond)?s?)?|(m)(?:in(?:ute)?s?)?|(h)(?:ours?)?|(d)(?:ays?)?|(w)(?:eeks?)?)?$/;

const positive = wholeNumber.pipe(z.number().min(1, 'expected 1 or more'));

/** What a connection sets, and a read's options may set again. */
const access = {
  /** What follows `jdbc:`, for validation and bundling when the URL is in a secret. */
  dialect: z.enum(DATABASES.flatMap(({ schemes }) => schemes)).optional(),
  user: secretReference.optional(),
  password: secretReference.optional(),
  /** As in the URL, which wins. */
  properties: z.record(z.string(), secretReference).optional(),
  /** The last three are what other JDBC readers call their native and ODBC engines. */
  engine: z.enum(['native', 'odbc', 'connectorx', 'adbc', 'fallback']).optional(),
  /** The name of the ODBC driver. A native read ignores it, so Spark's class names do no harm. */
  driver: z.string().optional(),
  session_init_statement: z.string().optional(),
  fetch_size: positive.optional(),
  query_timeout: wholeNumber.optional(),
  retries: wholeNumber.optional(),
};

export const jdbcConnection = keys({ type: z.literal('jdbc'), url: secretReference, ...access });
export type JdbcConnection = z.output<typeof jdbcConnection>;

const readOptions = keys({
  url: secretReference.optional(),
  ...access,
  dbtable: z.string().optional(),
  query: z.string().optional(),
  partition_column: z.string().optional(),
  lower_bound: text.optional(),
  upper_bound: text.optional(),
  num_partitions: positive.pipe(z.number().max(MAX_PARTITIONS)).optional(),
  predicates: z.union([z.string(), z.array(z.string()).min(1)], { error: 'expected conditions' }).optional(),
  max_concurrency: positive.optional(),
  fan_out: flag.optional(),
  push_down_predicate: flag.optional(),
  // YAML reads a bare `null` as no text at all.
  invalid_values: z
    .preprocess((value) => (value === null ? 'null' : value), z.enum(['error', 'null']))
    .optional(),
  cursor_column: z.string().optional(),
  cursor_start: text.optional(),
  cursor_name: text.optional(),
  /** Says that the database which set the cursor has a new address. The error that needs it gives the value. */
  cursor_moved_from: text.optional(),
  lag: text
    .pipe(
      z.string().trim().toLowerCase().regex(DURATION, 'expected a number, or a duration such as 5 minutes'),
    )
    .optional(),
});

const folded = (key: string): string => key.replaceAll('_', '').toLowerCase();
const SPELLINGS = new Map(Object.keys(readOptions.shape).map((key) => [folded(key), key]));

/** `partition_column`, `partitionColumn` and `partitioncolumn` are one option. */
export const jdbcReadOptions = z.preprocess(
  (options) =>
    Object.fromEntries(
      Object.entries(options ?? {}).map(([key, value]) => [SPELLINGS.get(folded(key)) ?? key, value]),
    ),
  readOptions,
);
export type JdbcOptions = z.output<typeof jdbcReadOptions>;

export function isJdbcUrl(text: unknown): boolean {
  return typeof text === 'string' && /^jdbc:/i.test(text);
}

export function usesOdbc({ engine }: Pick<JdbcOptions, 'engine'>): boolean {
  return engine === 'odbc' || engine === 'fallback';
}

/** A read's options with its connection and path folded in. A path is a URL, or else a table. */
export function withConnection(options: JdbcOptions, connection?: JdbcConnection, path = ''): JdbcOptions {
  const isUrl = isJdbcUrl(path) || (!connection && options.url === undefined);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return {
    ...connection,
    ...(path === '' ? {} : isUrl ? { url: path } : { dbtable: path }),
    ...Object.fromEntries(given),
    properties: { ...connection?.properties, ...options.properties },
  };
}
