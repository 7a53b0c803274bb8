import { closeSync, openSync, writeFileSync, writevSync } from 'node:fs';
import { UnsupportedFormatError } from '../../errors.js';
import { type Column, type DataType, repeatedName } from '../../schema/types.js';
import { identifier, literal } from '../quote.js';
import { type Relation, project } from '../relation.js';
import { ENCODINGS, type Page, pagesOf } from './parquet-pages.js';
import { type ParquetSchema, parquetSchema } from './parquet-schema.js';
import { type ThriftStruct, thrift } from './thrift.js';
import { BLANK, type Vector, childTypes } from './vector.js';

const MAGIC = Buffer.from('PAR1');
/** Smaller batches are gathered, since each row group costs room in the footer and time in the scan. */
const GROUP_ROWS = 32_768;
const GROUP_BYTES = 8 << 20;

/** What keeps a table from holding a type, as a noun phrase. */
export function whyNotUsable(type: DataType): string | undefined {
  if (type.kind === 'struct') {
    const names = type.fields.map(({ name }) => name);
    const repeated = repeatedName(names);
    if (repeated !== undefined) return `two fields named "${repeated}", when case is ignored`;
    if (names.length === 0) return 'a record without fields';
    if (names.includes('')) return 'a field without a name';
  }
  return childTypes(type).map(whyNotUsable).find(Boolean);
}

/**
 * The way into the engine for columnar data: a scratch Parquet file that costs little more than a copy.
 * Writes are synchronous, so a producer is never ahead of the disk and may reuse its buffers at once.
 */
export class VectorFile {
  rows = 0;
  private readonly schema: ParquetSchema;
  private readonly groups: ThriftStruct[] = [];
  private pending: Page[][] = [];
  private pendingRows = 0;
  private pendingBytes = 0;
  private size = 0;

  constructor(
    readonly path: string,
    readonly columns: Column[],
    origin: string,
  ) {
    const fault = whyNotUsable({ kind: 'struct', fields: columns });
    if (fault) throw new UnsupportedFormatError(`${origin} has ${fault}, which a table cannot hold.`);
    this.schema = parquetSchema(columns);
    this.write([MAGIC]);
  }

  /** Adds a batch: one vector a column. */
  append(vectors: readonly Vector[], rows: number): void {
    if (rows === 0) return;
    const pages = this.columns.flatMap(({ type }, at) => pagesOf(vectors[at] ?? BLANK, type, rows));
    this.rows += rows;
    this.pendingRows += rows;
    for (const { parts } of pages) for (const part of parts) this.pendingBytes += part.length;
    this.pending.push(pages);
    if (this.pendingRows >= GROUP_ROWS || this.pendingBytes >= GROUP_BYTES) this.flush();
    else for (const page of pages) page.parts = [Buffer.concat(page.parts)];
  }

  /** Ends the file, and returns its rows. */
  finish(): Relation {
    this.flush();
    const footer = thrift({ 1: 1, 2: this.schema.elements, 3: BigInt(this.rows), 4: this.groups });
    const length = Buffer.alloc(4);
    length.writeInt32LE(footer.length);
    this.write([footer, length, MAGIC]);
    return project(
      { sql: `FROM read_parquet(${literal(this.path)}, hive_partitioning = false)`, rows: this.rows },
      this.columns.map(({ name, type }) => ({
        name,
        type,
        sql: type.kind === 'void' ? 'NULL' : identifier(name),
      })),
    );
  }

  private flush(): void {
    if (this.pendingRows === 0) return;
    const parts: Uint8Array[] = [];
    let end = this.size;
    const chunks = this.schema.leaves.map(({ physical, path }, leaf) => {
      const start = BigInt(end);
      const pages = this.pending.flatMap((batch) => batch[leaf] ?? []);
      for (const part of pages.flatMap((page) => page.parts)) {
        parts.push(part);
        end += part.length;
      }
      const [values, size] = [BigInt(pages.reduce((sum, page) => sum + page.values, 0)), BigInt(end) - start];
      return {
        2: start,
        3: { 1: physical, 2: ENCODINGS, 3: path, 4: 0, 5: values, 6: size, 7: size, 9: start },
      };
    });
    this.groups.push({ 1: chunks, 2: BigInt(this.pendingBytes), 3: BigInt(this.pendingRows) });
    this.write(parts);
    [this.pending, this.pendingRows, this.pendingBytes] = [[], 0, 0];
  }

  /** The file is open only here, so a reader that fails half-way leaves no descriptor behind. */
  private write(parts: Uint8Array[]): void {
    const descriptor = openSync(this.path, 'a');
    try {
      const total = parts.reduce((sum, part) => sum + part.length, 0);
      const written = writevSync(descriptor, parts);
      if (written < total) writeFileSync(descriptor, Buffer.concat(parts).subarray(written));
      this.size += total;
    } finally {
      closeSync(descriptor);
    }
  }
}
