// What cells look like, roughly. This tells names from values; it decides no column's type.
import type { Row } from './sample.js';

const FIGURE = /^[-+−($€£¥ ]{0,3}[.,]?\d[\d\s.,':/TZ+-]*(?:[)%€]|[AP]M|UTC|e[-+]?\d+)?$/i;
const DATE =
  /^(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2}(?:\d\d)?|\d\d?[- ][a-z]{3}[- ]\d{2,4}|[a-z]{3} \d\d?, \d{4})(?:$|[T ]\d)/i;
const MISSING = /^(?:|n\/?a|nan|null|none|\\N|[-–.:?*x]+)$/i;
/** The share of a column's values that decides what kind of column it is. */
const MOST = 0.8;

export const isDate = (cell: string): boolean => DATE.test(cell);
/** A number, a date or a time, in any spelling. */
export const isFigure = (cell: string): boolean => cell.length < 40 && (FIGURE.test(cell) || isDate(cell));
export const isMissing = (cell: string): boolean => MISSING.test(cell);
export const isWords = (cell: string): boolean => !isMissing(cell) && !isFigure(cell);

export function cellOf(row: Row, column: number): string {
  return row.cells[column]?.trim() ?? '';
}

/** The values that some rows have in a column. */
export function valuesOf(rows: readonly Row[], column: number): string[] {
  return rows.map((row) => cellOf(row, column)).filter((cell) => !isMissing(cell));
}

/** Whether there are values, and most pass the test. */
export function mostly(values: readonly string[], test: (value: string) => boolean): boolean {
  return values.length > 0 && values.filter(test).length >= values.length * MOST;
}

/** In how many columns `row` has words where `others` have figures. */
export function wordsOverFigures(row: Row, others: readonly Row[]): number {
  return row.cells.filter((cell, at) => isWords(cell.trim()) && mostly(valuesOf(others, at), isFigure))
    .length;
}
