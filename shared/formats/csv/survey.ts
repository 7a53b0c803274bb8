import type { SourceFile } from '../format.js';
import type { ByteRange } from '../text/chunks.js';
import { TextProfile } from '../text/profile.js';
import { hasNullMark } from './backslashes.js';
import type { Profiled } from './profiled.js';
import { type RowVisitor, visitRows } from './rows.js';
import type { CsvScanner, Dialect } from './scanner.js';
import { FamiliarRows } from './skim/familiar-rows.js';

const [LF, CR, SPACE, COMMA] = [10, 13, 32, 44];

/** Plain data, so that a worker thread can take it. */
export interface SurveyTask {
  file: SourceFile;
  dialect: Dialect;
  header: boolean;
  nullValue?: string;
  range?: ByteRange;
  /** Passes over malformed rows, which the rewrite then rejects. */
  lenient?: boolean;
}

export interface Survey extends Pick<
  CsvScanner,
  'irregular' | 'multiline' | 'longestRow' | 'lineEnding' | 'emptyRows' | 'repeatedHeaders'
> {
  columns: Profiled[];
  rows: number;
  /** The first line where a quote seems to join rows by mistake, or 0. */
  joinedAt: number;
  /** Whether some field is `\N`. */
  hasNullMark: boolean;
}

/** What the first pass found in one file. */
export interface Surveyed extends Omit<Survey, 'columns'>, Pick<SurveyTask, 'file' | 'dialect'> {
  index: number;
  names: string[];
}

/** In quotes, the mark for NULL is text in a column of text. With `orQuoted`, it is NULL too, as in any other column. */
export function nullTest(
  nullValue = '',
): (scanner: CsvScanner, field: number, orQuoted?: boolean) => boolean {
  const marker = Buffer.from(nullValue);
  return ({ bytes, starts, ends, quoted }, field, orQuoted = false) => {
    const start = starts[field] ?? 0;
    const end = ends[field] ?? 0;
    if (quoted[field] && !orQuoted) return false;
    return start === end || (end - start === marker.length && marker.compare(bytes, start, end) === 0);
  };
}

/** Whether each line of a row that has several would be a whole row, if its quotes were plain text. */
function joinsRows({ bytes, rowStart, rowEnd, width, dialect }: CsvScanner): boolean {
  const delimiter = dialect.delimiter.charCodeAt(0);
  let fields = 1;
  for (let at = rowStart; at < rowEnd; at++) {
    // A comma before a space is part of a sentence.
    if (bytes[at] === delimiter && (delimiter !== COMMA || bytes[at + 1] !== SPACE)) fields++;
    else if (bytes[at] === LF || (bytes[at] === CR && bytes[at + 1] !== LF)) {
      if (fields !== width) return false;
      fields = 1;
    }
  }
  return width > 1 && fields === width;
}

/** The first pass: checks the structure, and shows every value to its column's profile. */
export async function surveyRange({
  file,
  dialect,
  header,
  nullValue,
  range,
  lenient,
}: SurveyTask): Promise<Survey> {
  const isNull = nullValue ? nullTest(nullValue) : undefined;
  const columns: Profiled[] = [];
  let [rows, joinedAt, marked] = [0, 0, false];
  function row(scanner: CsvScanner): void {
    const { bytes, starts, ends } = scanner;
    rows++;
    if (scanner.breaks > 0 && joinedAt === 0 && !dialect.backslashes && joinsRows(scanner))
      joinedAt = scanner.line;
    for (let field = 0; field < columns.length; field++) {
      const column = columns[field];
      const start = starts[field] ?? 0;
      const end = ends[field] ?? 0;
      if (!column) break;
      if (start === end || isNull?.(scanner, field, true))
        column.hasQuotedEmpty ||= scanner.quoted[field] === 1;
      else column.profile.observe(bytes, start, end);
    }
  }
  const visitor: RowVisitor = {
    columns(names) {
      for (const name of names) columns.push({ name, profile: new TextProfile(), hasQuotedEmpty: false });
      visitor.skimmer = FamiliarRows.for(columns, dialect, nullValue);
    },
    row,
    lines: (bytes) => (marked ||= hasNullMark(bytes, dialect.delimiter.charCodeAt(0))),
    fault: lenient ? (): void => undefined : undefined,
  };
  const scanner = await visitRows(file, dialect, header, visitor, range);
  const { irregular, multiline, longestRow, lineEnding, emptyRows, repeatedHeaders } = scanner;
  rows += visitor.skimmer?.rows ?? 0;
  return {
    columns,
    rows,
    irregular,
    multiline,
    longestRow,
    lineEnding,
    emptyRows,
    repeatedHeaders,
    joinedAt,
    hasNullMark: marked,
  };
}
