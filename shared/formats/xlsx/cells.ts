import { type Sheet, type Workbook, unescaped } from './workbook.js';

const DAY_MS = 86_400_000;
const [MAX_COLUMNS, MAX_ROWS] = [16_384, 1_048_576];
/** 9999-12-31. */
const LAST_DAY = 2_958_465;

/** A cell that holds something. `column` counts from 0. */
export interface Cell {
  column: number;
  text: string;
  /** Whether the workbook stores it as text. */
  isText: boolean;
}

/** How a number format shows a number: as a day, with a time, as a time alone, as hours that go past 24, or as a code of that many digits. */
type Shown = 'date' | 'timestamp' | 'time' | 'elapsed' | number;

function shownAs(format: number | string = 0): Shown {
  if (typeof format === 'number') {
    const within = (low: number, high: number): boolean => format >= low && format <= high;
    if (format === 46) return 'elapsed';
    if (within(18, 21) || within(45, 47) || within(32, 35)) return 'time';
    return format === 22 ? 'timestamp' : within(14, 17) || within(27, 36) || within(50, 58) ? 'date' : 0;
  }
  const code = format.replace(/"[^"]*"|[\\_*].|\[(?![hms]+])[^\]]*]|General/gi, '');
  if (code.includes('[')) return 'elapsed';
  const [day, time] = [/[dy]/i.test(code), /[hs]/i.test(code)];
  if (time) return day ? 'timestamp' : 'time';
  return day || /m/i.test(code) ? 'date' : /^0+$/.test(code) ? code.length : 0;
}

function numberText(stored: string, shown: Shown, from1904: boolean): string {
  const value = Number(stored);
  if (typeof shown === 'number' || !(value >= 0 && value < LAST_DAY + 1)) {
    // A cell holds a double, so 0.10000000000000001 is 0.1; but some writers store longer whole numbers exactly.
    const text = /^-?\d+$/.test(stored) || Number.isNaN(value) ? stored : String(value);
    return typeof shown === 'number' && /^\d+$/.test(text) ? text.padStart(shown, '0') : text;
  }
  const ms = Math.round(value * DAY_MS);
  const iso = (time: number): string => new Date(time).toISOString().replace(/(\.000)?Z$/, '');
  if (shown === 'elapsed' || (shown === 'time' && value < 366))
    return String(Math.floor(ms / 3_600_000)).padStart(2, '0') + iso(ms).slice(13);
  // Excel counts a 29 February 1900 that never was.
  const text = iso(ms + (from1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, value < 60 ? 31 : 30)));
  return shown === 'date' ? text.replace('T00:00:00', '') : text;
}

function columnOf(reference: string): number {
  return (
    [...reference.replace(/\d+$/, '')].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0) - 1
  );
}

/**
 * Visits the rows that have values, as the text that a clean CSV file would hold.
 * Returns how many formulas have no saved result, and how many cells hold an error, with the first of them.
 * `fractions` says whether some number looks like thousands with a point between them.
 */
export async function visitCells(
  workbook: Workbook,
  sheet: Sheet,
  point: string,
  visit: (cells: Cell[], row: number) => void,
): Promise<{ uncomputed: number; errors: number; firstError?: string; fractions: boolean }> {
  let [errors, fractions, inline] = [0, false, false];
  let firstError: string | undefined;
  const styles = workbook.formats.map((format) => shownAs(format));
  let cells: Cell[] = [];
  let cell: Record<string, string> = {};
  let [row, column, text, inValue, phonetic, formula, uncomputed] = [0, -1, '', false, false, false, 0];

  function value(): string {
    const { t: type = 'n', s: style = '0' } = cell;
    if (type === 'n') {
      const shown = numberText(text.trim(), styles[Number(style)] ?? 0, workbook.from1904);
      fractions ||= /^-?\d{1,3}\.\d{3}$/.test(shown);
      return shown.replace(/(?<=^-?\d+)\./, point);
    }
    if (type === 'b') return String(text === '1' || text === 'true');
    const found = type === 's' ? workbook.strings[Number(text)] : unescaped(text);
    if (found === undefined) throw new RangeError(`row ${row} refers to text that it does not have`);
    return found;
  }

  await workbook.parse(sheet.part, {
    open(tag, attributes) {
      if (tag === 'row') {
        const next = Number(attributes.r ?? row + 1);
        if (!(next > row && next <= MAX_ROWS))
          throw new RangeError(`its rows are out of order after row ${row}`);
        [row, column, cells] = [next, -1, []];
      } else if (tag === 'c') {
        [cell, text, formula] = [attributes, '', false];
        column = attributes.r ? columnOf(attributes.r) : column + 1;
        if (!(column >= 0 && column < MAX_COLUMNS))
          throw new RangeError(`row ${row} has a cell outside the sheet`);
      }
      // Some programs write an inline string's text a second time, as its value.
      if (tag === 'is') text = '';
      inline = tag === 'is' || (inline && tag !== 'c');
      formula ||= tag === 'f';
      phonetic ||= tag === 'rPh';
      inValue = tag === 'v' ? !inline || text === '' : tag === 't' && !phonetic;
    },
    text: (piece) => inValue && (text += piece),
    close(tag) {
      inValue = false;
      phonetic &&= tag !== 'rPh';
      const found = tag === 'c' && text !== '' ? value() : '';
      if (found !== '' && cell.t === 'e' && errors++ === 0) firstError = `${found} in row ${row}`;
      if (found !== '')
        cells.push({ column, text: found, isText: ['s', 'str', 'inlineStr'].includes(cell.t ?? '') });
      else if (tag === 'c' && formula && cell.t !== 'str') uncomputed++;
      if (tag === 'row' && cells.length > 0) visit(cells, row);
    },
  });
  return { uncomputed, errors, firstError, fractions };
}
