// How a file is laid out, judged on its first lines. Whatever is skipped or assumed gets a warning.
import { ConfigurationError } from '../../errors.js';
import { counted, quoted } from '../../message-text.js';
import { repeatedName } from '../../schema/types.js';
import type { SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import type { CsvReadOptions } from './format.js';
import { CsvScanner, type Dialect } from './scanner.js';

const CANDIDATES = [',', ';', '\t', '|'];
const SAMPLE_BYTES = 1 << 16;
const SAMPLE_ROWS = 100;
const MAX_TITLE_LINES = 30;
/** A number or a date, in any spelling. */
const FIGURE = /^[-+−]?[\d.,]*\d[\d\s.,:/TZ+-]*$/;

interface Sample {
  file: SourceFile;
  bytes: Buffer;
  whole: boolean;
}

const filled = (cells: readonly string[]): string[] => cells.map((cell) => cell.trim()).filter(Boolean);

/** The first rows that hold anything. */
function sampleRows({ file, bytes, whole }: Sample, dialect: Dialect): string[][] {
  const scanner = new CsvScanner(file, dialect);
  const rows: string[][] = [];
  scanner.onFault = (): void => undefined;
  try {
    scanner.scanChunk(bytes.subarray(dialect.start?.offset), whole, () => {
      if (!scanner.blank) scanner.stopped = rows.push(scanner.texts()) === SAMPLE_ROWS;
    });
  } catch {
    // The rows so far still count; the full scan reports the fault if this dialect wins.
  }
  return rows.filter((cells) => filled(cells).length > 0);
}

/** How many rows are as wide as the first, but for a delimiter at the end of a line. */
function agreeing([first = [], ...rest]: string[][]): number {
  const width = (cells: string[]): number => cells.length - Number(cells.at(-1) === '');
  return rest.filter((cells) => cells.length === first.length || width(cells) === width(first)).length;
}

/**
 * The candidate that splits the first line, and splits the most lines after it the same way.
 * A first line that none of them splits means one column, whatever the other lines hold.
 */
function bestSplit(
  sample: Sample,
  base: Dialect,
  candidates: string[],
): { dialect: Dialect; rows: string[][] } {
  const splits = candidates.map((delimiter, at) => {
    const dialect = { ...base, delimiter };
    const rows = at === 0 || sample.bytes.includes(delimiter) ? sampleRows(sample, dialect) : [];
    const width = rows[0]?.length ?? 0;
    return { dialect, rows, score: width > 1 ? (agreeing(rows) + 1) * 100_000 + width : 0 };
  });
  return splits.reduce((best, each) => (each.score > best.score ? each : best));
}

function isHeader(cells: readonly string[]): boolean {
  const names = filled(cells);
  const gaps = cells.slice(0, names.length).some((cell) => cell.trim() === '');
  return (
    names.length > 1 && !gaps && repeatedName(names) === undefined && !names.some((name) => FIGURE.test(name))
  );
}

/** Whether the lines `above` are a title of the table in `rows`, and not its header or a column of their own. */
function isTitle(above: readonly string[], rows: string[][], delimiter: string): boolean {
  const [header = [], ...data] = rows;
  if (!isHeader(header) || data.length === 0 || agreeing(rows) < data.length * 0.8) return false;
  const lines = above.map((line) => line.replace(/"[^"]*"/g, 'x').split(delimiter));
  const counts = lines.map((cells) => filled(cells).length);
  const apart = counts.at(-1) === 0;
  const typed = header.some((_, at) => {
    const values = filled(data.map((cells) => cells[at] ?? ''));
    return values.length > 0 && values.every((value) => FIGURE.test(value));
  });
  return lines.every((cells, at) => {
    const [count = 0, narrow] = [counts[at], cells.length < header.length];
    if (count === 0) return true;
    if (count === 1) return typed || apart || (narrow && header.length > 2 && data.length > 1);
    return typed && count < filled(header).length && (narrow || apart || count <= header.length / 2);
  });
}

/** The dialect with the spaces after delimiters, and the delimiters at line ends, that its rows show. */
function withPadding(sample: Sample, found: Dialect, rows: string[][], options: CsvReadOptions): Dialect {
  const [top = [], next = []] = rows;
  const padded = (test: (cell: string) => boolean, from: number, to?: number): boolean =>
    top.length > 1 && top.slice(from, to).every(test) && next.slice(from, to).some(test);
  const trimStart = options.ignoreLeadingWhiteSpace ?? padded((cell) => cell.startsWith(' '), 1);
  const trimEnd = options.ignoreTrailingWhiteSpace ?? padded((cell) => cell.endsWith(' '), 0, -1);
  const dialect = { ...found, trimStart, trimEnd };
  const [header = [], first = [], ...rest] = trimStart || trimEnd ? sampleRows(sample, dialect) : rows;
  const surplus = (cells: string[], width: number): boolean => filled(cells.slice(width)).length === 0;
  const data = [first, ...rest];
  const ragged =
    options.header &&
    header.length > 1 &&
    first.length > 0 &&
    first.length !== header.length &&
    surplus(header, first.length) &&
    data.every((cells) => cells.length === first.length && surplus(cells, header.length));
  if (!options.header && header.length === 1) return { ...dialect, rowWidth: 1 };
  return ragged ? { ...dialect, rowWidth: first.length } : dialect;
}

export async function detectDialect(
  file: SourceFile,
  options: CsvReadOptions,
  fallback: string | undefined,
  warn: (message: string) => void,
): Promise<Dialect> {
  const bytes = await readHead(file.path, SAMPLE_BYTES);
  const sample = { file, bytes, whole: bytes.length < SAMPLE_BYTES };
  const lines = bytes.toString('latin1').split(/(?<=\n|\r(?!\n))/, MAX_TITLE_LINES + 2);
  const { quote, escape = quote, comment, skipRows, skipEmptyRows } = options;
  const [, announced] = /^"?sep=([^\r\n"\x80-\xff])"?[,;\t]*\r?\n?$/i.exec(lines[0] ?? '') ?? [];
  const given =
    options.delimiter ??
    options.sep ??
    announced ??
    (fallback && bytes.includes(fallback) ? fallback : undefined);
  const candidates = given === undefined ? [...new Set([fallback ?? ',', ...CANDIDATES])] : [given];
  const from = (skipped: number): Dialect => {
    const above = bytes.toString('latin1').split(/(?<=\n|\r(?!\n))/, skipped);
    if (above.length < skipped && !sample.whole)
      throw new ConfigurationError(
        `Option "skipRows" can skip only the first ${SAMPLE_BYTES >> 10} KB of a file.`,
      );
    const start = skipped > 0 ? { offset: above.join('').length, line: skipped + 1 } : undefined;
    return { delimiter: ',', quote, escape, comment, skipEmptyRows, start };
  };

  const first = Math.max(skipRows ?? 0, announced ? 1 : 0);
  let best = bestSplit(sample, from(first), candidates);
  const [top = []] = best.rows;
  const sound =
    isHeader(top) && filled(top).length === top.length && agreeing(best.rows) >= (best.rows.length - 1) * 0.8;
  for (
    let at = first + 1;
    !sound && options.header && skipRows === undefined && at < lines.length - 1;
    at++
  ) {
    const above = lines.slice(first, at).filter((line) => !comment || !line.startsWith(comment));
    const title = above.find((line) => /[^\s,;|]/.test(line));
    const possible = candidates.filter((delimiter) => isHeader(lines[at]?.split(delimiter) ?? []));
    const split = title && possible.length > 0 && bestSplit(sample, from(at), possible);
    if (!split || !isTitle(above, split.rows, split.dialect.delimiter)) continue;
    const text = Buffer.from(title, 'latin1')
      .toString()
      .replace(/[\s,;|]+$/, '');
    warn(
      `${file.uri}: skipped ${counted(at - first, 'line')} above the header, starting ${quoted(text)}. The option "skipRows" sets how many.`,
    );
    best = split;
    break;
  }
  if (fallback && given === undefined && (best.rows[0]?.length ?? 0) > 1)
    warn(
      `${file.uri} has no tabs, so it is split at ${quoted(best.dialect.delimiter)}. The option "delimiter" decides that.`,
    );
  const dialect = withPadding(sample, best.dialect, best.rows, options);
  if (
    (dialect.trimStart && !options.ignoreLeadingWhiteSpace) ||
    (dialect.trimEnd && !options.ignoreTrailingWhiteSpace)
  )
    warn(
      `${file.uri} has spaces around its delimiters, which are dropped. The options "ignoreLeadingWhiteSpace" and "ignoreTrailingWhiteSpace" decide that.`,
    );
  return dialect;
}
