// Turns a read into the queries that fetch it.
import { type Relation, requireColumn } from '../engine/relation.js';
import { textSql } from '../engine/render.js';
import { ConfigurationError, DataValidationError } from '../errors.js';
import { quoted } from '../message-text.js';
import { formatType, sameType } from '../schema/ddl.js';
import { type Column, findColumn, isNumeric, isTemporal, repeatedName, STRING } from '../schema/types.js';
import { type Filter, filterColumns } from '../sql/filter.js';
import { literalType } from '../sql/params.js';
import { joinTokens, paramNames, type Token } from '../sql/tokens.js';
import { cursorSql, cursorText, type CursorWindow, openWindow, windowFilter } from './cursor.js';
import { decode } from './decode.js';
import type { Client, SourceColumn, Table } from './dialect.js';
import { concurrencyOf, type Partitions, selectSql, spoolQuery } from './fetch.js';
import { disjointConditions, positionOf, rangeConditions, requirePosition } from './partitions.js';
import { exactValue, pushFilter } from './pushdown.js';
import { type DatabaseSource, optionValue, requireParam } from './source.js';
import { spooledText } from './spool.js';
import type { Resume } from './stored-cursor.js';

/** What the caller will do with the rows, so that fewer need fetching. */
export interface Wanted {
  schema?: Column[];
  /** The columns of the table that the rows go straight into. */
  hints?: Column[];
  columns?: string[];
  filter?: Filter;
  limit?: number;
  resume?: Resume;
}

/** Plain JSON with no secret in it, from which any process can fetch a partition. */
export interface ReadPlan extends Partitions {
  window?: CursorWindow;
}

/** Users' SQL with each parameter as a literal of the database: COPY and most cursors take no bound values. */
async function withValues(
  source: DatabaseSource,
  { style }: Client,
  tokens: readonly Token[],
): Promise<string> {
  const values = new Map<string, string>();
  for (const name of paramNames(tokens)) {
    const param = requireParam(source, name);
    const type = literalType(param);
    const value = isTemporal(type) ? await exactValue(source.engine, param, type) : param.value;
    const sql = value === undefined ? undefined : style.literal(value, type);
    if (sql === undefined)
      throw new ConfigurationError(
        `Parameter "${name}" is ${quoted(param.value)}, which the database cannot take.`,
      );
    values.set(name, ` ${sql} `);
  }
  return joinTokens(tokens, (name) => values.get(name) ?? '');
}

/** A column under the read's `schema`. Filters then mean the declared type, so none is pushed. */
function declared(column: SourceColumn, schema: readonly Column[] = []): SourceColumn {
  const type = findColumn(schema, column.name)?.type;
  if (!type || sameType(type, column.type)) return column;
  const own = { ...column, compares: 'none' } as const;
  if (column.type.kind === 'array' && type.kind === 'string')
    return { name: column.name, type, select: column.selectText ?? column.select, compares: 'none' };
  if (column.type.kind === 'binary' || column.type.kind === 'array') return own;
  if (column.dynamic && isTemporal(type)) return { ...own, type, open: false, nanoseconds: true };
  // Text can hold "infinity" and "NaN", and the caller's cast from text loses nothing.
  const asText = type.kind === 'string' || (column.dynamic && column.type.kind !== 'double') || column.open;
  return asText ? { ...own, type: STRING, open: false, nanoseconds: false } : own;
}

function sourceColumn(columns: readonly SourceColumn[], name: string, usedBy: string): SourceColumn {
  return { compares: 'none', ...requireColumn(columns, name, usedBy) };
}

function fetchedColumns(
  all: SourceColumn[],
  { schema, columns, filter }: Wanted,
  cursor?: string,
): SourceColumn[] {
  const asked = schema?.map(({ name }) => name) ?? columns;
  if (!asked) return all;
  const needed = new Set([
    ...asked.map((name) => requireColumn(all, name, schema ? '"schema"' : '"columns"')),
    ...[...(filter ? filterColumns(filter) : []).flat(), cursor ?? ''].map((name) => findColumn(all, name)),
  ]);
  return all.filter((column) => needed.has(column));
}

interface Planning {
  source: DatabaseSource;
  client: Client;
  table: Table;
  conditions: string[];
}

/** A column's lowest or highest value, as a relation of one row. */
async function extreme(
  { source, client, table, conditions }: Planning,
  aggregate: 'min' | 'max',
  column: SourceColumn,
  strict: boolean,
): Promise<Relation> {
  const name = client.style.name(column.name);
  const filter = conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '';
  const inner = `SELECT ${aggregate}(${name}) AS lakestep_bound FROM ${table.from}${filter}`;
  const from = `(SELECT lakestep_bound AS ${name} FROM (${inner}) lakestep_inner) lakestep_outer`;
  const spool = await spoolQuery(source, client, selectSql(client.style, { ...table, from }, [column]), [
    column,
  ]);
  const log = { ...source.log, warn: source.log.debug };
  return decode({ engine: source.engine, log }, spooledText([spool], [column]), [column], strict);
}

