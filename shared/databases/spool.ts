import { closeSync, openSync, writeFileSync } from 'node:fs';
import { literal, literalList } from '../engine/quote.js';
import { type Relation, project } from '../engine/relation.js';
import { DataValidationError } from '../errors.js';
import { STRING } from '../schema/types.js';
import type { SourceColumn } from './dialect.js';

const BUFFER_BYTES = 1 << 20;
const ESCAPED = { '\b': 'b', '\f': 'f', '\n': 'n', '\r': 'r', '\t': 't', '\v': 'v', '\0': '0' };
const ESCAPES = new Map([...Object.entries(ESCAPED), ['\\', '\\']]);
const SPECIAL = /[\b\f\n\r\t\v\0\\]/g;
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** `1.5e-7` as `0.00000015`. */
function withoutExponent(number: string): string {
  const [, sign, whole = '', fraction = '', exponent] =
    /^(-?)(\d*)\.?(\d*)e([+-]?\d{1,3})$/i.exec(number) ?? [];
  if (exponent === undefined) return number;
  const point = whole.length + Number(exponent);
  const digits = ('0'.repeat(Math.max(0, 1 - point)) + whole + fraction).padEnd(point, '0');
  const at = Math.max(1, point);
  return `${sign}${digits.slice(0, at)}${at < digits.length ? '.' : ''}${digits.slice(at)}`;
}

function textOf(cell: unknown, column: SourceColumn | undefined): string {
  if (typeof cell === 'string') return cell;
  if (Array.isArray(cell)) return JSON.stringify(cell);
  if (!(cell instanceof Uint8Array)) return Object.is(cell, -0) ? '-0' : String(cell);
  if (column?.type.kind === 'binary')
    return Buffer.from(cell.buffer, cell.byteOffset, cell.length).toString('hex');
  try {
    return utf8.decode(cell);
  } catch {
    return notText(column?.name);
  }
}

export function notText(column: string | undefined): never {
  const which = column === undefined ? 'A column' : `Column "${column}"`;
  throw new DataValidationError(`${which} holds bytes that are not UTF-8 text. Convert it in "query".`, {
    context: { column },
  });
}

/**
 * One partition's rows in a scratch file, in PostgreSQL's COPY text format: tabs, `\N` and backslash escapes.
 * A line is always one row, so the engine can split the file anywhere. Writes block, which holds the sender back.
 */
export class Spool {
  rows = 0;
  bytes = 0;
  longestLine = 0;
  private descriptor: number | undefined;
  private readonly buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  // The engine would drop a byte order mark at the very start, so the file starts with an empty header.
  private used = this.buffer.write('-\n');

  constructor(
    readonly path: string,
    readonly columns: readonly SourceColumn[],
  ) {
    this.descriptor = openSync(path, 'w');
  }

  /** A row that is in the format already, with its line feed. */
  line(bytes: Uint8Array): void {
    if (this.used + bytes.length > BUFFER_BYTES) this.flush();
    if (bytes.length > BUFFER_BYTES) this.write(bytes);
    else {
      this.buffer.set(bytes, this.used);
      this.used += bytes.length;
    }
    this.count(bytes.length);
  }

  /** A row of text, numbers, booleans, bytes, arrays of text, and nulls. */
  row(cells: readonly unknown[]): void {
    let line = '';
    for (let at = 0; at < cells.length; at++) {
      const [cell, column] = [cells[at], this.columns[at]];
      if (at > 0) line += '\t';
      if (cell === null || cell === undefined) line += '\\N';
      else {
        const text =
          column?.type.kind === 'decimal'
            ? withoutExponent(textOf(cell, column).trim())
            : textOf(cell, column);
        line += text.replace(SPECIAL, (character) => `\\${ESCAPES.get(character)}`);
      }
    }
    line += '\n';
    if (this.used + line.length * 3 > BUFFER_BYTES) return this.line(Buffer.from(line));
    const length = this.buffer.write(line, this.used);
    this.used += length;
    this.count(length);
  }

  flush(): void {
    this.write(this.buffer.subarray(0, this.used));
    this.used = 0;
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  private count(length: number): void {
    this.rows++;
    this.bytes += length;
    if (length > this.longestLine) this.longestLine = length;
  }

  /** A query that timed out may still deliver rows, after the descriptor has gone to another file. */
  private write(bytes: Uint8Array): void {
    if (this.descriptor !== undefined) writeFileSync(this.descriptor, bytes);
  }
}

/** Fields in a line. The engine skips blank lines, so a lone column is fetched with a constant after it. */
export function lineWidth(columns: readonly SourceColumn[]): number {
  return Math.max(2, columns.length);
}

function unescaped(field: string): string {
  const piece = Object.entries(ESCAPED).reduce(
    (sql, [character, letter]) => `replace(${sql}, '\\${letter}', chr(${character.charCodeAt(0)}))`,
    'piece',
  );
  const pieces = `list_transform(string_split(${field}, '\\\\'), lambda piece: ${piece})`;
  return `CASE WHEN contains(${field}, '\\') THEN array_to_string(${pieces}, '\\') ELSE ${field} END`;
}

/** The rows of finished spools, as columns of text. */
export function spooledText(spools: readonly Spool[], columns: readonly SourceColumn[]): Relation {
  const fields = Array.from({ length: lineWidth(columns) }, (_, at) => `'f${at}': 'VARCHAR'`);
  const longest = Math.max(1 << 18, ...spools.map((spool) => spool.longestLine + 16));
  const settings = `auto_detect = false, header = true, delim = ${literal('\t')}, new_line = '\\n', quote = '', escape = '',
    nullstr = '\\N', hive_partitioning = false, max_line_size = ${longest}, buffer_size = ${Math.max(4 << 20, longest * 2)}`;
  const sql = `FROM read_csv(${literalList(spools.map(({ path }) => path))}, columns = {${fields.join(', ')}}, ${settings})`;
  return project(
    { sql, rows: spools.reduce((sum, spool) => sum + spool.rows, 0) },
    columns.map(({ name, type, dynamic }, at) => ({
      name,
      type: STRING,
      sql: dynamic || type.kind === 'string' || type.kind === 'array' ? unescaped(`f${at}`) : `f${at}`,
    })),
  );
}
