// Incremental reads. The cursor is the highest value loaded, kept in the target's own commits.
import * as z from 'zod';
import { digest } from '../digest.js';
import { losslessCast } from '../engine/lossless-cast.js';
import { cast, identifier, literal } from '../engine/quote.js';
import { type Relation, requireColumn, where } from '../engine/relation.js';
import { ConfigurationError } from '../errors.js';
import { counted, quoted } from '../message-text.js';
import { formatType } from '../schema/ddl.js';
import { type Column, type DataType, isTemporal } from '../schema/types.js';
import { exactDigits } from '../schema/widen.js';
import type { Filter } from '../sql/filter.js';
import { joinTokens } from '../sql/tokens.js';
import { sqlParams } from './check.js';
import { DURATION } from './options.js';
import { type DatabaseSource, optionValue } from './source.js';

const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

const storedCursor = z.object({
  version: z.literal(1),
  column: z.string(),
  /** Null after a load in which no row had a value. */
  value: z.string().nullable(),
  /** A digest of the table or query, the filter, and the parameters in the SQL. */
  selection: z.string(),
  /** Counts the loads that had rows, so that of two at once only one commits, even if neither moves the value. */
  loads: z.int(),
});

/** What the target of an incremental read holds. */
export interface Resume {
  /** The pipeline's node that reads. Without one, a cursor goes by database and table. */
  owner?: string;
  state: Readonly<Record<string, string>>;
}

/** An entry for the target's state, to commit with the rows if the target still holds `previous`. */
export interface CursorPosition {
  key: string;
  value: string;
  previous?: string;
}

/** The rows that one incremental read takes, as plain data. Values are text, instants in UTC. */
export interface CursorWindow extends Omit<CursorPosition, 'value'> {
  column: string;
  selection: string;
  loads: number;
  /** The stored cursor. Undefined on the first load. */
  last?: string | null;
  from?: { value: string; inclusive: boolean };
  /** Where partitions see different moments, all stop at the highest value that was there before the first. */
  ceiling?: string | null;
}

/** A cursor column in the type by which it is compared. Text must hold ISO 8601 times, as is usual in SQLite. */
export function cursorSql({ name, type }: Column): { sql: string; type: DataType } {
  if (isTemporal(type) || exactDigits(type)) return { sql: identifier(name), type };
  const instant: DataType = { kind: 'timestamp' };
  if (type.kind === 'string')
    return { sql: losslessCast(identifier(name), type, instant, name), type: instant };
  throw new ConfigurationError(
    `"cursor_column" must hold whole numbers, decimals, dates or times, but "${name}" is ${formatType(type)}.`,
  );
}

/** A cursor value as text, with no trailing zeros, so that it stays the same if an open decimal widens. */
export function cursorText(sql: string, type: DataType): string {
  const text = `CAST(${type.kind === 'timestamp' ? `CAST(${sql} AS TIMESTAMP)` : sql} AS VARCHAR)`;
  return `regexp_replace(${text}, '\\.0*$|(\\.\\d*[1-9])0+$', '\\1')`;
}

function laggedSql(last: string, lag: string, type: DataType): string {
  const [, amount = '', ...units] = DURATION.exec(lag) ?? [];
  const unit = Object.entries(SECONDS).find(([letter]) => units.includes(letter))?.[1];
  if (unit !== undefined && !isTemporal(type)) {
    throw new ConfigurationError(`"lag" is ${quoted(lag)}, but must be a number, since the cursor is one.`);
  }
  if (!isTemporal(type)) return cursorText(`${last} - ${amount}`, type);
  const micros = Math.round(Number(amount) * (unit ?? (type.kind === 'date' ? SECONDS.d : 1)) * 1e6);
  return cursorText(cast(`CAST(${last} AS TIMESTAMP) - to_microseconds(${micros})`, type), type);
}

function tableText({ sql: { table } }: DatabaseSource): string {
  return joinTokens([...table.head, ...table.from]);
}

function keyOf(source: DatabaseSource, resume: Resume | undefined): string {
  const { access, options } = source;
  const { databasename, db, currentschema, schema } = access.properties;
  const file = access.scheme === 'sqlite' ? source.resolvePath(access.database) : access.label;
  const automatic =
    resume?.owner ?? digest(file, databasename ?? db, currentschema ?? schema, tableText(source));
  return `cursor/${optionValue(source, options.cursor_name) ?? automatic}`;
}

