// Where a table ends: above its notes, or above the rows that "skipFooter" counts.
import { ConfigurationError } from '../../errors.js';
import { cellOf, isFigure, isWords, mostly, valuesOf, wordsOverFigures } from './cell-kinds.js';
import { type Row, type Sample, isAsWide, isProse, readSample, sampleRows } from './sample.js';
import type { Dialect } from './scanner.js';

const [LINE_BYTES, TAIL_BYTES, MOST_TAIL_BYTES] = [1 << 11, 1 << 14, 1 << 22];
/** How many line starts are tried for one that is not inside quotes. */
const MOST_TRIES = 20;
const MOST_NOTES = 100;
/** How notes begin, and what database shells print after a result. */
const NOTE =
  /^(?:(?:(?:foot)?notes?|sources?|data source|disclaimer|quelle|fuente|fonte|bron|stand)(?: \d+)? ?:|copyright\b|©|\(c\) |\*+ ?\p{L}|# |[-_=*]{5,}$|\(\d+ rows?(?: affected)?\)$|\d+ rows? selected|(?:report )?(?:generated|downloaded|exported) (?:on|at|by)\b|end of (?:report|file|data)\b)/iu;
const TOTAL_WORD =
  '(?:(?:grand|sub|overall|report)[ -]?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|insgesamt|tota[al]l|totale|totalt|total g[ée]n[ée]ral|summa|suma|razem|celkem|итого|всего|合計|合计|総計|总计|합계';
const TOTAL = new RegExp(`^(?:${TOTAL_WORD})(?:$| ?[:(]| - | (?:for|of|all) )`, 'iu');
const AVERAGE = /^(?:average|avg|mean|median|count|durchschnitt|mittelwert|moyenne|promedio)\b/i;
const MAYBE_TOTAL = new RegExp(`(?:^| )(?:${TOTAL_WORD}|all)(?:$|[ :(])`, 'iu');

/** The last rows of a table, without empty ones at the very end. `whole` says that they are all its rows. */
export interface Tail {
  rows: Row[];
  whole: boolean;
  /** Whether the file ends in its last row, with no line break, as it does when it is cut off. */
  isOpen?: boolean;
}

function trimmed(rows: readonly Row[], whole: boolean, { bytes }: Sample): Tail {
  const isOpen =
    !/[\r\n]/.test(bytes.toString('latin1', Math.max(0, bytes.length - 1))) && rows.at(-1)?.filled !== 0;
  return { rows: rows.slice(0, rows.findLastIndex((row) => row.filled > 0) + 1), whole, isOpen };
}

/** The rows in the last bytes of a file. These may start inside quotes, so the first lines may have to go. */
function rowsAtEnd(sample: Sample, dialect: Dialect, first: Row): Row[] | undefined {
  const { bytes } = sample;
  const lineBreak = bytes.includes('\n') ? '\n' : '\r';
  for (let [tries, at] = [0, bytes.indexOf(lineBreak)]; tries < MOST_TRIES && at >= 0; tries++) {
    const { rows, complete } = sampleRows(sample, {
      ...dialect,
      start: { offset: sample.offset + at + 1, line: 1 },
    });
    const [top] = rows;
    if (
      complete &&
      top &&
      !top.broken &&
      top.extent <= first.cells.length &&
      (isAsWide(top, first) || dialect.padShortRows)
    )
      return rows;
    at = bytes.indexOf(lineBreak, at + 1);
  }
  return undefined;
}

/** Whether a file's last line is plainly a row of the table, as it nearly always is. That saves a closer look. */
export async function endsInRow(head: Sample, { delimiter }: Dialect, first: Row): Promise<boolean> {
  const { bytes } = head.last ? head : await readSample(head.file, 'end', LINE_BYTES);
  const text = bytes.toString('utf8', Math.max(0, bytes.length - LINE_BYTES)).replace(/\r?\n$/, '');
  const line = text.slice(text.lastIndexOf('\n') + 1);
  const cells = line.split(delimiter).map((cell) => cell.replaceAll('"', ''));
  const [label = ''] = cells;
  return (
    cells.length === first.cells.length &&
    cells.filter((cell) => cell.trim() !== '').length >= Math.min(3, cells.length) &&
    label.trim() !== '' &&
    !/\r/.test(line) &&
    !cells[1]?.startsWith(' ') &&
    !NOTE.test(label) &&
    !AVERAGE.test(label) &&
    !MAYBE_TOTAL.test(label)
  );
}

/** The end of the table whose first row is `first`: more than `least` rows if it has them. */
export async function readTail(
  head: Sample,
  dialect: Dialect,
  first: Row,
  least: number,
): Promise<Tail | undefined> {
  for (let length = TAIL_BYTES; length <= MOST_TAIL_BYTES; length *= 16) {
    const sample =
      head.last && head.bytes.length <= length ? head : await readSample(head.file, 'end', length);
    if (sample.offset <= first.offset) {
      const start = { offset: first.offset, line: first.line };
      const { rows, complete } = sampleRows(sample, { ...dialect, start });
      if (complete) return trimmed(rows, true, sample);
      // A quote that is left open in the footer must not keep it from being skipped.
      return least > 0
        ? trimmed(sampleRows(sample, { ...dialect, start, quote: '' }).rows, true, sample)
        : undefined;
    }
    const tail = trimmed(rowsAtEnd(sample, dialect, first) ?? [], false, sample);
    if (tail.rows.length > least) return tail;
    if (least === 0 && length > TAIL_BYTES) return undefined;
  }
  if (least === 0) return undefined;
  throw new ConfigurationError(
    `Option "skipFooter" found no ${least} rows under a table in the last ${MOST_TAIL_BYTES >> 20} MB of ${head.file.uri}. Set it lower, or remove the footer from the file.`,
  );
}

/**
 * The position of the first of the notes that end `rows`, or their length if there are none. They are `sure` unless they
 * could as well be sparse rows, or a last row that was cut off.
 */
export function notesStart(
  { rows, isOpen }: Omit<Tail, 'whole'>,
  header: Row,
  data: readonly Row[],
  padShortRows = false,
): { start: number; sure: boolean } {
  const full = data.filter((row) => isAsWide(row, header) && row.filled > 1);
  const figures = header.cells.map((_, at) => mostly(valuesOf(full, at), isFigure));
  const spaced = isProse(header);
  const isSentence = (row: Row): boolean => row.filled === 1 || (!spaced && isProse(row));
  const breaksColumn = (row: Row): boolean => figures.some((is, at) => is && isWords(cellOf(row, at)));
  const fitsColumns = (row: Row): boolean =>
    !breaksColumn(row) && figures.some((is, at) => is && isFigure(cellOf(row, at)));
  // A total with more or fewer delimiters than the rows would otherwise fail the file.
  const isOddTotal = (row: Row): boolean =>
    MAYBE_TOTAL.test(row.label) &&
    !padShortRows &&
    ![header, ...full.filter((each) => each.offset < row.offset)].some(
      (each) => each.cells.length === row.cells.length,
    );
  const mayBeNote = (row: Row): boolean => {
    if (isOddTotal(row)) return true;
    if (row.filled === 0 || NOTE.test(row.label))
      return row.filled < 3 || isSentence(row) || !isAsWide(row, header);
    if (isSentence(row))
      return row.filled === 1 ? !isFigure(row.label) : !isAsWide(row, header) || !fitsColumns(row);
    if (!isAsWide(row, header)) return row.filled < 4 && !fitsColumns(row);
    return row.filled === 2 && header.filled > 3 && (breaksColumn(row) || row.label.endsWith(':'));
  };
  const startsNotes = (row: Row, apart: boolean): boolean => {
    const [fits, words] = [isAsWide(row, header), row.text.split(/\s+/).length];
    // PostgreSQL may end its data with a mark.
    if (isOddTotal(row) || row.text === '\\.') return true;
    if (NOTE.test(row.label)) return !fits || (isSentence(row) && (apart || words > 1)) || breaksColumn(row);
    if (!fits && !padShortRows)
      return apart || (isSentence(row) && (words > 3 || (words > 1 && breaksColumn(row))));
    if (row.cells[0]?.trim() === '' && !apart) return false;
    return apart
      ? breaksColumn(row) || row.label.endsWith(':') || (isSentence(row) && words > 2)
      : row.filled === 1 && words > 2 && breaksColumn(row);
  };
  // Under a heading such as "Footnotes:", short rows are notes even if they start with a number.
  const heading = rows.findLastIndex(
    (row, at) => NOTE.test(row.label) && row.label.endsWith(':') && rows[at - 1]?.filled === 0,
  );
  const isUnderHeading = (row: Row, at: number): boolean =>
    heading >= 0 && at > heading && row.extent < header.extent && row.filled < 3;
  const from = rows.findLastIndex((row, at) => !mayBeNote(row) && !isUnderHeading(row, at)) + 1;
  const start = rows.findIndex(
    (row, at) => at >= from && row.filled > 0 && startsNotes(row, rows[at - 1]?.filled === 0),
  );
  const first = rows[start];
  if (!first || rows.length - start > MOST_NOTES) return { start: rows.length, sure: true };
  if (rows[start - 1]?.filled === 0 || (isOddTotal(first) && first.cells.length > header.cells.length))
    return { start, sure: true };
  const notes = rows.slice(start).filter((row) => row.filled > 0);
  if (!isAsWide(first, header))
    return {
      start,
      sure: !isOpen || notes.length > 1 || NOTE.test(first.label) || first.text === '\\.' || isTotal(first),
    };
  const isWordy = (row: Row): boolean => NOTE.test(row.label) || row.text.split(/\s+/).length > 3;
  const areFull = rows.slice(0, start).every((row) => row.filled !== 1);
  return { start, sure: breaksColumn(first) || (header.filled > 2 && areFull && notes.every(isWordy)) };
}

const isTotal = (row: Row): boolean =>
  TOTAL.test(row.label) && row.cells.some((cell) => isFigure(cell.trim()));

/** Whether the first of a table's rows looks like the total of the others. */
export function startsWithTotal([first, ...rest]: readonly Row[]): boolean {
  const isNamedSo = (row: Row): boolean =>
    isTotal(row) || (/\stotal$/i.test(row.label) && row.cells.some((cell) => isFigure(cell.trim())));
  return first !== undefined && rest.length > 1 && isNamedSo(first) && !rest.some(isNamedSo);
}

/** Whether a row holds the sum of a column of the rows above it. Of only the last of them, it must hold more. */
function holdsSum(row: Row, above: readonly Row[], whole: boolean): boolean {
  // Separators are dropped, which keeps sums right where a column has a fixed number of decimals.
  const readings = [
    (cell: string): number => Number(cell.replace(/[^\d.-]/g, '')),
    (cell: string): number => Number(cell.replace(/[^\d-]/g, '')),
  ];
  return row.cells.some((cell, at) => {
    const values = valuesOf(above, at).filter(isFigure);
    return (
      isFigure(cell.trim()) &&
      readings.some((read) => {
        const [sum, own] = [values.reduce((total, value) => total + read(value), 0), read(cell)];
        return (
          values.filter(read).length > 1 &&
          sum !== 0 &&
          (whole ? Math.abs(own / sum - 1) < 1e-6 : own / sum > 1)
        );
      })
    );
  });
}

/** The position of the first of the rows at the end that look like totals or remarks, or the length of `rows`. */
export function totalsStart({ rows, whole }: Tail): number {
  let start = rows.length;
  for (let at = rows.length - 1; at >= 0; at--) {
    const row = rows[at];
    if (!row || row.filled === 0) continue;
    const above = rows.slice(0, at).filter((each) => each.filled > 0);
    // A label that recurs is a category, as in a table by sex with the rows Male, Female and Total.
    const isNew = (): boolean =>
      !above.some(
        (each) => each.cells[0] === row.cells[0] && (row.cells[0] === '' || each.label === row.label),
      );
    const unlabelled = cellOf(row, 0) === '' && !row.cells.some((cell) => isWords(cell.trim()));
    const isRemark =
      row.filled === 1 &&
      row.cells.length > 2 &&
      row.label.split(' ').length > 5 &&
      above.length > 1 &&
      above.every((each) => each.filled > 1);
    // An average often follows a total.
    if (AVERAGE.test(row.label) && rows.slice(Math.max(0, at - 3), at).some(isTotal)) continue;
    const found = isTotal(row)
      ? !above.some((each) => each.label === row.label)
      : isRemark ||
        ((unlabelled || MAYBE_TOTAL.test(row.label)) &&
          isNew() &&
          (holdsSum(row, above, whole) || (/total/i.test(row.label) && wordsOverFigures(row, above) > 0)));
    if (!found) break;
    start = at;
  }
  return start;
}
