// Which of a file's first rows is its header, and whether it has one.
import {
  cellOf,
  isDate,
  isFigure,
  isMissing,
  isWords,
  mostly,
  valuesOf,
  wordsOverFigures,
} from './cell-kinds.js';
import { type Row, isAsWide, isProse } from './sample.js';

/** How many rows under a header are compared with it. */
const EVIDENCE_ROWS = 30;
/** More rows than this with three cells or more are a table, and no preamble. */
const MOST_WIDE_ROWS = 5;
const YEAR = /^(?:1[89]|20)\d\d(?:[-/]\d\d(?:\d\d)?)?$/;

export interface HeaderCues {
  /** The names that the schema or the target table has, in lower case. */
  known: ReadonlySet<string>;
  /** Whether the delimiter is a guess, so that the file may as well have one column. */
  guessed: boolean;
  padShortRows: boolean;
}

/** The rows after the one at `at`, up to the next empty row. */
export function rowsUnder(rows: readonly Row[], at: number): Row[] {
  const under: Row[] = [];
  for (const row of rows.slice(at + 1, at + 1 + EVIDENCE_ROWS)) {
    if (row.filled > 0) under.push(row);
    else if (under.length > 0) break;
  }
  return under;
}

/** Whether the figures in a row, if it has any, name columns: years, days over amounts, or a count. */
function figuresAreNames(row: Row, data: readonly Row[]): boolean {
  const columns = row.cells.flatMap((cell, at) => (isFigure(cell.trim()) ? at : []));
  const figures = columns.map((at) => cellOf(row, at));
  const steps = (of: Row): number[] =>
    columns
      .slice(1)
      .map((at, before) => parseFloat(cellOf(of, at)) - parseFloat(cellOf(of, columns[before] ?? 0)));
  const isAlsoBelow = (test: (value: string) => boolean): boolean =>
    columns.every((at) => mostly(valuesOf(data, at), test));
  if (figures.length === 0) return true;
  if (new Set(figures).size < figures.length) return figures.every((figure) => YEAR.test(figure));
  if (figures.every((figure) => YEAR.test(figure))) return !isAlsoBelow((value) => YEAR.test(value));
  if (figures.every(isDate))
    return (
      figures.length > (data.length > 0 ? 0 : 2) && !columns.some((at) => mostly(valuesOf(data, at), isDate))
    );
  const counts = (of: Row): boolean => steps(of).every((step) => step === 1);
  return (
    figures.length > 1 &&
    /^[01]$/.test(figures[0] ?? '') &&
    counts(row) &&
    (figures[0] === '0' || (figures.length < row.filled && !data.some(counts)))
  );
}

/** Whether a row could be the header of `data`. */
function isHeading(row: Row, data: readonly Row[]): boolean {
  const span = row.extent - row.cells.findIndex((cell) => cell.trim() !== '');
  return (
    row.filled > 1 &&
    row.filled * 2 > span &&
    !row.label.endsWith(':') &&
    (figuresAreNames(row, data) || wordsOverFigures(row, data) * 2 > row.filled)
  );
}

