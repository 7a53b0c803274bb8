// How a file is laid out, judged on its first and last lines. Whatever is skipped or assumed gets a warning.
import { ConfigurationError } from '../../errors.js';
import { counted, quoted } from '../../message-text.js';
import type { SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import { hasBackslashEscapes } from './backslashes.js';
import { bestSplit, type Locate, spacedSplit, type Split, splitBy } from './delimiter.js';
import { endsInRow, notesStart, readTail, startsWithTotal, totalsStart } from './footer.js';
import type { CsvReadOptions } from './format.js';
import { findHeader, lacksHeader, rowsUnder, subheadings } from './header.js';
import { isAsWide, readSample, type Row, type Sample } from './sample.js';
import type { Dialect } from './scanner.js';
import { logDialect } from './w3c-log.js';

const CANDIDATES = [',', ';', '\t', '|'];
const [SAMPLE_BYTES, LONG_SAMPLE_BYTES] = [1 << 16, 1 << 20];
const LINE_END = /(?<=\n|\r(?!\n))/;

/** The options of a read, and what else is known before its files are. */
export interface Expected extends CsvReadOptions {
  /** Whether the user set `header`, which then is not questioned. */
  headerGiven: boolean;
  /** The delimiter of the format, unless that is the comma. */
  usualDelimiter?: string;
  /** The columns of the schema or of the target table. */
  knownNames: string[];
  /** Whether the file was made from a sheet, whose rows are counted in place of lines. */
  isSheet: boolean;
  looseQuotes?: boolean;
}

type Warn = (message: string) => void;

/** A row for a message, without the delimiters that pad it. */
const shown = (row: Row): string => quoted(row.filled === 1 ? row.label : row.text.replace(/[\s,;|]+$/, ''));

async function readTop(file: SourceFile, { skipRows = 0 }: Expected): Promise<Sample> {
  const sample = await readSample(file, 'start', SAMPLE_BYTES);
  const text = sample.bytes.toString('latin1');
  const enough =
    sample.last || (text.split(LINE_END, skipRows + 4).length > skipRows + 3 && !text.startsWith('#'));
  return enough ? sample : readSample(file, 'start', LONG_SAMPLE_BYTES);
}

/** A download that failed leaves a sign-in page or an API's error under the name of the file. */
function requireDelimitedText({ file, bytes }: Sample, { header, skipRows, isSheet }: Expected): void {
  const start = bytes.toString('latin1', 0, 2048).trimStart();
  if (isSheet) return;
  if (
    /^(?:<!--[^]*?-->\s*)*<(?:!doctype\s|\?xml\s|(?:html|head|body|meta|script|title)[\s>]|(?:table|div|style)(?:\s[^>]*)?>\s*<)/i.test(
      start,
    )
  )
    throw malformed(
      file.uri,
      1,
      'this is HTML or XML, not delimited text. If it is a sign-in or error page, download the file again. Otherwise set "format" to xml, or to text for a row a line.',
    );
  if (header && !skipRows && /^(?:\[\s*)?\{\s*"[^"\n]*"\s*:/.test(start))
    throw malformed(
      file.uri,
      1,
      'this is JSON, not delimited text. If it is an error from a server, download the file again. Otherwise set "format" to json.',
    );
}

function startAfter({ bytes, last }: Sample, skipped: number): Dialect['start'] {
  if (skipped === 0) return undefined;
  const above = bytes.toString('latin1').split(LINE_END, skipped);
  if (above.length < skipped && !last)
    throw new ConfigurationError(
      `Option "skipRows" can skip only the first ${LONG_SAMPLE_BYTES >> 20} MB of a file.`,
    );
  return { offset: above.join('').length, line: skipped + 1 };
}

function locator(expected: Expected, given: string | undefined): Locate {
  const { header, skipRows, knownNames, padShortRows, usualDelimiter = ',' } = expected;
  const known = new Set(knownNames.map((name) => name.toLowerCase()));
  return (rows, delimiter) => {
    const first = Math.max(
      0,
      rows.findIndex((row) => row.filled > 0),
    );
    if (skipRows !== undefined) return first;
    if (header)
      return findHeader(rows, { known, padShortRows, guessed: delimiter !== (given ?? usualDelimiter) });
    const below = rows.findIndex((row) => row.filled > 0 && !row.text.startsWith('#'));
    const [top, next] = [rows[first], rows[below]];
    return top && next && !isAsWide(top, next) && top.filled < next.filled ? below : first;
  };
}

/** The delimiter, and where the table starts. */
function chooseSplit(sample: Sample, base: Dialect, expected: Expected, warn: Warn): Split {
  const { usualDelimiter: usual, skipRows = 0, nullValue, isSheet } = expected;
  const { uri } = sample.file;
  const [, announced] =
    /^"?sep=([^\r\n"\x80-\xff])"?[,;\t]*(?:[\r\n]|$)/i.exec(sample.bytes.toString('latin1', 0, 1024)) ?? [];
  const given =
    expected.delimiter ??
    expected.sep ??
    announced ??
    (usual && sample.bytes.includes(usual) ? usual : undefined);
  const delimiter = given ?? usual ?? ',';
  const skipped = Math.max(skipRows, announced ? 1 : 0);
  const others = given === undefined ? CANDIDATES.filter((each) => each !== delimiter) : [];
  const best = bestSplit(
    sample,
    { ...base, delimiter, start: startAfter(sample, skipped) },
    others,
    locator(expected, given),
  );
  const spaced = given === undefined ? spacedSplit(sample, best) : undefined;
  const split = spaced?.sure ? spaced : best;
  const [first] = split.table;
  const title = split.rows.slice(0, split.at).find((row) => row.filled > 0);
  if (first && title) {
    split.dialect.start = { offset: first.offset, line: first.line };
    const count = isSheet ? skipped + split.at : first.line - 1;
    warn(
      `${uri}: skipped ${counted(count, 'line')} above the ${expected.header ? 'header' : 'table'}, starting ${shown(title)}. The option "skipRows" sets how many.`,
    );
  }
  const padded = split.table.some((row) => /^ | {2}/.test(row.text))
    ? ' and "ignoreLeadingWhiteSpace: true"'
    : '';
  if (spaced?.sure) {
    if (nullValue === undefined) split.dialect.nullMark = '-';
    warn(
      `${uri} is split at its spaces${nullValue === undefined ? ', and "-" is NULL' : ''}. Confirm that with the options delimiter: " "${padded} and nullValue: "-". For a row a line, set "format: text".`,
    );
  } else if (spaced)
    warn(
      `${uri} is read as one column, but each line has ${spaced.table[0]?.filled} words. To split them, set the option delimiter: " "${padded}. To keep one column, set delimiter: ",".`,
    );
  else if (best.rival)
    warn(
      `${uri} is split at ${quoted(best.dialect.delimiter)}, but ${quoted(best.rival)} fits as well. The option "delimiter" decides that.`,
    );
  else if (usual && given === undefined && best.width > 1)
    warn(
      `${uri} has no tabs, so it is split at ${quoted(best.dialect.delimiter)}. The option "delimiter" decides that.`,
    );
  return split;
}

/** The split without the spaces around delimiters that its rows show. */
function withoutPadding(sample: Sample, split: Split, expected: Expected, warn: Warn): Split {
  const { ignoreLeadingWhiteSpace: leading, ignoreTrailingWhiteSpace: trailing } = expected;
  const [top = [], next = top] = split.table.slice(0, 2).map((row) => row.cells);
  const padded = (test: (cell: string) => boolean, from: number, to?: number): boolean =>
    split.table.length > 1 &&
    top.length > 1 &&
    top.slice(from, to).every(test) &&
    next.slice(from, to).some(test);
  const trimStart = leading ?? padded((cell) => cell.startsWith(' '), 1);
  const trimEnd = trailing ?? padded((cell) => cell.endsWith(' '), 0, -1);
  if (!trimStart && !trimEnd) return split;
  if ((trimStart && !leading) || (trimEnd && !trailing))
    warn(
      `${sample.file.uri} has spaces around its delimiters, which are dropped. The options "ignoreLeadingWhiteSpace" and "ignoreTrailingWhiteSpace" decide that.`,
    );
  return splitBy(sample, { ...split.dialect, trimStart, trimEnd }, (rows) =>
    Math.max(
      0,
      rows.findIndex((row) => row.filled > 0),
    ),
  );
}

/** What the header is: no row at all, the first, or the first few. */
function headerOf(
  { rows, at }: Split,
  first: Row,
  expected: Expected,
  uri: string,
  warn: Warn,
): Partial<Dialect> {
  const { headerGiven, headerRows, knownNames } = expected;
  const data = rowsUnder(rows, at).filter((row) => isAsWide(row, first));
  const isKnown = first.cells.every((cell) => knownNames.includes(cell.trim()));
  const hadNone = first.cells.every((_, column) => knownNames.includes(`_c${column}`));
  const lacks =
    headerGiven || headerRows || isKnown ? undefined : hadNone ? 'surely' : lacksHeader(first, data);
  if (lacks === 'surely') {
    warn(
      `${uri} has no header: its first row, ${shown(first)}, is read as values, in columns named _c0, _c1 and so on. Confirm that with the option "header: false", or set "header: true".`,
    );
    return { names: first.cells.map((_, column) => `_c${column}`) };
  }
  if (lacks)
    warn(
      `${uri}: the first row, ${shown(first)}, is read as the header but looks like values. If the file has no header, set the option "header: false". Otherwise set "header: true".`,
    );
  const heading = first.filled > 1 ? { cells: first.cells, text: first.text } : undefined;
  if (headerRows) return { heading, subheadings: headerRows - 1 };
  const { count, sure } = subheadings(data);
  const [next] = data;
  if (next && sure)
    warn(
      `${uri}: skipped ${counted(count, 'row')} under the header, starting ${shown(next)}. The option "headerRows: ${count + 1}" confirms that, and "headerRows: 1" reads them.`,
    );
  else if (next && (count > 0 || startsWithTotal(data)))
    warn(
      `${uri}: ${shown(next)} under the header is read as a row, but looks like ${count > 0 ? 'a part of the header' : 'a total'}. The option "headerRows: ${Math.max(count, 1) + 1}" skips it, and "headerRows: 1" keeps it.`,
    );
  return { heading, subheadings: sure ? count : 0 };
}

/** Where the table ends, if that is not at the end of the file. `above` is the number of rows of its header. */
async function endOf(
  sample: Sample,
  { dialect, table }: Split,
  above: number,
  { skipFooter }: Expected,
  warn: Warn,
): Promise<number | undefined> {
  const [first] = table;
  if (!first || skipFooter === 0 || (!skipFooter && first.cells.length < 2)) return undefined;
  if (!skipFooter && (await endsInRow(sample, dialect, first))) return undefined;
  const tail = await readTail(sample, dialect, first, skipFooter ?? 0);
  if (!tail) return undefined;
  const rows = tail.rows.slice(tail.whole ? Math.max(above, skipFooter ? 0 : 1) : 0);
  const notes = skipFooter
    ? { start: Math.max(0, rows.length - skipFooter), sure: true }
    : notesStart({ ...tail, rows }, first, table.slice(above, 30), dialect.padShortRows);
  const start = notes.sure ? notes.start : rows.length;
  const kept = rows.slice(0, start);
  if (!skipFooter) {
    const totals = totalsStart({ rows: rows.slice(0, notes.start), whole: tail.whole });
    const [note, total] = [rows[start], kept[totals]];
    if (note)
      warn(
        `${sample.file.uri}: skipped ${counted(rows.length - start, 'row')} under the table, starting ${shown(note)}. The option "skipFooter" sets how many.`,
      );
    if (total)
      warn(
        `${sample.file.uri}: ${shown(total)} is read as a row, but looks like a total or a note. The option "skipFooter: ${rows.length - totals}" skips it, and "skipFooter: ${rows.length - start}" keeps it.`,
      );
  }
  // The empty rows above a footer go with it, except in a table of one column, where they are values.
  const end = first.cells.length > 1 ? kept.findLastIndex((row) => row.filled > 0) + 1 : start;
  return start < rows.length ? rows[end]?.offset : undefined;
}

/** The number of fields in a row, where the first line does not show it. */
function rowWidthOf(
  table: readonly Row[],
  headed: boolean,
  { padShortRows, knownNames }: Expected,
): number | undefined {
  const [top, first] = table;
  if (!top) return undefined;
  if (padShortRows)
    return headed ? top.cells.length : Math.max(...table.map((row) => row.cells.length), knownNames.length);
  if (!headed) return top.cells.length === 1 ? 1 : undefined;
  const width = first?.cells.length;
  const ragged =
    top.cells.length > 1 &&
    width !== top.cells.length &&
    table.slice(1).every((row) => row.cells.length === width && isAsWide(row, top));
  return ragged ? width : undefined;
}

export async function detectDialect(file: SourceFile, expected: Expected, warn: Warn): Promise<Dialect> {
  const sample = await readTop(file, expected);
  requireDelimitedText(sample, expected);
  const {
    comment,
    skipEmptyRows,
    padShortRows,
    looseQuotes,
    backslashEscapes: backslashes,
    nullValue,
  } = expected;
  // PostgreSQL and MySQL quote nothing by default. An unload that does quote starts a field of its first line so.
  const quotes =
    !backslashes ||
    /^(?:.*[,;|\t])?"(?:[^"\\\n]|\\[^])*"(?:[,;|\t]|\r?$)/.test(
      sample.bytes.toString('latin1', 0, 4096).split('\n', 1)[0] ?? '',
    );
  const { quote = quotes ? '"' : '', escape = backslashes ? '\\' : quote } = expected;
  const base: Dialect = { delimiter: ',', quote, escape, comment, skipEmptyRows, padShortRows, looseQuotes };
  if (backslashes) Object.assign(base, { backslashes, nullMark: '\\N', keepsEmpty: nullValue !== '' });
  const log = logDialect(sample, base, expected);
  if (log) return log;

  const split = withoutPadding(sample, chooseSplit(sample, base, expected, warn), expected, warn);
  const [first] = split.table;
  const header = first && expected.header ? headerOf(split, first, expected, file.uri, warn) : {};
  const headed = expected.header && !header.names;
  const end = await endOf(sample, split, headed ? 1 + (header.subheadings ?? 0) : 0, expected, warn);
  const table = split.table.filter((row) => row.offset < (end ?? Infinity));
  if (backslashes === undefined && hasBackslashEscapes(table, split.dialect))
    warn(
      `${file.uri} seems to have backslash escapes, such as \\n and \\\\, which are read as they stand. The option "backslashEscapes: true" undoes them, and "false" keeps them.`,
    );
  return {
    ...split.dialect,
    ...header,
    end,
    rowWidth: rowWidthOf(
      table.filter((row, at) => at === 0 || row.text !== first?.text),
      headed,
      expected,
    ),
  };
}
