import { counted } from '../../message-text.js';
import { exactDigits } from '../../schema/widen.js';
import { type Fields, type RecordValue, Spelt } from './record-value.js';

const MAX_DEPTH = 100;

function numberOf(value: number): Spelt {
  const text = Object.is(value, -0) ? '-0.0' : String(value);
  if (!(Math.abs(value) > Number.MAX_SAFE_INTEGER)) return new Spelt(text, Number.isFinite(value));
  // Such a number has lost its last digits, so it fits a float but no exact type.
  return new Spelt(
    text,
    Number.isFinite(value),
    (type) => exactDigits(type) && `${text} (past 2^53: use a bigint)`,
  );
}

function dateOf(value: Date): Spelt {
  const text = value.toJSON() ?? 'Invalid Date';
  return new Spelt(text, false, ({ kind }) =>
    kind === 'date'
      ? text.replace('T00:00:00.000Z', '')
      : kind === 'timestamp_ntz'
        ? text.replace('Z', '')
        : text,
  );
}

function fieldsOf(entries: Iterable<[unknown, unknown]>, depth: number): Fields {
  const fields: Fields = new Map();
  for (const [key, item] of entries) fields.set(String(key), valueOf(item, depth + 1));
  return fields;
}

function valueOf(value: unknown, depth: number): RecordValue {
  if (value === null || value === undefined) return null;
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'bigint') return new Spelt(String(value), true);
  if (typeof value === 'number') return numberOf(value);
  if (value instanceof Date) return dateOf(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (typeof value !== 'object') throw new TypeError(`a row holds a ${typeof value}`);
  if (depth > MAX_DEPTH) throw new TypeError(`a row is nested over ${MAX_DEPTH} deep`);
  if (value instanceof Map) return fieldsOf(value, depth);
  if (Symbol.iterator in value && typeof value[Symbol.iterator] === 'function')
    return Array.from(Object(value), (item) => valueOf(item, depth + 1));
  return fieldsOf(Object.entries(value), depth);
}

/** A row of JavaScript values as a record. An array holds a value for each of `names`. */
export function recordOf(row: object, names: readonly string[]): Fields {
  if (!Array.isArray(row)) return fieldsOf(row instanceof Map ? row : Object.entries(row), 0);
  if (row.length !== names.length)
    throw new TypeError(
      `a row has ${counted(row.length, 'value')}, but the schema has ${counted(names.length, 'column')}. Yield rows one at a time`,
    );
  return fieldsOf(
    names.map((name, at) => [name, row[at]]),
    0,
  );
}
