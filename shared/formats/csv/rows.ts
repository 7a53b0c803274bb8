import { counted } from '../../phrases.js';
import { repeatedName } from '../../schema/types.js';
import type { SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import type { ByteRange } from '../text/chunks.js';
import { CsvScanner, type Dialect } from './scanner.js';

export interface RowVisitor {
  /** Called once, before any row, with the file's column names. */
  columns(names: string[]): void;
  row(scanner: CsvScanner): void;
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

/** Visits a file's data rows, each checked to be as wide as the first line. Returns the finished scanner. */
export async function visitRows(
  file: SourceFile,
  dialect: Dialect,
  header: boolean,
  visitor: RowVisitor,
  range?: ByteRange,
): Promise<CsvScanner> {
  const scanner = new CsvScanner(file, dialect);
  let width = 0;
  await scanner.scan(() => {
    // In a file of one column, an empty line is a row whose value is missing.
    if (scanner.blank && width !== 1) {
      scanner.irregular = true;
      return;
    }
    if (width === 0) {
      width = scanner.width;
      visitor.columns(header ? headerNames(scanner, file) : scanner.texts().map((_, at) => `_c${at}`));
      if (header) return;
    }
    if (scanner.width !== width) {
      const expected = `${header ? 'the header' : 'the first row'} has ${width}`;
      const advice = 'Quote values that hold the delimiter, or set the option "delimiter".';
      throw malformed(
        file.uri,
        scanner.line,
        `the row has ${counted(scanner.width, 'field')} but ${expected}. ${advice}`,
      );
    }
    visitor.row(scanner);
  }, range);
  return scanner;
}
