// SQL that prints values exactly. No number or time passes through a JavaScript value on its way out.
import { type Column, type DataType, isNested, isNumeric } from '../schema/types.js';
import { identifier, lambda, literal, structField } from './quote.js';

/** A value as text: ISO 8601 times with `Z` on instants, base64 for binary, JSON for nested values. */
export function textSql(value: string, type: DataType): string {
  const plain = `CAST(${value} AS VARCHAR)`;
  const iso = (time: string): string => `regexp_replace(CAST(${time} AS VARCHAR), ' (\\d\\d:)', 'T\\1')`;
  if (isNested(type)) return `CASE WHEN ${value} IS NOT NULL THEN ${jsonSql(value, type)} END`;
  switch (type.kind) {
    case 'string':
      return value;
    case 'float':
    case 'double':
      return `CASE WHEN isfinite(${value}) THEN ${plain} WHEN isnan(${value}) THEN 'NaN' WHEN ${value} > 0 THEN 'Infinity' WHEN ${value} < 0 THEN '-Infinity' END`;
    case 'decimal':
      // The engine prints no zero before the point when the type has no room for one.
      return type.precision === type.scale ? `regexp_replace(${plain}, '^(-?)\\.', '\\10.')` : plain;
    case 'binary':
      return `to_base64(${value})`;
    case 'timestamp':
      return `CASE WHEN isfinite(${value}) THEN ${iso(`make_timestamp(epoch_us(${value}))`)} || 'Z' ELSE ${plain} END`;
    case 'timestamp_ntz':
      return iso(value);
    case 'variant':
      return `CASE WHEN ${value} IS NOT NULL THEN CAST(CAST(${value} AS JSON) AS VARCHAR) END`;
    case 'engine':
      return type.storedAs.kind === 'timestamp_ntz' ? iso(value) : plain;
    default:
      return plain;
  }
}

function jsonString(text: string): string {
  return `CAST(to_json(${text}) AS VARCHAR)`;
}

function joined(list: string, item: (element: string) => string): string {
  // Not array_to_string: that macro uses its list twice, so each level of nesting would double the work.
  return `coalesce(list_aggregate(list_transform(${list}, ${lambda(list, item)}), 'string_agg', ','), '')`;
}

function objectSql(columns: readonly Column[], valueOf: (name: string) => string): string {
  const members = columns.flatMap(({ name, type }, at) => [
    literal(`${at === 0 ? '' : ','}${JSON.stringify(name)}:`),
    jsonSql(valueOf(name), type),
  ]);
  return `concat(${["'{'", ...members, "'}'"].join(', ')})`;
}

function presentJsonSql(value: string, type: DataType): string {
  switch (type.kind) {
    case 'array':
      return `concat('[', ${joined(value, (item) => jsonSql(item, type.element))}, ']')`;
    case 'map': {
      const member = (entry: string): string =>
        `${jsonString(textSql(structField(entry, 'key'), type.key))} || ':' || ${jsonSql(structField(entry, 'value'), type.value)}`;
      return `concat('{', ${joined(`map_entries(${value})`, member)}, '}')`;
    }
    case 'struct':
      return objectSql(type.fields, (name) => structField(value, name));
    case 'float':
    case 'double':
      return `CASE WHEN isfinite(${value}) THEN CAST(${value} AS VARCHAR) ELSE ${jsonString(textSql(value, type))} END`;
    default: {
      const stored = type.kind === 'engine' ? type.storedAs : type;
      const bare = isNumeric(stored) || stored.kind === 'boolean' || stored.kind === 'variant';
      return bare ? textSql(value, type) : jsonString(textSql(value, type));
    }
  }
}

/** A value as JSON text, numbers with all their digits. NULL gives the text `null`. */
export function jsonSql(value: string, type: DataType): string {
  return type.kind === 'void'
    ? "'null'"
    : `CASE WHEN ${value} IS NULL THEN 'null' ELSE ${presentJsonSql(value, type)} END`;
}

/** A whole row as one JSON object. */
export function rowJsonSql(columns: readonly Column[]): string {
  return objectSql(columns, identifier);
}
