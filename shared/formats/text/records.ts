import { columnTypes, identifier, literal } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { DataValidationError } from '../../errors.js';
import { type Column, type DataType, findColumn } from '../../schema/types.js';
import { FILE_INDEX, type FormatRead } from '../format.js';
import { badValue, reasonOf } from '../malformed.js';
import { heldToTable } from '../rejects.js';
import { LineWriter } from './line-writer.js';
import { parseValue } from './parse-value.js';
import { respeltRecords } from './record-spellings.js';
import { type Fields, type RecordValue, Spelt, jsonText } from './record-value.js';
import type { SpellingOptions } from './spelling-options.js';
import { Shape } from './shape.js';
import { fromScanned, scanType } from './text-scan.js';

/** Where a record stands in its source. */
export interface Position {
  file: string;
  /** The file's position among those that are read. */
  index: number;
  line: number;
  /** What `line` counts, if not lines. */
  unit?: 'row';
}

/**
 * Calls `visit` with each record, in order. It is called once to infer types, and once to load.
 * Given `reject`, it may hand over text that is no record, in place of failing.
 */
export type RecordSource = (
  visit: (record: Fields, position: Position) => void,
  reject?: FormatRead['onReject'],
) => Promise<void>;

export type RecordsRequest = Pick<
  FormatRead,
  'engine' | 'log' | 'schema' | 'hints' | 'onColumns' | 'onReject'
> & {
  /** Fields that are left out of `schema` on purpose, so with no warning. */
  unwanted?: readonly string[];
  /** Given for files, whose numbers and times may be spelt in other ways. */
  spellings?: SpellingOptions;
  /** The format tells numbers from strings, so without `decimalSeparator` only times are respelt. */
  typedValues?: boolean;
};

/** Makes values into JSON that the engine parses exactly: scalars travel as strings, checked against their type. */
class Conformer {
  readonly dropped = new Set<string>();
  position: Position = { file: '', index: 0, line: 0 };

  fields(
    record: Fields,
    columns: readonly Column[],
    prefix: string,
    keyOf: (column: Column, at: number) => string,
  ): string {
    let json = '';
    let used = 0;
    columns.forEach((column, at) => {
      const value = record.get(keyFor(record, column.name));
      if (value !== undefined) used++;
      if (value !== undefined && value !== null)
        json += `,${keyOf(column, at)}:${this.value(value, column.type, prefix + column.name)}`;
    });
    if (used < record.size)
      for (const name of record.keys()) {
        const column = findColumn(columns, name);
        if (!column || keyFor(record, column.name) !== name) this.dropped.add(prefix + name);
      }
    return json.slice(1);
  }

  private value(value: RecordValue, type: DataType, path: string): string {
    if (value === null || type.kind === 'void') return 'null';
    if (value instanceof Spelt && value.text === '' && type.kind !== 'string' && type.kind !== 'binary')
      return 'null';
    if (type.kind === 'variant') return JSON.stringify(jsonText(value));
    if (type.kind === 'array' && Array.isArray(value)) {
      return `[${value.map((item) => this.value(item, type.element, path)).join(',')}]`;
    }
    if (type.kind === 'struct' && value instanceof Map) {
      return `{${this.fields(value, type.fields, `${path}.`, (field) => JSON.stringify(field.name))}}`;
    }
    if (type.kind === 'map' && value instanceof Map) {
      const entries = [...value].map(
        ([key, item]) => `${this.value(key, type.key, path)}:${this.value(item, type.value, path)}`,
      );
      return `{${entries.join(',')}}`;
    }
    const text =
      typeof value === 'string'
        ? value
        : value instanceof Spelt
          ? (value.respell?.(type) ?? value.text)
          : jsonText(value);
    const parsed = parseValue(text, type);
    if (parsed === undefined) {
      const { file, line, unit } = this.position;
      throw badValue(file, line, path, text, type, unit);
    }
    return JSON.stringify(parsed);
  }
}

/** The key that fills a column: its very name, or else that in another case. */
function keyFor(record: Fields, name: string): string {
  if (record.has(name)) return name;
  const folded = name.toLowerCase();
  for (const key of record.keys()) if (key.toLowerCase() === folded) return key;
  return name;
}

/** The columns that hold every record without changing a value. */
export async function inferColumns(
  source: RecordSource,
  hints: Column[] = [],
  rejecting = false,
): Promise<Column[]> {
  const shape = new Shape();
  await source(
    (record, position) => shape.observe(record, position),
    rejecting ? (): void => undefined : undefined,
  );
  return rejecting ? heldToTable(shape.columns(hints), hints) : shape.columns(hints);
}

/** The columns of some records, and the same records with numbers and times in plain spelling. */
export async function inferRecords(
  source: RecordSource,
  request: RecordsRequest,
): Promise<{ columns: Column[]; source: RecordSource }> {
  const { schema, hints, onReject, spellings } = request;
  const columns = schema ?? (await inferColumns(source, hints, onReject !== undefined));
  const plain = spellings && (await respeltRecords(source, columns, request, spellings));
  return plain ? inferRecords(plain, { ...request, spellings: undefined }) : { columns, source };
}

/** Loads nested records, from JSON or any format like it, as a relation with `FILE_INDEX`. */
export async function recordsRelation(
  given: RecordSource,
  request: RecordsRequest,
): Promise<Relation | undefined> {
  const { onReject, unwanted = [] } = request;
  const { columns, source } = await inferRecords(given, request);
  if (columns.length === 0) {
    if (onReject) await source(() => undefined, onReject);
    return undefined;
  }

  const conformer = new Conformer();
  const writer = new LineWriter(request.engine.scratch.path('.jsonl'));
  const keys: Set<string>[] = [];
  let rows = 0;
  await writer.during(() =>
    source((record, position) => {
      conformer.position = position;
      let fields: string;
      try {
        fields = conformer.fields(record, columns, '', (_, at) => `"c${at}"`);
      } catch (error) {
        if (!onReject || !(error instanceof DataValidationError)) throw error;
        return onReject({
          source: position.file,
          line: position.line,
          row: jsonText(record),
          reason: reasonOf(error),
        });
      }
      writer.write(`{"file":${position.index}${fields && ','}${fields}}`);
      if (request.onColumns) for (const key of record.keys()) (keys[position.index] ??= new Set()).add(key);
      rows++;
    }, onReject),
  );
  keys.forEach((names, index) => request.onColumns?.(index, [...names]));
  for (const name of unwanted) conformer.dropped.delete(name);
  if (conformer.dropped.size > 0)
    request.log.warn(`Not in "schema", so not read: ${[...conformer.dropped].join(', ')}.`);

  const types = columnTypes([
    { name: 'file', type: { kind: 'integer' } },
    ...columns.map(({ type }, at) => ({ name: `c${at}`, type: scanType(type) })),
  ]);
  const list = columns.map(({ name, type }, at) => `${fromScanned(`c${at}`, type)} AS ${identifier(name)}`);
  const size = Math.max(1 << 22, writer.longestLine + 1);
  const scan = `read_json(${literal(writer.path)}, format = 'newline_delimited', columns = ${types}, maximum_object_size = ${size}, hive_partitioning = false)`;
  return { sql: `SELECT ${list.join(', ')}, file AS ${FILE_INDEX} FROM ${scan}`, columns, rows };
}
