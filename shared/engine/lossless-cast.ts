import { DataValidationError } from '../errors.js';
import { formatType, sameType } from '../schema/ddl.js';
import {
  type Column,
  type DataType,
  findColumn,
  INTEGER_BITS,
  isNested,
  isNumeric,
  isTemporal,
  repeatedName,
  storable,
} from '../schema/types.js';
import { exactDigits, isFloating } from '../schema/widen.js';
import { failSql } from './engine-errors.js';
import { cast, identifier, lambda, literal, structField, typeSql } from './quote.js';
import { project, type Relation } from './relation.js';
import { textSql } from './render.js';

const ZONELESS = String.raw`\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d{1,6}0*)?)?`;
const ZONE = String.raw`(Z|[+-]\d\d(:?\d\d)?)?`;

/** Whether every value of `from` is also a value of `to`. */
export function alwaysFits(from: DataType, to: DataType): boolean {
  const [fromBits, toBits] = [INTEGER_BITS[from.kind], INTEGER_BITS[to.kind]];
  if (fromBits && toBits) return fromBits <= toBits;
  if (to.kind === 'double') return from.kind === 'float' || (fromBits ?? 64) <= 32;
  const [source, target] = [exactDigits(from), exactDigits(to)];
  if (source && target && to.kind === 'decimal')
    return source.whole <= target.whole && source.scale <= target.scale;
  if (to.kind === 'variant' || to.kind === 'engine') return true;
  // Times without a zone are read as UTC, which is the engine's zone.
  return from.kind !== 'engine' && isTemporal(from) && isTemporal(to) && to.kind !== 'date';
}

/** The value in the new type, and the condition under which that lost nothing. */
function attempt(value: string, from: DataType, to: DataType): { converted: string; exact: string } {
  const tried = (sql: string, type: DataType): string => `TRY_CAST(${sql} AS ${typeSql(type)})`;
  const viaText = (sql: string, type: DataType): string => tried(`CAST(${sql} AS VARCHAR)`, type);
  const direct = tried(value, to);
  const source = from.kind === 'engine' ? from.storedAs : from;

  if (source.kind === 'string') {
    const text = `CAST(${value} AS VARCHAR)`;
    if (to.kind === 'binary') return { converted: `encode(${text})`, exact: 'true' };
    const converted = tried(text, to);
    if (to.kind === 'boolean') return { converted, exact: `lower(${text}) IN ('true', 'false')` };
    if (to.kind === 'timestamp' || to.kind === 'timestamp_ntz') {
      const pattern = literal(ZONELESS + (to.kind === 'timestamp' ? ZONE : ''));
      return { converted, exact: `regexp_full_match(${text}, ${pattern}) AND ${converted} IS NOT NULL` };
    }
    const trimmed = (sql: string): string => `regexp_replace(${sql}, '\\.0*$|(\\.\\d*[1-9])0+$', '\\1')`;
    return { converted, exact: `${trimmed(textSql(converted, to))} = ${trimmed(text)}` };
  }
  const numberLike = (type: DataType): boolean => isNumeric(type) || type.kind === 'boolean';
  if (!(numberLike(source) && numberLike(to)) && !(isTemporal(source) && isTemporal(to))) {
    return { converted: cast('NULL', to), exact: 'false' };
  }
  if ((isFloating(from) && to.kind === 'decimal') || (from.kind === 'decimal' && isFloating(to))) {
    // Through the shortest text that identifies the float: 0.1 is 0.1, not 0.1000000000000000055.
    const converted = viaText(value, to);
    return { converted, exact: `${viaText(converted, from)} = ${value}` };
  }
  const back = `${tried(direct, from)} = ${value}`;
  return {
    converted: direct,
    exact: isFloating(from) && isFloating(to) ? `${back} OR ${viaText(direct, from)} = ${value}` : back,
  };
}

/** Bytes as the UTF-8 text that they are. The engine's own cast would spell `é` as `\xC3\xA9`. */
function decodedSql(value: string, column: string): string {
  const failure = failSql(
    literal(`Column "${column}": the bytes `),
    `left(hex(${value}), 80)`,
    literal(' are not UTF-8 text. Keep the column BINARY, or apply hex() or base64() in a transform.'),
  );
  // `try` takes no argument that can fail by design, so the value is bound to a name first.
  const each = lambda(value, (bytes) => `try(decode(${bytes}))`);
  return `CASE WHEN ${value} IS NOT NULL THEN coalesce(list_transform([${value}], ${each})[1], ${failure}) END`;
}

