// From the text that a database sent to typed columns. No value is rounded or dropped in silence.
import { failSql } from '../engine/engine-errors.js';
import type { Engine } from '../engine/engine.js';
import { cast, identifier, lambda, literal, typeSql } from '../engine/quote.js';
import { type Relation, project } from '../engine/relation.js';
import type { Logger } from '../log.js';
import { counted } from '../message-text.js';
import { formatType } from '../schema/ddl.js';
import { type DataType, INTEGER_BITS, MAX_PRECISION, STRING, decimal, mapScalars } from '../schema/types.js';
import type { SourceColumn } from './dialect.js';

const DATE = String.raw`\d{4}-\d\d-\d\d`;
const TIME = String.raw`${DATE}([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z| ?[+-]\d\d(:?\d\d)?)?)?`;
const NUMBER = String.raw`-?(\d+\.?\d*|\.\d+)`;

/** What the text of a dynamic column must look like, since the engine's casts round `2.5` and trim `1 x`. */
function shapeOf({ kind }: DataType): string | undefined {
  if (kind in INTEGER_BITS) return String.raw`-?\d+`;
  if (kind === 'date') return String.raw`${DATE}([T ]00:00(:00(\.0+)?)?)?`;
  if (kind === 'timestamp' || kind === 'timestamp_ntz') return TIME;
  return kind === 'decimal' ? NUMBER : undefined;
}

/** A scalar's value, or NULL if the type has no such value. */
function scalarSql(text: string, type: DataType, column: SourceColumn): string {
  const as = (name: string): string => `TRY_CAST(${text} AS ${name})`;
  const when = (condition: string, value: string): string => `CASE WHEN ${condition} THEN ${value} END`;
  // The engine would take "infinity", and overlook "BC".
  const finite = (value: string): string =>
    when(`NOT ends_with(${text}, 'y') AND NOT ends_with(${text}, 'C')`, value);
  const zoned = column.offsets === true || column.dynamic === true;
  // Casts to and from TIMESTAMPTZ go through a calendar library, at many times the cost.
  const values: Partial<Record<DataType['kind'], string>> = {
    string: text,
    binary: `unhex(ltrim(${text}, '\\x'))`,
    date: finite(as('DATE')),
    timestamp: finite(zoned ? as('TIMESTAMPTZ') : `make_timestamptz(epoch_us(${as('TIMESTAMP')}))`),
    timestamp_ntz: finite(zoned ? `make_timestamp(epoch_us(${as('TIMESTAMPTZ')}))` : as('TIMESTAMP')),
  };
  const value = values[type.kind] ?? as(typeSql(type));
  const shape = column.dynamic && shapeOf(type);
  return shape ? when(`regexp_full_match(${text}, ${literal(shape)})`, value) : value;
}

function refusal(text: string, type: DataType, { name }: SourceColumn): string {
  const advice =
    'Set "invalid_values" to null, give the column another type in "schema", or convert it in "query".';
  return failSql(
    literal(`Column "${name}" holds "`),
    `left(${text}, 80)`,
    literal(`", which is not a value of type ${formatType(type)}. ${advice}`),
  );
}

function valueSql(text: string, type: DataType, column: SourceColumn, strict: boolean): string {
  if (type.kind === 'string') return text;
  let value: string;
  if (type.kind === 'array') {
    const each = lambda(text, (item) => valueSql(item, type.element, column, strict));
    value = `list_transform(from_json(${text}, '["VARCHAR"]'), ${each})`;
    // In PostgreSQL any array can have more dimensions than its column declares.
    if (type.element.kind !== 'array') value = `CASE WHEN NOT starts_with(${text}, '[[') THEN ${value} END`;
  } else value = scalarSql(text, type, column);
  return strict
    ? `coalesce(${value}, CASE WHEN ${text} IS NOT NULL THEN ${refusal(text, type, column)} END)`
    : value;
}

