import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { ReadError, codeOf, messageOf } from '../../errors.js';
import { STRING, type ScalarKind } from '../../schema/types.js';
import {
  type Client,
  type ConnectOptions,
  type Dialect,
  type SourceColumn,
  type SqlStyle,
  type Table,
  emptySelect,
  setUp,
} from '../dialect.js';
import { loadDriver } from '../load-driver.js';
import { backticked, decimalColumn, literals, standardString } from '../sql-style.js';

const style: SqlStyle = {
  // In double quotes, a name that no column has would be taken for a string.
  name: backticked,
  literal: literals({
    string: standardString,
    date: standardString,
    timestamp: standardString,
    booleans: ['0', '1'],
  }),
  limit: 'LIMIT',
};

/** The usual names for types that SQLite lacks, then its own rules of affinity, in their order. */
const DECLARED: [RegExp, ScalarKind][] = [
  [/^BOOL(EAN)?$/, 'boolean'],
  [/^DATE$/, 'date'],
  [/^TIMESTAMP(TZ| WITH TIME ZONE)/, 'timestamp'],
  [/^(DATETIME|TIMESTAMP)/, 'timestamp_ntz'],
  [/(?<!PO)INT(?!ERVAL)/, 'long'],
  [/CHAR|CLOB|TEXT/, 'string'],
  [/BLOB/, 'binary'],
  [/REAL|FLOA|DOUB/, 'double'],
];

type Rows = (sql: string) => Iterable<unknown[]>;

/** An expression, or a column without a known type, has the type of its values. */
function observedKind(rows: Rows, { head, from }: Table, name: string): ScalarKind {
  const kind = `CASE WHEN typeof(${name}) = 'integer' AND ${name} NOT BETWEEN -9007199254740992 AND 9007199254740992 THEN 'large' ELSE typeof(${name}) END`;
  const seen = [...rows(`${head}SELECT DISTINCT ${kind} FROM ${from} WHERE ${name} IS NOT NULL`)].map(
    ([each]) => String(each),
  );
  const only = (...kinds: string[]): boolean => seen.every((each) => kinds.includes(each));
  if (seen.length === 0) return 'void';
  if (only('integer', 'large')) return 'long';
  if (only('integer', 'real')) return 'double';
  return seen.includes('blob') ? 'binary' : 'string';
}

function columnOf(column: string, declared: string, observe: (name: string) => ScalarKind): SourceColumn {
  const name = backticked(column);
  // Text comes as bytes: the driver would cut it at a NUL, and abort the process on invalid UTF-8.
  const select = `CASE typeof(${name}) WHEN 'text' THEN CAST(${name} AS BLOB) ELSE ${name} END`;
  const common = { name: column, select, dynamic: true, compares: 'none' } as const;
  const [number, precision, scale = 0] =
    /^(?:DECIMAL|NUMERIC|NUMBER)\b\s*(?:\(\s*(\d+)\s*(?:,\s*(\d+))?)?/.exec(declared) ?? [];
  if (number) return { ...common, ...decimalColumn(Number(precision), Number(scale)), open: true };
  const known = DECLARED.find(([pattern]) => pattern.test(declared))?.[1];
  const kind = known ?? observe(name);
  if (kind === 'binary') return { ...common, type: { kind }, select: `CAST(${name} AS BLOB)` };
  if (known === 'string')
    return { ...common, type: STRING, operand: `CAST(${name} AS TEXT)`, compares: 'equality' };
  // Times are text in many forms, which SQLite does not compare as times.
  return {
    ...common,
    type: { kind },
    compares: kind === 'long' ? 'all' : 'none',
    nanoseconds: kind.startsWith('timestamp'),
  };
}

async function connect({ database, properties, init, resolvePath }: ConnectOptions): Promise<Client> {
  const file = resolvePath(database);
  if (!existsSync(file))
    throw new ReadError(`There is no SQLite database at ${file}.`, { code: 'SOURCE_NOT_FOUND' });
  const Database = loadDriver<typeof import('libsql')>('libsql');
  const immutable = ['1', 'true'].includes(properties.immutable ?? '') ? '&immutable=1' : '';
  const connection = new Database(`${pathToFileURL(file).href}?mode=ro${immutable}`, {
    timeout: Number(properties.busy_timeout) || 5000,
  });
  function* rows(sql: string): Iterable<unknown[]> {
    for (const row of connection.prepare(sql).raw(true).safeIntegers(true).iterate())
      if (Array.isArray(row)) yield row;
  }
  const client: Client = {
    style,
    describe: async (table) =>
      connection
        .prepare(emptySelect(table))
        .columns()
        .map(({ name, type }) =>
          columnOf(name, type?.toUpperCase() ?? '', (quoted) => observedKind(rows, table, quoted)),
        ),
    async fetch(sql, spool) {
      const encoding = String([...rows('PRAGMA encoding')][0]?.[0]);
      const wide = encoding === 'UTF-8' ? undefined : new TextDecoder(encoding, { ignoreBOM: true });
      const narrowed = (cell: unknown, at: number): unknown =>
        cell instanceof Uint8Array && spool.columns[at]?.type.kind !== 'binary' ? wide?.decode(cell) : cell;
      for (const row of rows(sql)) spool.row(wide ? row.map(narrowed) : row);
    },
    async close() {
      // The file stays locked until the transaction ends, which closing leaves to the garbage collector.
      if (connection.inTransaction) connection.exec('ROLLBACK');
      connection.close();
    },
  };
  return setUp(client, async () => {
    for (const sql of [...init, 'PRAGMA query_only = ON', 'BEGIN']) connection.exec(sql);
  });
}

export const sqlite: Dialect = {
  properties: ['busy_timeout', 'immutable', 'mode'],
  serial: true,
  connect,
  classify(error) {
    if (/^no such table/.test(messageOf(error))) return 'missing';
    return codeOf(error)?.startsWith('SQLITE_BUSY') ? 'transient' : undefined;
  },
};
