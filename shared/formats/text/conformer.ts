import type { Column, DataType } from '../../schema/types.js';
import { badValue } from '../malformed.js';
import { ColumnIndex, byClaim } from './key-names.js';
import { parseValue } from './parse-value.js';
import { type Fields, type RecordValue, Spelt, jsonText, resolved } from './record-value.js';
import type { Position } from './records.js';

/** How many of the fields that are not read a warning names. */
const MOST_DROPPED = 100;
const NEEDS_ESCAPE = /[^ !#-[\]-\ud7ff]/;

/** The key that fills each column: its very name, or else that in another case. */
function keysFor(record: Fields, index: ColumnIndex): Map<Column, string> {
  const keys = new Map<Column, string>();
  for (const key of record.keys()) {
    const column = index.find(key);
    if (!column) continue;
    const rival = keys.get(column);
    if (rival === undefined || key === column.name || (rival !== column.name && byClaim(key, rival) < 0))
      keys.set(column, key);
  }
  return keys;
}

/** Fits records to their columns. Scalars reach the engine as strings, checked against their type. */
export class Conformer {
  position: Position = { file: '', index: 0, line: 0 };
  private readonly dropped = new Set<string>();

  /** `unwanted` are the fields that have no column on purpose. */
  constructor(private readonly unwanted: ReadonlySet<string>) {}

  /** Names the fields that had no column. */
  warning(): string | undefined {
    const { dropped } = this;
    if (dropped.size === 0) return undefined;
    return `Not in "schema", so not read: ${[...dropped].join(', ')}${dropped.size < MOST_DROPPED ? '' : ' and maybe more'}.`;
  }

  /** Visits the values that are not null. The work follows the record's keys, however many columns there are. */
  match(
    record: Fields,
    columns: readonly Column[],
    prefix: string,
    visit: (column: Column, value: RecordValue) => void,
  ): void {
    const index = ColumnIndex.of(columns);
    let keys: Map<Column, string> | undefined;
    for (const [key, value] of record) {
      const column = index.find(key);
      if (column && (column.name === key || (keys ??= keysFor(record, index)).get(column) === key)) {
        if (value !== null) visit(column, value);
      } else if (this.dropped.size < MOST_DROPPED && !this.unwanted.has(prefix + key))
        this.dropped.add(prefix + (key || '""'));
    }
  }

  /** The text that the engine parses as `type`. For a nested type, any value but an empty one is an error. */
  scalar(value: RecordValue, type: DataType, path: string): string | null {
    if (value === null || type.kind === 'void') return null;
    if (value instanceof Spelt && value.text === '' && type.kind !== 'string' && type.kind !== 'binary')
      return null;
    if (type.kind === 'variant') return jsonText(value);
    const text =
      typeof value === 'string'
        ? value
        : value instanceof Spelt
          ? (value.respell?.(type) ?? value.text)
          : jsonText(value);
    const parsed = parseValue(text, type);
    if (parsed !== undefined) return parsed;
    const { file, line, unit } = this.position;
    throw badValue(file, line, path, text, type, unit);
  }

  /** The members of a JSON object, without its braces. */
  members(
    record: Fields,
    columns: readonly Column[],
    prefix: string,
    keyOf: (column: Column) => string,
  ): string {
    let json = '';
    this.match(record, columns, prefix, (column, value) => {
      json += `,${keyOf(column)}:${this.json(value, column.type, prefix + column.name)}`;
    });
    // The slice also joins the pieces, which is far cheaper now than once a batch of lines is written.
    return json.slice(1);
  }

  private json(given: RecordValue, type: DataType, path: string): string {
    const value = resolved(given);
    if (type.kind === 'array' && Array.isArray(value))
      return `[${value.map((item) => this.json(item, type.element, path)).join(',')}]`;
    if (type.kind === 'struct' && value instanceof Map)
      return `{${this.members(value, type.fields, `${path}.`, (field) => JSON.stringify(field.name))}}`;
    if (type.kind === 'map' && value instanceof Map) {
      const entries = [...value].map(
        ([key, item]) => `${this.json(key, type.key, path)}:${this.json(item, type.value, path)}`,
      );
      return `{${entries.join(',')}}`;
    }
    const text = this.scalar(value, type, path);
    if (text === null) return 'null';
    // JSON.stringify is slow for short strings, and most have nothing to escape.
    return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
  }
}