async function boundOf(
  planning: Planning,
  column: SourceColumn,
  aggregate: 'min' | 'max',
): Promise<bigint | undefined> {
  const { source } = planning;
  const option = aggregate === 'min' ? 'lower_bound' : 'upper_bound';
  const given = optionValue(source, source.options[option]);
  if (given !== undefined) return requirePosition(option, given, column);
  const { sql, columns } = await extreme(planning, aggregate, column, false);
  const text = textSql('bound', columns[0]?.type ?? STRING);
  const [[found] = []] = await source.engine.texts(`SELECT ${text} FROM (${sql}) found(bound)`);
  return found ? positionOf(found, column.type) : undefined;
}

async function partitionConditions(planning: Planning, columns: readonly SourceColumn[]): Promise<string[]> {
  const { source, client } = planning;
  const { partition_column: name, num_partitions: count = 1, lower_bound, upper_bound } = source.options;
  const predicates: string[] = [];
  for (const tokens of source.sql.predicates ?? []) predicates.push(await withValues(source, client, tokens));
  if (name === undefined) return disjointConditions(predicates);
  const column = sourceColumn(columns, name, '"partition_column"');
  if (!isNumeric(column.type) && !isTemporal(column.type)) {
    throw new ConfigurationError(
      `"partition_column" must hold numbers, dates or times, but "${column.name}" is ${formatType(column.type)}. Use "predicates".`,
    );
  }
  if (count === 1) return [];
  const [lower, upper] = [await boundOf(planning, column, 'min'), await boundOf(planning, column, 'max')];
  if (lower === undefined || upper === undefined) return [];
  if (lower <= upper) return rangeConditions(column, client.style, [lower, upper], count);
  if (lower_bound === undefined || upper_bound === undefined) return [];
  throw new ConfigurationError('"lower_bound" is above "upper_bound".');
}

async function ceilingOf(planning: Planning, column: SourceColumn): Promise<string | null> {
  const found = await extreme(planning, 'max', column, true);
  const { sql, type } = cursorSql(found.columns[0] ?? column);
  return (
    (await planning.source.engine.texts(`SELECT ${cursorText(sql, type)} FROM (${found.sql})`))[0]?.[0] ??
    null
  );
}

/** `apart` says that the partitions will be fetched by other processes, after this session has ended. */
export async function planRead(
  source: DatabaseSource,
  client: Client,
  wanted: Wanted,
  apart: boolean,
): Promise<ReadPlan> {
  const { engine, options, sql, strict } = source;
  const table = {
    head: await withValues(source, client, sql.table.head),
    from: await withValues(source, client, sql.table.from),
  };
  const described = await client.describe(table);
  const twice = repeatedName(described.map(({ name }) => name));
  if (twice !== undefined)
    throw new DataValidationError(
      `The result has two columns named "${twice}". Give one another name in "query".`,
    );
  // A cursor that is a number stays one; the caller gives it its declared type.
  const counter = findColumn(described, options.cursor_column ?? '');
  const all = described.map((column) => {
    // A column that holds no value now may hold one by the time its partition is fetched.
    if (apart && column.type.kind === 'void') return { ...column, type: STRING };
    return column === counter && isNumeric(column.type) ? column : declared(column, wanted.schema);
  });
  const cursor =
    options.cursor_column === undefined
      ? undefined
      : sourceColumn(all, options.cursor_column, '"cursor_column"');
  const window = cursor && (await openWindow(source, cursor, wanted));

  const conditions: string[] = [];
  const filters = [
    options.push_down_predicate === false ? undefined : wanted.filter,
    cursor && window && windowFilter(window, cursor.type),
  ];
  for (const filter of filters) {
    const pushed =
      filter && (await pushFilter(filter, { engine, style: client.style, columns: all, sameNulls: strict }));
    if (pushed) conditions.push(pushed);
  }
  const planning = { source, client, table, conditions };
  const limit = wanted.filter || window ? undefined : wanted.limit;
  const partitions = await partitionConditions(planning, [
    ...all.filter(({ type }) => isTemporal(type)),
    ...described,
  ]);
  const oneMoment =
    !apart && (concurrencyOf(source, partitions.length) <= 1 || client.shareSnapshot !== undefined);
  if (cursor && window && !oneMoment) window.ceiling = await ceilingOf(planning, cursor);

  const columns = fetchedColumns(all, wanted, cursor?.name);
  const queries = (partitions.length > 0 ? partitions.map((each) => [each]) : [[]]).map((own) =>
    selectSql(client.style, table, columns, { conditions: [...conditions, ...own], limit }),
  );
  return { columns, queries, window };
}
