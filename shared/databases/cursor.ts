// Incremental reads. The cursor is the highest value loaded, kept in the target's own commits.
import { digest } from '../digest.js';
import { Engine } from '../engine/engine.js';
import { losslessCast } from '../engine/lossless-cast.js';
import { cast, identifier, literal } from '../engine/quote.js';
import { type Relation, requireColumn, where } from '../engine/relation.js';
import { rowJsonSql } from '../engine/render.js';
import { ConfigurationError } from '../errors.js';
import { counted, quoted } from '../message-text.js';
import { formatType } from '../schema/ddl.js';
import { type Column, type DataType, isTemporal } from '../schema/types.js';
import { exactDigits } from '../schema/widen.js';
import type { Filter } from '../sql/filter.js';
import { DURATION } from './options.js';
import { type DatabaseSource, optionValue } from './source.js';
import {
  type CursorPosition,
  findCursor,
  NEW_CURSOR,
  type Resume,
  type StoredCursor,
} from './stored-cursor.js';

const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** The rows that one incremental read takes, as plain data. Values are text, instants in UTC. */
export interface CursorWindow extends Omit<CursorPosition, 'value'>, Omit<StoredCursor, 'version' | 'value'> {
  /** The stored cursor. Undefined on the first load. */
  last?: string | null;
  /** The lowest value to fetch. Unless it is `inclusive`, rows with that very value have been loaded before. */
  from?: { value: string; inclusive: boolean };
  merges?: boolean;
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

/** Where this read starts, from what its target has loaded. */
export async function openWindow(
  source: DatabaseSource,
  column: Column,
  { resume, filter }: { resume?: Resume; filter?: Filter },
): Promise<CursorWindow> {
  const { engine, options, log } = source;
  const { type } = cursorSql(column);
  const { stored, identity, ...position } = findCursor(source, column.name, { resume, filter });
  const merges = resume?.merges;
  if (type.kind === 'date' && options.lag === undefined && !merges)
    log.warn(`Cursor "${column.name}" is a date, so later rows of its last day are missed. Use mode upsert.`);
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
    ...position,
    ...identity,
    loads: stored?.loads ?? 0,
    last: stored?.value,
    edge: stored?.edge,
    from,
    merges,
  };
}

/** The window's lower end, for the database. Rows with the cursor's own value come too, since more may have been added. */
export function windowFilter({ column, from, last }: CursorWindow, type: DataType): Filter | undefined {
  if (!from) return last === null ? { type: 'IsNotNull', column: [column] } : undefined;
  if (type.kind === 'string') return undefined;
  const value = { type: isTemporal(type) ? 'string' : 'number', value: from.value } as const;
  return { type: 'GreaterThanOrEqual', column: [column], value };
}

/** The count and a digest of the rows that satisfy a condition. */
async function edgeOf(engine: Engine, rows: Relation, condition: string): Promise<string> {
  const [[count, sum] = []] = await engine.texts(
    `SELECT count(*), sum(hash(${rowJsonSql(rows.columns)})) FROM (${rows.sql}) WHERE ${condition}`,
  );
  return `${count}:${digest(sum).slice(0, 8)}`;
}

/** Whether the rows that have the cursor's own value are to be loaded again. That is so if they have changed, and the target merges. */
async function rereadsEdge(
  { engine, log }: DatabaseSource,
  fetched: Relation,
  condition: string,
  window: CursorWindow,
): Promise<boolean> {
  const { column, last, edge, merges = false } = window;
  const now = await edgeOf(engine, fetched, condition);
  const added = parseInt(now) - parseInt(edge ?? '');
  if (!merges && added > 0)
    log.warn(
      `${counted(added, 'row')} with ${column} = ${last} came after that value was loaded, and an append cannot tell such rows from the loaded ones. Use mode upsert with "keys" and "lag" to load them.`,
    );
  return merges && now !== edge;
}

/** The rows inside the window, and the cursor after them. */
export async function closeWindow(
  source: DatabaseSource,
  fetched: Relation,
  window: CursorWindow,
): Promise<{ relation: Relation; progress: CursorPosition }> {
  const { engine, log } = source;
  const { key, previous, formerKey, column, selection, database, overwritten, loads, last, from, ceiling } =
    window;
  const { sql, type } = cursorSql(requireColumn(fetched.columns, column, '"cursor_column"'));
  const valueSql = (text: string | null): string =>
    isTemporal(type) || text === null ? cast(literal(text), type) : text.replace(/[^\d.-]/g, '');
  const inclusive =
    from &&
    (from.inclusive || (await rereadsEdge(source, fetched, `${sql} = ${valueSql(from.value)}`, window)));
  const conditions = [
    from
      ? `${sql} ${inclusive ? '>=' : '>'} ${valueSql(from.value)}`
      : last === null
        ? `${sql} IS NOT NULL`
        : 'true',
    ceiling === undefined ? 'true' : `(${sql} <= ${valueSql(ceiling)} OR ${sql} IS NULL)`,
  ];
  const relation = where(fetched, conditions.join(' AND '));
  const highest = `greatest(max(${sql}), ${valueSql(last ?? null)})`;
  // A time without a zone can be up to 14 hours ahead of UTC.
  const isFuture = isTemporal(type) ? `${highest} > now() + INTERVAL 1 DAY` : 'false';
  const [[value = null, rows, dated, future] = []] = await engine.texts(
    `SELECT ${cursorText(highest, type)}, count(*), count(${sql}), ${isFuture} FROM (${relation.sql})`,
  );
  if (rows !== dated) {
    const some = counted(Number(rows) - Number(dated), 'row');
    log.warn(`Cursor "${column}" is NULL in ${some}. Only this first load reads such rows.`);
  }
  if (future === 'true')
    log.warn(
      `Cursor "${column}" is at ${value}, which is in the future, so no row before then will be loaded. Correct that row, and then ${NEW_CURSOR}.`,
    );
  const next: StoredCursor = {
    version: 1,
    column,
    value,
    selection,
    loads: loads + Number(rows !== '0'),
    database,
    overwritten,
    edge: value === null ? undefined : await edgeOf(engine, fetched, `${sql} = ${valueSql(value)}`),
  };
  return {
    relation: { ...relation, rows: Number(rows) },
    progress: { key, value: JSON.stringify(next), previous, formerKey },
  };
}