/** Whether the rows before `rows[at]` are a title, notes or metadata, and that row is the header of the table. */
function endsPreamble(rows: readonly Row[], at: number, header: Row, cues: HeaderCues): boolean {
  const above = rows.slice(0, at).filter((row) => row.filled > 0);
  const [top = header] = above;
  const under = rowsUnder(rows, at);
  const data = under.filter(
    (row) => isAsWide(row, header) || (cues.padShortRows && row.extent <= header.cells.length),
  );
  if (!isHeading(header, data)) return false;
  const years = header.cells.filter((cell) => YEAR.test(cell.trim())).length;
  const typed = wordsOverFigures(header, data) + (years > 1 && data.length > 0 ? years : 0);
  // Some programs end each row with an empty line.
  const apart = rows[at - 1]?.filled === 0 && !(rows[at + 1]?.filled === 0 && rows[at + 3]?.filled === 0);
  // Lines of one cell may be notes under the table, unless the file has only one column.
  const rivals = under.filter((row) => row.filled > 1 || (cues.guessed && typed === 0 && !apart));
  if (data.length * 2 < rivals.length) return false;
  if (typed === 0 && isProse(header) && !(apart && data.length > 0)) return false;

  const body = rowsUnder(rows.slice(0, at), rows.indexOf(top)).filter((row) => isAsWide(row, top));
  const topIsHeading = isHeading(top, body) && !isProse(top);
  const topIsTable =
    topIsHeading && rows[rows.indexOf(top) + 1]?.filled !== 0 && wordsOverFigures(top, body) > 0;
  if (topIsTable && (body.length > 7 || (data.length === 0 && header.filled <= top.filled * 2))) return false;
  const titled = /[\s:]/.test(top.label);
  if (cues.guessed && data.length === 0 && !(header.filled > 2 && (titled || top.filled > 1 || apart)))
    return false;

  return above.every((row) => {
    const padded = row.cells.length === header.cells.length;
    const sparse = row.filled * 2 <= header.filled;
    if (row.text.startsWith('#') && (!padded || sparse || isProse(row))) return true;
    if (row.filled === 1 || (isProse(row) && !isProse(header) && (!padded || apart))) {
      if (typed > 0 || apart) return true;
      if (above.length > MOST_WIDE_ROWS) return false;
      if (header.filled > 2) return !cues.guessed || titled || data.length > 1;
      return !padded && titled && !cues.guessed;
    }
    if (row.label.endsWith(':')) return typed > 0 || apart || row.filled < header.filled;
    if (row.filled < header.filled) {
      if (padded)
        return typed > 0
          ? apart || sparse || row.filled === 2
          : row.extent <= 2 && (apart || (sparse && !topIsHeading));
      return typed > 0 || apart || !topIsHeading || (above.length === 1 && row.filled * 2 < header.filled);
    }
    // A block of metadata that is as wide as the table, or wider.
    if (typed === 0) return false;
    if (!topIsHeading) return apart || !isAsWide(row, header);
    return (
      row.extent > header.extent && typed * 2 > header.filled && (apart || (above.length === 2 && typed > 2))
    );
  });
}

/** The position of the header among a file's first rows. Without signs of a preamble, it is the first that holds anything. */
export function findHeader(rows: readonly Row[], cues: HeaderCues): number {
  const isKnown = (cell: string): boolean => cues.known.has(cell.toLowerCase());
  let [found, wide] = [-1, 0];
  for (const [at, row] of rows.entries()) {
    if (row.filled === 0) continue;
    if (
      row.filled > 1 &&
      cues.known.size > 0 &&
      mostly(row.cells.map((cell) => cell.trim()).filter(Boolean), isKnown)
    )
      return at;
    const header = rows[found];
    // Most rows continue the table, and need no closer look.
    const continues =
      header?.cells.length === row.cells.length &&
      header.extent === row.extent &&
      header.filled >= row.filled &&
      rows[at - 1]?.filled !== 0 &&
      !header.text.startsWith('#') &&
      !header.label.endsWith(':');
    if (!header || (!continues && row.filled > 1 && endsPreamble(rows, at, row, cues))) found = at;
    if (row.filled > 2 && !row.text.startsWith('#') && !isProse(row) && ++wide > MOST_WIDE_ROWS) break;
  }
  return Math.max(0, found);
}

const IDENTIFIER = /^(?:[\w.+-]+@[\w.-]+|[\da-f]{8}-[\da-f-]{27}|https?:\/\/\S+|true|false)$/i;

