import { columnTypes, identifier, literal } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { type Column, type DataType, findColumn } from '../../schema/types.js';
import { FILE_INDEX, type FormatRead } from '../format.js';
import { badValue } from '../malformed.js';
import { LineWriter } from './line-writer.js';
import { parseValue } from './parse-value.js';
import { type Fields, type RecordValue, Spelt, jsonText } from './record-value.js';
import { Shape } from './shape.js';
import { fromScanned, scanType } from './text-scan.js';

/** Where a record stands in its source. */
export interface Position {
  file: string;
  /** The file's position among those that are read. */
  index: number;
  line: number;
}

/** Calls `visit` with each record, in order. It is called once to infer types, and once to load. */
export type RecordSource = (visit: (record: Fields, position: Position) => void) => Promise<void>;

export type RecordsRequest = Pick<FormatRead, 'engine' | 'log' | 'schema' | 'hints' | 'onColumns'>;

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
      const value = record.has(column.name) ? record.get(column.name) : respelt(record, column.name);
      if (value !== undefined) used++;
      if (value !== undefined && value !== null)
        json += `,${keyOf(column, at)}:${this.value(value, column.type, prefix + column.name)}`;
    });
    if (used < record.size)
      for (const name of record.keys()) if (!findColumn(columns, name)) this.dropped.add(prefix + name);
    return json.slice(1);
  }

  private value(value: RecordValue, type: DataType, path: string): string {
    if (value === null || type.kind === 'void') return 'null';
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
    const text = typeof value === 'string' ? value : value instanceof Spelt ? value.text : jsonText(value);
    const parsed = parseValue(text, type);
    if (parsed === undefined) throw badValue(this.position.file, this.position.line, path, text, type);
    return JSON.stringify(parsed);
  }
}

function respelt(record: Fields, name: string): RecordValue | undefined {
  const folded = name.toLowerCase();
  for (const [key, value] of record) if (key.toLowerCase() === folded) return value;
  return undefined;
}

/** The columns that hold every record without changing a value. */
export async function inferColumns(source: RecordSource, hints: Column[] = []): Promise<Column[]> {
  const shape = new Shape();
  await source((record, position) => shape.observe(record, position));
  return shape.columns(hints);
}

/** Loads nested records, from JSON or any format like it, as a relation with `FILE_INDEX`. */
export async function recordsRelation(
  source: RecordSource,
  request: RecordsRequest,
): Promise<Relation | undefined> {
  const columns = request.schema ?? (await inferColumns(source, request.hints));
  if (columns.length === 0) return undefined;

  const conformer = new Conformer();
  const writer = new LineWriter(request.engine.scratch.path('.jsonl'));
  const keys: Set<string>[] = [];
  let rows = 0;
  await writer.during(() =>
    source((record, position) => {
      conformer.position = position;
      const fields = conformer.fields(record, columns, '', (_, at) => `"c${at}"`);
      writer.write(`{"file":${position.index}${fields && ','}${fields}}`);
      if (request.onColumns) for (const key of record.keys()) (keys[position.index] ??= new Set()).add(key);
      rows++;
    }),
  );
  keys.forEach((names, index) => request.onColumns?.(index, [...names]));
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
