// The rows at the start and at the end of a file, by which its layout is judged.
import { statSync } from 'node:fs';
import type { SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import { CsvScanner, type Dialect } from './scanner.js';

/** Some bytes of a file. */
export interface Sample {
  file: SourceFile;
  bytes: Buffer;
  /** Where they start in the file. */
  offset: number;
  /** Whether they reach the end of the file. */
  last: boolean;
}

export interface Row {
  /** As they are in the file, spaces included. */
  cells: string[];
  /** How many cells hold anything. */
  filled: number;
  /** The number of cells up to the last that holds anything. */
  extent: number;
  /** The first cell that holds anything, trimmed. */
  label: string;
  line: number;
  offset: number;
  text: string;
  /** Whether its quotes do not parse, so that `cells` are only its text split at each delimiter. */
  broken: boolean;
}

/** Up to `length` bytes at the start or the end of a file. */
export async function readSample(file: SourceFile, side: 'start' | 'end', length: number): Promise<Sample> {
  const offset = side === 'end' ? Math.max(0, statSync(file.path).size - length) : 0;
  const bytes = await readHead(file.path, length, offset);
  return { file, bytes, offset, last: side === 'end' || bytes.length < length };
}

/**
 * The rows from `dialect.start` on, empty ones too, until `most` hold anything. Lines that start with `#` are not
 * counted. `complete` says whether the rows reach the end of the file.
 */
export function sampleRows(
  { file, bytes, offset, last }: Sample,
  dialect: Dialect,
  most = Infinity,
): { rows: Row[]; complete: boolean } {
  const scanner = new CsvScanner(file, dialect);
  const start = dialect.start?.offset ?? offset;
  const rows: Row[] = [];
  let left = most;
  const add = (broken: boolean): void => {
    const text = scanner.raw();
    const cells = broken ? text.split(dialect.delimiter) : scanner.texts();
    let [filled, extent, label] = [0, 0, ''];
    cells.forEach((cell, at) => {
      // DOS ends a file with a mark of its own.
      if (cell.trim() === '' || cell === '\x1a') return;
      filled++;
      extent = at + 1;
      label ||= cell.trim();
    });
    const { line, rowStart } = scanner;
    rows.push({ cells, filled, extent, label, line, offset: start + rowStart, text, broken });
    if (filled > 0 && !text.startsWith('#')) scanner.stopped = --left === 0;
  };
  scanner.onFault = (): void => add(true);
  try {
    scanner.scanChunk(bytes.subarray(start - offset), last, () => add(false));
    return { rows, complete: last && !scanner.stopped };
  } catch {
    // The rows so far still count; the full scan reports the fault if this dialect wins.
    return { rows, complete: false };
  }
}

/** Whether two rows are equally wide, but for empty cells at the end of the longer one. */
export function isAsWide(row: Row, other: Row): boolean {
  return Math.max(row.extent, other.extent) <= Math.min(row.cells.length, other.cells.length);
}

/** Whether a line is a sentence that was split at its commas. */
export function isProse({ cells, extent }: Row): boolean {
  return (
    extent > 1 && /\S\s+\S/.test(cells.join('')) && cells.slice(1, extent).every((cell) => cell[0] === ' ')
  );
}