/** Where this read starts, from what its target has loaded. */
export async function openWindow(
  source: DatabaseSource,
  column: Column,
  { resume, filter }: { resume?: Resume; filter?: Filter },
): Promise<CursorWindow> {
  const { engine, options, params, log } = source;
  const { type } = cursorSql(column);
  const key = keyOf(source, resume);
  const previous = resume?.state[key];
  const stored = previous === undefined ? undefined : storedCursor.safeParse(JSON.parse(previous)).data;
  const selection = digest(
    tableText(source),
    filter,
    sqlParams(source.sql).map((name) => params[name]),
  );
  if (previous !== undefined && !stored)
    throw new ConfigurationError(`The target's ${key} needs a newer lakestep.`);
  if (stored && stored.column.toLowerCase() !== column.name.toLowerCase()) {
    throw new ConfigurationError(
      `The target's cursor is on column "${stored.column}", not "${column.name}". To start a new one, set "cursor_name" and "cursor_start".`,
    );
  }
  if (stored && stored.selection !== selection && options.cursor_name === undefined) {
    throw new ConfigurationError(
      `The table, query, filter or parameters differ from those of the last load, so its cursor could skip rows. To go on from it, set "cursor_name" to ${key.replace('cursor/', '')}; any other name starts a new cursor.`,
    );
  }
  if (type.kind === 'date' && options.lag === undefined)
    log.warn(
      `Cursor "${column.name}" is a date, so later rows of its last day are missed. Set "lag" and use mode upsert.`,
    );
  const start = optionValue(source, options.cursor_start);
  const last = stored?.value ?? null;
  const lagged =
    options.lag === undefined ? literal(last) : laggedSql(cast(literal(last), type), options.lag, type);
  const first = cursorText(`TRY_${cast(literal(start ?? null), type)}`, type);
  const [[resumed, started] = []] = await engine.texts(`SELECT ${lagged}, ${first}`);
  if (start !== undefined && !started)
    throw new ConfigurationError(
      `"cursor_start" is ${quoted(start)}, which is not a value of type ${formatType(type)}.`,
    );
  const value = resumed ?? started;
  const from = value ? { value, inclusive: !resumed || options.lag !== undefined } : undefined;
  return {
    key,
    previous,
    column: column.name,
    selection,
    loads: stored?.loads ?? 0,
    last: stored?.value,
    from,
  };
}

/** The window's lower end, for the database. */
export function windowFilter({ column, from, last }: CursorWindow, type: DataType): Filter | undefined {
  if (!from) return last === null ? { type: 'IsNotNull', column: [column] } : undefined;
  if (type.kind === 'string') return undefined;
  const value = { type: isTemporal(type) ? 'string' : 'number', value: from.value } as const;
  return { type: from.inclusive ? 'GreaterThanOrEqual' : 'GreaterThan', column: [column], value };
}

/** The rows inside the window, and the cursor after them. */
export async function closeWindow(
  { engine, log }: DatabaseSource,
  fetched: Relation,
  { key, previous, column, selection, loads, last, from, ceiling }: CursorWindow,
): Promise<{ relation: Relation; progress: CursorPosition }> {
  const { sql, type } = cursorSql(requireColumn(fetched.columns, column, '"cursor_column"'));
  const valueSql = (text: string | null): string =>
    isTemporal(type) || text === null ? cast(literal(text), type) : text.replace(/[^\d.-]/g, '');
  const conditions = [
    from
      ? `${sql} ${from.inclusive ? '>=' : '>'} ${valueSql(from.value)}`
      : last === null
        ? `${sql} IS NOT NULL`
        : 'true',
    ceiling === undefined ? 'true' : `(${sql} <= ${valueSql(ceiling)} OR ${sql} IS NULL)`,
  ];
  const relation = where(fetched, conditions.join(' AND '));
  const highest = cursorText(`greatest(max(${sql}), ${valueSql(last ?? null)})`, type);
  const [[value = null, rows, dated] = []] = await engine.texts(
    `SELECT ${highest}, count(*), count(${sql}) FROM (${relation.sql})`,
  );
  if (rows !== dated) {
    const some = counted(Number(rows) - Number(dated), 'row');
    log.warn(`Cursor "${column}" is NULL in ${some}. Only this first load reads such rows.`);
  }
  const next: z.output<typeof storedCursor> = {
    version: 1,
    column,
    value,
    selection,
    loads: loads + Number(rows !== '0'),
  };
  return {
    relation: { ...relation, rows: Number(rows) },
    progress: { key, value: JSON.stringify(next), previous },
  };
}