/** Whether the first row of a table is values and not names: `surely`, `maybe`, or undefined if nothing says so. */
export function lacksHeader(first: Row, data: readonly Row[]): 'surely' | 'maybe' | undefined {
  if (wordsOverFigures(first, data.slice(0, 5)) > 0 || wordsOverFigures(first, data) > 0) return undefined;
  const cells = first.cells.map((cell) => cell.trim());
  // pandas names the one column of a series 0.
  if (cells.join() === ',0') return undefined;
  const figures = cells.filter(isFigure);
  if (figures.length > 0) {
    if (figuresAreNames(first, data)) return undefined;
    const isAlike = (cell: string, at: number): boolean =>
      mostly(valuesOf(data, at), isDate(cell) ? isDate : isFigure);
    if (data.length > 0 && !cells.some((cell, at) => isFigure(cell) && isAlike(cell, at))) return undefined;
    // Sizes and ages name columns too, but not beside a date, and not when they are negative or out of order.
    const dated = cells.some(
      (cell, at) => isDate(cell) && (data.length > 0 ? isAlike(cell, at) : !figures.every(isDate)),
    );
    const signed = figures.some((figure) => figure.startsWith('-')) && cells.slice(1).some(isWords);
    const numbers = figures.map(parseFloat);
    const unordered =
      data.length > 0 &&
      !cells.some(isWords) &&
      numbers.some((number, at) => number < (numbers[at - 1] ?? number));
    return dated || signed || unordered ? 'surely' : 'maybe';
  }
  const masked = (cell: string): string => cell.replace(/\d+/g, '0');
  const alike = cells.filter((cell, at) => {
    const values = valuesOf(data, at);
    if (isMissing(cell)) return false;
    if (IDENTIFIER.test(cell)) return mostly(values, (value) => IDENTIFIER.test(value));
    if (/\d/.test(cell)) return mostly(values, (value) => masked(value) === masked(cell));
    return cell.length > 1 && data.some((row) => cellOf(row, at) === cell && row.text !== first.text);
  });
  return alike.length > 0 ? 'maybe' : undefined;
}

/**
 * How many rows under the header belong to it. They are `sure` where a program is known to write them: a rule of
 * dashes, or the second and third row of a survey tool. Others have words over two or more columns of figures.
 */
export function subheadings(data: readonly Row[]): { count: number; sure: boolean } {
  const [first, second] = data;
  const all = (row: Row | undefined, pattern: RegExp): boolean =>
    row !== undefined && row.filled > 1 && row.cells.every((cell) => pattern.test(cell.trim()));
  if (all(second, /^\{"ImportId":/)) return { count: 2, sure: true };
  if (all(first, /^-{2,}$|^$/) && first?.text.includes('----') && !all(second, /^-{2,}$|^$/))
    return { count: 1, sure: true };
  if (first?.cells[0] === '' && first.cells.includes('Open-Ended Response')) return { count: 1, sure: true };
  // Rows of metadata have labels such as "Unit:", and a row of units has no label at all.
  const dated = data.findIndex((row) => isFigure(cellOf(row, 0)));
  if (dated > 0 && first?.label.endsWith(':')) return { count: dated, sure: false };
  if (
    first?.cells[0] === '' &&
    second &&
    cellOf(second, 0) !== '' &&
    data.length > 2 &&
    first.cells.every((cell) => !isFigure(cell.trim())) &&
    wordsOverFigures(first, data.slice(1)) > 0
  )
    return { count: 1, sure: false };
  // A table of two columns may start with pairs of a key and its value.
  const pairs = first?.cells.length === 2 ? data.findLastIndex((row) => isWords(cellOf(row, 1))) : -1;
  const values = data.findIndex((row, at) => at > pairs && isFigure(cellOf(row, 1)));
  if (
    pairs > 0 &&
    values > 0 &&
    data.length > values + 2 &&
    mostly(valuesOf(data.slice(0, values), 1), (value) => isWords(value) || isDate(value))
  )
    return { count: values, sure: false };
  const count = data.slice(0, 3).findIndex((row) => row.cells.some((cell) => isFigure(cell.trim())));
  const isHeadingRow = (row: Row): boolean => wordsOverFigures(row, data.slice(count)) > 1;
  return {
    count: count > 0 && data.length > count + 1 && data.slice(0, count).every(isHeadingRow) ? count : 0,
    sure: false,
  };
}

/** Names that differ from each other whatever their case. A later one gets a suffix, and an empty one its position. */
export function distinctNames(cells: readonly string[]): string[] {
  const given = new Set(cells.map((cell) => cell.trim().toLowerCase()));
  const used = new Set<string>();
  const suffixes = new Map<string, number>();
  return cells.map((cell, at) => {
    const own = cell.trim();
    const stem = own || `_c${at}`;
    let [name, suffix] = [stem, suffixes.get(stem) ?? 0];
    while (used.has(name.toLowerCase()) || (name !== own && given.has(name.toLowerCase())))
      name = `${stem}_${++suffix}`;
    suffixes.set(stem, suffix);
    used.add(name.toLowerCase());
    return name;
  });
}
