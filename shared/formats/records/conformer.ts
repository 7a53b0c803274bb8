import { type Column, type DataType, STRING } from '../../schema/types.js';
import { type Hint, hintFinder, misfitRescuer, type Rescue } from '../guide.js';
import { isPlainly, misfitError, valueReader, type ValueReader } from '../text/value-reader.js';
import { byClaim, ColumnIndex } from './key-names.js';
import { type Fields, jsonText, Misspelt, type RecordValue, resolved, Spelt } from './record-value.js';
import type { Position, RecordsRequest } from './records.js';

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

function textFor(value: RecordValue, type: DataType): string {
  if (typeof value === 'string') return value;
  return value instanceof Spelt ? (value.respell?.(type) ?? value.text) : jsonText(value);
}

/** Fits records to their columns. Scalars reach the engine as strings, checked against their type. */
export class Conformer {
  position: Position = { file: '', index: 0, line: 0 };
  private readonly dropped = new Set<string>();

  /** Whether the record at hand has something to rescue. The caller clears it. */
  hasRescued = false;
  private readonly unwanted: ReadonlySet<string>;
  private readonly findHint: (name: string) => Hint | undefined;
  private readonly readValue: ValueReader;
  private readonly rescue: Rescue | undefined;
  private readonly isRescued: (hint: Hint | undefined) => boolean;
  /** The name of the column whose value is at hand. */
  private column = '';

  constructor(request: RecordsRequest) {
    this.unwanted = new Set(request.unwanted);
    this.findHint = hintFinder(request);
    this.readValue = valueReader(request.spellings?.timezone);
    this.rescue = request.rescue;
    this.isRescued = misfitRescuer(request.rescue, request.log);
  }

  private get hint(): Hint | undefined {
    return this.findHint(this.column);
  }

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
        if (prefix === '') this.column = column.name;
        if (value !== null) visit(column, value);
      } else if (this.rescue?.isKnown) this.hasRescued ||= value !== null;
      else if (this.dropped.size < MOST_DROPPED && !this.unwanted.has(prefix + key))
        this.dropped.add(prefix + (key || '""'));
    }
  }

  /** The text that the engine parses as `type`, or undefined for a misfit. No value but an empty one fits a nested type. */
  private parsed(value: RecordValue, type: DataType): string | null | undefined {
    if (value === null || type.kind === 'void') return null;
    if (value instanceof Spelt && value.text === '' && type.kind !== 'string' && type.kind !== 'binary')
      return null;
    if (type.kind === 'variant') return jsonText(value);
    if (value instanceof Misspelt && type.kind !== 'string') return undefined;
    const text = textFor(value, type);
    if (isPlainly(text, type)) return text;
    // A column without a hint has the type of its values, so they need no closer look.
    const leeway = this.hint?.leeway;
    const isLenient =
      !leeway ||
      leeway === 'declared' ||
      (value instanceof Spelt && value.isNumber && type.kind !== 'double');
    return this.readValue(text, type, isLenient);
  }

  /** The same, where a misfit is an error, or NULL if it is rescued. */
  scalar(value: RecordValue, type: DataType, path: string): string | null {
    const parsed = this.parsed(value, type);
    if (parsed !== undefined) return parsed;
    if (this.isRescued(this.hint)) {
      this.hasRescued = true;
      return null;
    }
    const doubt = value instanceof Misspelt ? value.doubt : undefined;
    throw misfitError(
      { ...this.position, column: path },
      textFor(value, value instanceof Spelt && value.isNumber ? type : STRING),
      type,
      this.hint,
      doubt,
    );
  }

  /** The record's new and misfit fields, nested as they were. A list or a map that has one is rescued whole. */
  rescued(record: Fields, columns: readonly Column[], isTop = true): Fields {
    const [index, parts]: [ColumnIndex, Fields] = [ColumnIndex.of(columns), new Map()];
    const keys = keysFor(record, index);
    for (const [key, value] of record) {
      const column = index.find(key);
      if (isTop && column) this.column = column.name;
      const isNew = !column || keys.get(column) !== key;
      const isRescued = this.rescue?.isKnown && !(isTop && this.unwanted.has(key));
      const part = isNew ? (isRescued ? value : null) : this.rescuedPart(value, column.type);
      if (part !== null) parts.set(key, part);
    }
    return parts;
  }

  private rescuedPart(given: RecordValue, type: DataType): RecordValue {
    const value = resolved(given);
    const whole = (items: Iterable<RecordValue>, item: DataType): RecordValue =>
      [...items].some((each) => this.rescuedPart(each, item) !== null) ? value : null;
    if (type.kind === 'array' && Array.isArray(value)) return whole(value, type.element);
    if (type.kind === 'map' && value instanceof Map) return whole(value.values(), type.value);
    if (type.kind === 'struct' && value instanceof Map) {
      const parts = this.rescued(value, type.fields, false);
      return parts.size > 0 ? parts : null;
    }
    if (!this.rescue?.misfits || this.parsed(value, type) !== undefined) return null;
    return value instanceof Spelt && !value.isNumber ? textFor(value, STRING) : value;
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