/** How many values of a row's column have no counterpart in its type. */
function invalidSql(text: string, type: DataType, column: SourceColumn): string {
  const own = `CAST(${text} IS NOT NULL AND ${valueSql(text, type, column, false)} IS NULL AS INTEGER)`;
  if (type.kind !== 'array') return own;
  const each = lambda(text, (item) => invalidSql(item, type.element, column));
  return `greatest(${own}, list_sum(list_transform(from_json(${text}, '["VARCHAR"]'), ${each})))`;
}

/** One pass over the text, with an aggregate for each of these columns. */
async function survey(
  engine: Engine,
  text: Relation,
  columns: readonly SourceColumn[],
  aggregate: (value: string, column: SourceColumn) => string,
): Promise<number[]> {
  if (columns.length === 0) return [];
  const list = columns.map((column) => aggregate(identifier(column.name), column));
  const [row = []] = await engine.texts(`SELECT ${list.join(', ')} FROM (${text.sql})`);
  return row.map(Number);
}

/** Widens open decimals to the digits that their values have. */
async function widenDecimals(
  engine: Engine,
  log: Logger,
  text: Relation,
  columns: readonly SourceColumn[],
): Promise<SourceColumn[]> {
  const open = columns.filter((column) => column.open);
  const longest = (digits: (number: string) => string): Promise<number[]> =>
    survey(engine, text, open, (value, { type }) => {
      const length = (number: string): string => `length(${digits(number)})`;
      if (type.kind !== 'array') return `max(${length(value)})`;
      return `max(list_max(list_transform(regexp_extract_all(${value}, '[0-9.]+'), lambda n: ${length('n')})))`;
    });
  const wholes = await longest((number) => `regexp_extract(${number}, '^-?0*(\\d*)', 1)`);
  const scales = await longest((number) => `rtrim(split_part(${number}, '.', 2), '0')`);
  return columns.map((column) => {
    const [whole, scale] = [wholes[open.indexOf(column)], scales[open.indexOf(column)]];
    if (whole === undefined || scale === undefined) return column;
    if (whole + scale > MAX_PRECISION)
      log.warn(
        `Column "${column.name}" has numbers of more than ${MAX_PRECISION} digits, so it is read as text.`,
      );
    const fitting = (type: DataType): DataType => {
      if (type.kind !== 'decimal' || (scale <= type.scale && whole <= type.precision - type.scale))
        return type;
      if (whole + scale > MAX_PRECISION) return STRING;
      return decimal(MAX_PRECISION, Math.min(Math.max(scale, type.scale), MAX_PRECISION - whole));
    };
    return { ...column, type: mapScalars(column.type, fitting) };
  });
}

/** The typed rows. A value that its type lacks fails the query that meets it, or is NULL with a warning. */
export async function decode(
  { engine, log }: { engine: Engine; log: Logger },
  text: Relation,
  described: readonly SourceColumn[],
  strict: boolean,
): Promise<Relation> {
  const columns = await widenDecimals(engine, log, text, described);
  const warnOf = async (
    some: SourceColumn[],
    count: (value: string, column: SourceColumn) => string,
    fate: (column: SourceColumn) => string,
  ): Promise<void> => {
    const counts = await survey(engine, text, some, count);
    some.forEach((column, at) => {
      if (counts[at])
        log.warn(`Column "${column.name}" has ${counted(counts[at], 'value')} ${fate(column)}.`);
    });
  };
  await warnOf(
    columns.filter((column) => column.nanoseconds),
    (value) => `count_if(regexp_matches(${value}, '\\.\\d{6}0*[1-9]'))`,
    () => 'cut to microseconds, the finest that a table holds',
  );
  await warnOf(
    columns.filter((column) => !strict && column.type.kind !== 'string'),
    (value, column) => `sum(${invalidSql(value, column.type, column)})`,
    ({ type }) => `outside ${formatType(type)}, read as NULL`,
  );
  return project(
    text,
    columns.map((column) => ({
      name: column.name,
      type: column.type,
      sql: cast(valueSql(identifier(column.name), column.type, column, strict), column.type),
    })),
  );
}