function mismatch(message: string, column: string): DataValidationError {
  return new DataValidationError(message, { code: 'SCHEMA_MISMATCH', context: { column } });
}

/** Says what to do about a value of this column that does not fit. */
export type MisfitAdvice = (column: string, from: DataType, to: DataType) => string;

const declareAnother: MisfitAdvice = () => "Cast it in a transform, or change the column's type.";

/** A value that is not nested, in the type `to`, and the condition under which that lost nothing. */
export function tryCast(value: string, from: DataType, to: DataType): { converted: string; exact: string } {
  if (from.kind === 'void' || sameType(from, to) || alwaysFits(from, to))
    return { converted: cast(from.kind === 'void' ? 'NULL' : value, to), exact: 'true' };
  if (isNested(from) || isNested(to)) return { converted: cast('NULL', to), exact: 'false' };
  if (to.kind === 'string' && from.kind !== 'binary')
    return { converted: textSql(value, from), exact: 'true' };
  return attempt(value, from, to);
}

/** SQL that gives `value` the type `to`, and fails the query, naming column and value, if that loses anything. */
export function losslessCast(
  value: string,
  from: DataType,
  to: DataType,
  column: string,
  advice = declareAnother,
): string {
  if (from.kind === 'void') return cast('NULL', to);
  if (sameType(from, to)) return value;
  if (from.kind === 'array' && to.kind === 'array') {
    const each = lambda(value, (item) => losslessCast(item, from.element, to.element, column, advice));
    return cast(`list_transform(${value}, ${each})`, to);
  }
  if (from.kind === 'map' && to.kind === 'map') {
    const each = lambda(value, (entry) => {
      const key = losslessCast(structField(entry, 'key'), from.key, to.key, column, advice);
      return `{'key': ${key}, 'value': ${losslessCast(structField(entry, 'value'), from.value, to.value, column, advice)}}`;
    });
    return cast(`map_from_entries(list_transform(map_entries(${value}), ${each}))`, to);
  }
  if (from.kind === 'struct' && to.kind === 'struct') {
    const fields = matchColumns(
      from.fields,
      to.fields,
      (name) => structField(value, name),
      `${column}.`,
      advice,
    );
    const members = fields.map((field) => `${literal(field.name)}: ${field.sql}`);
    return cast(`CASE WHEN ${value} IS NOT NULL THEN {${members.join(', ')}} END`, to);
  }
  if (from.kind === 'binary' && to.kind === 'string') return decodedSql(value, column);
  const { converted, exact } = tryCast(value, from, to);
  if (exact === 'true') return converted;
  const failure = failSql(
    literal(`Column "${column}": `),
    `to_json(left(${textSql(value, from)}, 80))`,
    literal(` does not fit ${formatType(to)} without loss. ${advice(column, from, to)}`),
  );
  return `CASE WHEN ${value} IS NULL OR (${exact}) THEN ${converted} ELSE ${failure} END`;
}

function matchColumns(
  source: readonly Column[],
  target: readonly Column[],
  valueOf: (name: string) => string,
  prefix: string,
  advice: MisfitAdvice,
): (Column & { sql: string })[] {
  const twice = repeatedName(source.map(({ name }) => name));
  if (twice !== undefined && repeatedName(target.map(({ name }) => name)) === undefined)
    throw mismatch(
      `The data has two columns named "${prefix}${twice}", whatever their case. Rename one.`,
      prefix + twice,
    );
  const extra = source.find((column) => !findColumn(target, column.name));
  if (extra) {
    const known = target.map((column) => prefix + column.name).join(', ');
    throw mismatch(
      `The data has a column "${prefix}${extra.name}" that the target does not (it has ${known}). ` +
        'Drop it in a transform, or set the write option "mergeSchema". A pipeline can set "drift.new_columns" to add or rescue.',
      prefix + extra.name,
    );
  }
  return target.map((column) => {
    const given = findColumn(source, column.name);
    const sql = given
      ? losslessCast(valueOf(given.name), given.type, column.type, prefix + column.name, advice)
      : cast('NULL', column.type);
    return { ...column, sql };
  });
}

/** The relation with exactly these columns, matched by name. A missing one is NULL; an extra one is an error. */
export function conform(relation: Relation, columns: readonly Column[], advice = declareAnother): Relation {
  return project(relation, matchColumns(relation.columns, columns, identifier, '', advice));
}

/** The relation in types that tables and files have. */
export function toStorable(relation: Relation): Relation {
  return conform(relation, storable(relation.columns));
}
