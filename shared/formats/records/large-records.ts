// The engine needs over ten times a record's size to parse it as JSON. So large records reach it as columns.
import { VectorBuilder } from '../../engine/columnar/builder.js';
import { VectorFile } from '../../engine/columnar/vector-file.js';
import { childTypes } from '../../engine/columnar/vector.js';
import { cast, identifier } from '../../engine/quote.js';
import { counted } from '../../message-text.js';
import { type Column, type DataType, STRING, mapScalars } from '../../schema/types.js';
import { malformed } from '../malformed.js';
import type { Conformer } from './conformer.js';
import { MAX_RECORD_VALUES } from './record-limits.js';
import { type Fields, type RecordValue, resolved } from './record-value.js';
import { scanType } from '../text/text-scan.js';

/** The values that are gathered before they are written. */
const BATCH_VALUES = 100_000;

/** The slots that a null of this type takes. */
function nullSlots(type: DataType): number {
  return type.kind === 'struct' ? childTypes(type).reduce((sum, child) => sum + nullSlots(child), 0) : 1;
}

/** A scratch file of records, in which every scalar is text. */
export class LargeRecords {
  private readonly file: VectorFile;
  private builder: VectorBuilder;
  /** Of the record at hand, and of those that are not yet written. */
  private values = 0;
  private pending = 0;

  constructor(
    path: string,
    private readonly columns: readonly Column[],
    private readonly conformer: Conformer,
  ) {
    const texts = columns.map(({ type }, at) => ({ name: `c${at}`, type: mapScalars(type, () => STRING) }));
    const fields = [...texts, { name: 'file', type: STRING }];
    this.file = new VectorFile(path, fields, conformer.position.file);
    this.builder = new VectorBuilder({ kind: 'struct', fields });
  }

  /** Adds the record at the conformer's position. One that does not fit throws, and leaves nothing behind. */
  add(record: Fields): void {
    const { index, large } = this.conformer.position;
    if (large) this.flush();
    else this.conformer.members(record, this.columns, '', () => '');
    this.values = 0;
    try {
      this.fields(record, this.columns, '', this.builder);
    } catch (error) {
      this.builder = new VectorBuilder(this.builder.type);
      throw error;
    }
    const file = this.builder.children.at(-1);
    if (file) this.value(String(index), STRING, '', file);
    if (large || (this.pending += this.values) > BATCH_VALUES) this.flush();
  }

  /** A query with `file`, and with each column as `c0`, `c1` and so on in its `scanType`. */
  finish(): string {
    this.flush();
    const list = this.columns.map(
      ({ type }, at) => `${cast(identifier(`c${at}`), scanType(type))} AS c${at}`,
    );
    return `SELECT CAST(file AS INTEGER) AS file, ${list.join(', ')} FROM (${this.file.finish().sql})`;
  }

  private flush(): void {
    const { children, length } = this.builder.finish();
    this.file.append(children, length);
    // A builder keeps the memory of its largest batch.
    if (length > 0) this.builder = new VectorBuilder(this.builder.type);
    this.pending = 0;
  }

  private fields(record: Fields, columns: readonly Column[], prefix: string, out: VectorBuilder): void {
    const values = new Map<Column, RecordValue>();
    this.conformer.match(record, columns, prefix, (column, value) => values.set(column, value));
    columns.forEach((column, at) => {
      const child = out.children[at];
      if (child) this.value(values.get(column) ?? null, column.type, prefix + column.name, child);
    });
    out.next();
  }

  private value(given: RecordValue, type: DataType, path: string, out: VectorBuilder): void {
    const value = resolved(given);
    const [first, second] = out.children;
    if (type.kind === 'struct' && value instanceof Map)
      return this.fields(value, type.fields, `${path}.`, out);
    if (type.kind === 'array' && Array.isArray(value) && first) {
      for (const item of value) this.value(item, type.element, path, first);
    } else if (type.kind === 'map' && value instanceof Map && first && second) {
      for (const [key, item] of value) {
        this.value(key, type.key, path, first);
        this.value(item, type.value, path, second);
      }
    } else {
      const text = this.conformer.scalar(value, type, path);
      this.count(text === null ? nullSlots(type) : 1);
      if (text === null) return out.null();
      out.data.append(Buffer.from(text));
    }
    out.next();
  }

  private count(values: number): void {
    if ((this.values += values) <= MAX_RECORD_VALUES) return;
    const { file, line, large } = this.conformer.position;
    throw malformed(
      file,
      line,
      `one record has over ${counted(MAX_RECORD_VALUES, 'value')}, counting the fields that its objects lack. ${large?.advice ?? ''}`,
    );
  }
}
