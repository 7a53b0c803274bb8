import { counted } from '../../message-text.js';
import { repeatedName } from '../../schema/types.js';
import type { SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import type { ByteRange } from '../text/chunks.js';
import { CsvScanner, type Dialect, type Skimmer } from './scanner.js';

export interface RowVisitor {
  /** Called once, before any row, with the file's column names. */
  columns?(names: string[]): void;
  row(scanner: CsvScanner): void;
  /** Takes a malformed row, which is otherwise an error. */
  fault?(scanner: CsvScanner, reason: string): void;
  /** Takes whole rows in place of `row`. It may be set as late as in `columns`. */
  skimmer?: Skimmer;
}

function headerNames(scanner: CsvScanner, file: SourceFile): string[] {
  const names = scanner.texts().map((name, at) => name.trim() || `_c${at}`);
  const repeated = repeatedName(names);
  if (repeated === undefined) return names;
  throw malformed(
    file.uri,
    scanner.line,
    `the header has "${repeated}" twice. Rename one, or set "header: false".`,
  );
}

/** Whether the fields from `from` on hold nothing but unquoted white space, or the mark with which DOS ends a file. */
function isEmpty({ bytes, starts, ends, quoted, width }: CsvScanner, from: number): boolean {
  for (let field = from; field < width; field++) {
    if (quoted[field]) return false;
    for (let at = starts[field] ?? 0; at < (ends[field] ?? 0); at++) if ((bytes[at] ?? 0) > 32) return false;
  }
  return true;
}

/** Visits a file's data rows, each checked to be as wide as the first line. Returns the finished scanner. */
export async function visitRows(
  file: SourceFile,
  dialect: Dialect,
  header: boolean,
  visitor: RowVisitor,
  range?: ByteRange,
): Promise<CsvScanner> {
  const scanner = new CsvScanner(file, dialect);
  const fault = (reason: string, advice = ''): void => {
    if (!visitor.fault || columns === 0) throw malformed(file.uri, scanner.line, `${reason} ${advice}`);
    scanner.irregular = true;
    visitor.fault(scanner, reason);
  };
  scanner.onFault = fault;
  let [columns, width, blanks, usual] = [0, 0, 0, 0];
  const { starts, ends } = scanner;
  const unusualRow = (): void => {
    // In a file of one column, an empty line is a row whose value is missing.
    if (
      (width || dialect.rowWidth) !== 1 &&
      isEmpty(scanner, 0) &&
      (dialect.skipEmptyRows || scanner.width === 1)
    ) {
      scanner.irregular = true;
      // Line breaks before the header and at the very end are no rows to speak of.
      if (width > 0 && scanner.width > 1) scanner.emptyRows++;
      else if (width > 0) blanks++;
      return;
    }
    scanner.emptyRows += blanks;
    blanks = 0;
    if (width === 0) {
      width = dialect.rowWidth ?? scanner.width;
      columns = Math.min(width, scanner.width);
      visitor.columns?.(
        (header ? headerNames(scanner, file) : scanner.texts().map((_, at) => `_c${at}`)).slice(0, columns),
      );
      if (header) return;
    }
    if (scanner.width === width && (columns === width || isEmpty(scanner, columns))) visitor.row(scanner);
    else
      fault(
        `the row has ${counted(scanner.width, 'field')} but ${header && scanner.width !== columns ? `the header has ${columns}` : `the first row has ${width}`}.`,
        'Quote values that hold the delimiter, or set the option "delimiter" or "skipRows".',
      );
  };
  await scanner.scan(() => {
    // Nearly every row is of the right width and starts with a value.
    const start = starts[0] ?? 0;
    if (scanner.width === usual && start < (ends[0] ?? 0) && (scanner.bytes[start] ?? 0) > 32)
      visitor.row(scanner);
    else {
      unusualRow();
      usual = blanks === 0 && columns === width ? width : 0;
      scanner.skimmer = usual > 0 ? visitor.skimmer : undefined;
    }
  }, range);
  return scanner;
}
