import { counted } from '../../message-text.js';
import type { SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import type { ByteRange } from '../text/chunks.js';
import { distinctNames } from './header.js';
import { CsvScanner, type Dialect, type Skimmer } from './scanner.js';
import { fieldNames } from './w3c-log.js';

const QUARANTINE = 'To load the other rows, set "on_fail: quarantine" under the node\'s "expect".';

export interface RowVisitor {
  /** Called once, before any row, with the file's column names. */
  columns?(names: string[]): void;
  row(scanner: CsvScanner): void;
  /** Takes a malformed row, which is otherwise an error. */
  fault?(scanner: CsvScanner, reason: string): void;
  /** Sees the file's lines, some at a time, before they are split. */
  lines?(bytes: Buffer): void;
  /** Takes whole rows in place of `row`. It may be set as late as in `columns`. */
  skimmer?: Skimmer;
}

/** Whether the fields from `from` on hold nothing but unquoted white space, or the mark with which DOS ends a file. */
function isEmpty({ bytes, starts, ends, quoted, width }: CsvScanner, from: number): boolean {
  for (let field = from; field < width; field++) {
    if (quoted[field]) return false;
    for (let at = starts[field] ?? 0; at < (ends[field] ?? 0); at++) if ((bytes[at] ?? 0) > 32) return false;
  }
  return true;
}

/** A test for the header again, as in files that were joined. Each of those may have had a byte-order mark. */
function headerTest({ heading, quote }: Dialect): ((scanner: CsvScanner) => boolean) | undefined {
  if (!heading) return undefined;
  const { cells, text } = heading;
  // One byte tells nearly all rows from the header.
  const column = cells.findIndex((cell, at) => at > 0 && cell !== '');
  const [byte] = Buffer.from(cells[column] ?? '');
  return (scanner) => {
    if (scanner.bytes[scanner.starts[column] ?? 0] !== byte || scanner.width !== cells.length) return false;
    const length = (scanner.ends[column] ?? 0) - (scanner.starts[column] ?? 0);
    if (
      length < (cells[column]?.length ?? 0) ||
      scanner.rowEnd - scanner.rowStart < text.length - cells.length * 2 * quote.length
    )
      return false;
    return cells.every((cell, at) => scanner.text(at) === cell) || scanner.raw() === `\ufeff${text}`;
  };
}

/** Makes the dialect's mark for NULL an empty field, and an empty field the empty string if the dialect says so. */
function nullMarker({ nullMark, keepsEmpty }: Dialect): ((scanner: CsvScanner) => void) | undefined {
  if (nullMark === undefined) return undefined;
  const mark = Buffer.from(nullMark);
  return ({ bytes, starts, ends, quoted, width }) => {
    for (let field = 0; field < width; field++) {
      const [start = 0, end = 0] = [starts[field], ends[field]];
      if (start === end) quoted[field] ||= Number(keepsEmpty === true);
      else if (!quoted[field] && end - start === mark.length && mark.compare(bytes, start, end) === 0)
        ends[field] = start;
    }
  };
}

/** What to do about a row of the wrong width. */
function widthAdvice(scanner: CsvScanner, width: number): string {
  const { delimiter, backslashes } = scanner.dialect;
  const text = scanner.raw();
  if (!backslashes && (text.includes(`\\${delimiter}`) || text.endsWith('\\')))
    return 'If a backslash escapes a delimiter or a line break there, set the option "backslashEscapes: true".';
  if (scanner.breaks > 0 && !backslashes)
    return `A quote joins ${scanner.breaks + 1} lines there. If quotes are plain text in this file, set the option quote: "".`;
  if (text.startsWith('#')) return 'If that line is a comment, set the option comment: "#".';
  return scanner.width < width
    ? 'The option "padShortRows: true" fills short rows with NULL, and "skipFooter" skips rows at the end.'
    : 'Quote values that hold the delimiter, or set the option "delimiter", or "skipRows" for lines above the header.';
}

/**
 * Visits a file's data rows, each as wide as the header. Titles, footers and repeats of the header are left out.
 * Returns the finished scanner.
 */
export async function visitRows(
  file: SourceFile,
  dialect: Dialect,
  header: boolean,
  visitor: RowVisitor,
  range?: ByteRange,
): Promise<CsvScanner> {
  const scanner = new CsvScanner(file, dialect);
  let [columns, width, blanks, usual] = [0, 0, 0, 0];
  let subheadings = header ? (dialect.subheadings ?? 0) : 0;
  const { starts, ends, quoted } = scanner;
  const { names, rowWidth, padShortRows } = dialect;
  const [isHeader, markNulls] = [headerTest(dialect), nullMarker(dialect)];
  const fault = (reason: string, advice: string): void => {
    if (!visitor.fault || columns === 0)
      throw malformed(file.uri, scanner.line, `${reason} ${advice}${columns > 0 ? ` ${QUARANTINE}` : ''}`);
    scanner.irregular = true;
    visitor.fault(scanner, reason);
  };
  const begin = (cells: readonly string[]): void => {
    width = rowWidth ?? cells.length;
    columns = header && !names ? Math.min(width, cells.length) : width;
    visitor.columns?.(distinctNames(Array.from({ length: columns }, (_, at) => cells[at] ?? '')));
  };
  const skipHeader = (): void => {
    scanner.irregular = true;
    scanner.repeatedHeaders++;
    subheadings = dialect.subheadings ?? 0;
    usual = 0;
    scanner.skimmer = undefined;
  };
  const unusualRow = (): void => {
    // In a file of one column, an empty line is a row whose value is missing.
    if ((width || rowWidth) !== 1 && isEmpty(scanner, 0) && (dialect.skipEmptyRows || scanner.width === 1)) {
      scanner.irregular = true;
      // Line breaks before the header and at the very end are no rows to speak of.
      if (width > 0 && scanner.width > 1) scanner.emptyRows++;
      else if (width > 0) blanks++;
      return;
    }
    scanner.emptyRows += blanks;
    blanks = 0;
    if (width === 0) {
      begin(header ? scanner.texts() : scanner.texts().fill(''));
      if (header) return;
    }
    if (subheadings > 0) return void subheadings--;
    if (isHeader?.(scanner)) return skipHeader();
    markNulls?.(scanner);
    if (padShortRows && (scanner.width < width || isEmpty(scanner, width))) {
      for (const positions of [starts, ends, quoted]) positions.fill(0, scanner.width, width);
      scanner.width = width;
    }
    if (scanner.width === width && (columns === width || isEmpty(scanner, columns))) visitor.row(scanner);
    else
      fault(
        `the row has ${counted(scanner.width, 'field')} but ${header && scanner.width !== columns ? `the header has ${columns}` : `the first row has ${width}`}.`,
        widthAdvice(scanner, width),
      );
  };
  scanner.onFault = fault;
  scanner.onLines = visitor.lines;
  if (names) {
    begin(names);
    scanner.onComment = (): void => {
      if ((fieldNames(scanner.raw()) ?? names).join() !== names.join())
        throw malformed(
          file.uri,
          scanner.line,
          'the log names other fields from here on. Split the file at this line.',
        );
    };
  }
  await scanner.scan(() => {
    // Nearly every row is of the right width and starts with a value.
    const start = starts[0] ?? 0;
    if (
      scanner.width === usual &&
      start < (ends[0] ?? 0) &&
      (scanner.bytes[start] ?? 0) > 32 &&
      !isHeader?.(scanner)
    )
      visitor.row(scanner);
    else {
      unusualRow();
      usual = blanks === 0 && subheadings === 0 && columns === width && !markNulls ? width : 0;
      scanner.skimmer = usual > 0 ? visitor.skimmer : undefined;
    }
  }, range);
  return scanner;
}
