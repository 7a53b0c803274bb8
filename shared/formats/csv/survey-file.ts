// The first pass over one file: its encoding, its layout, and what the reader should hear of both.
import { parseByteSize } from '../../byte-size.js';
import { ReadError } from '../../errors.js';
import { counted, quoted } from '../../message-text.js';
import type { FormatRead, SourceFile } from '../format.js';
import { asUtf8, isNotUtf8 } from '../text/encoding.js';
import { type Expected, detectDialect } from './dialect.js';
import type { CsvReadOptions } from './format.js';
import { surveyInParallel } from './parallel-survey.js';
import type { Survey, SurveyTask, Surveyed } from './survey.js';

/** So many columns fit in a function of 1 GB, however many rows there are. */
const USUAL_COLUMNS = 1000;
/** What the engine needs for each column while it writes Parquet. */
const COLUMN_BYTES = 600_000;

type FileSurvey = Survey & Pick<SurveyTask, 'file' | 'dialect'>;

function expectedOf(
  request: FormatRead,
  options: CsvReadOptions,
  usualDelimiter?: string,
  isSheet = false,
): Expected {
  const headerGiven = Object.entries(request.options).some(
    ([key, value]) => /^header$/i.test(key) && value !== undefined,
  );
  // Without a header, only a declared schema says how many fields a row has.
  const known = request.schema ?? (options.header ? request.hints : undefined) ?? [];
  return { ...options, headerGiven, usualDelimiter, isSheet, knownNames: known.map(({ name }) => name) };
}

/** What the full scan found that the first and last lines could not show. */
function findings({ file: { uri }, dialect, columns, ...found }: FileSurvey, expected: Expected): string[] {
  const cells = dialect.heading?.cells ?? dialect.names ?? [];
  const renamed = columns.filter(({ name }, at) => cells[at]?.trim() && cells[at].trim() !== name);
  // pandas and R write a frame's index as a first column without a name.
  const unnamed = columns.filter(
    ({ name, profile }, at) =>
      at > 0 && !cells[at]?.trim() && name.startsWith(`_c${at}`) && profile.type().kind !== 'void',
  );
  const listed = (some: typeof columns): string =>
    some
      .slice(0, 5)
      .map(({ name }) => quoted(name))
      .join(', ') + (some.length > 5 ? ` and ${some.length - 5} more` : '');
  const ownNames =
    'To choose the names, set "header: false", skip the header with "skipRows", and declare a "schema".';
  return [
    found.emptyRows > 0 &&
      `${uri}: skipped ${counted(found.emptyRows, 'empty row')}. With "skipEmptyRows: false", delimiters alone are a row of NULLs.`,
    found.repeatedHeaders > 0 &&
      `${uri}: skipped ${counted(found.repeatedHeaders, 'repeat')} of the header further down. With "header: false", every line is a row.`,
    renamed.length > 0 &&
      `${uri}: the header repeats a name, so the later column gets a suffix: ${listed(renamed)}. ${ownNames}`,
    expected.header &&
      !dialect.names &&
      unnamed.length > 0 &&
      `${uri}: the header has no name for values that are read as ${listed(unnamed)}. If that line is a title, set "skipRows". ${ownNames}`,
    found.joinedAt > 0 &&
      expected.quote === undefined &&
      `${uri} line ${found.joinedAt}: a quote joins lines that each look like a whole row. If quotes are plain text in this file, set the option quote: "". Otherwise set quote: '"'.`,
    found.hasNullMark &&
      expected.nullValue === undefined &&
      expected.backslashEscapes === undefined &&
      `${uri} has \\N, which is read as text. If it means NULL, set the option "nullValue" to \\N, or "backslashEscapes: true" for the unload of a database. With nullValue: "", it stays text.`,
  ].filter((note) => note !== false);
}

/** Other ways to read the quotes of a file that standard CSV does not explain, each with its warning. */
function otherQuoting(
  { quote, escape, backslashEscapes }: Expected,
  tabs: boolean,
): [Partial<Expected>, string][] {
  if (quote !== undefined || escape !== undefined || backslashEscapes) return [];
  const ways: [Partial<Expected>, string][] = [
    [
      { escape: '\\' },
      'has a backslash before the quotes inside its fields. Confirm that by setting the option "escape" to \\.',
    ],
    [
      { looseQuotes: true },
      `has quotes inside quoted fields that are not doubled, and they are kept as text. Double them in the file, or set the option quote: '"' to refuse such rows.`,
    ],
    [
      { quote: '' },
      'has quotes that do not pair up, so all its quotes are read as text. Confirm that with the option quote: "".',
    ],
  ];
  return tabs ? ways : ways.slice(0, 2);
}

const isMalformed = (error: unknown): error is ReadError =>
  error instanceof ReadError && error.code === 'FILE_MALFORMED' && !isNotUtf8(error);

async function surveyText(
  file: SourceFile,
  expected: Expected,
  lenient: boolean,
): Promise<[FileSurvey, string[]]> {
  let tabs = false;
  async function attempt(own: Expected, notes: string[]): Promise<[FileSurvey, string[]]> {
    const dialect = await detectDialect(file, own, (note) => notes.push(note));
    tabs = dialect.delimiter === '\t' && !dialect.heading?.text.includes('"');
    const { header, nullValue } = own;
    const found = {
      ...(await surveyInParallel({ file, dialect, header, nullValue, lenient })),
      file,
      dialect,
    };
    return [found, [...notes, ...findings(found, own)]];
  }
  try {
    return await attempt(expected, []);
  } catch (error) {
    if (!isMalformed(error) || !/closing quote|never closed|quote joins|quote left open/.test(error.message))
      throw error;
    for (const [way, note] of otherQuoting(expected, tabs)) {
      try {
        return await attempt({ ...expected, ...way }, [`${file.uri} ${note}`]);
      } catch (other) {
        if (!isMalformed(other)) throw other;
      }
    }
    throw error;
  }
}

async function requireRoomForColumns(
  { file, columns, rows }: FileSurvey,
  { engine }: FormatRead,
): Promise<void> {
  if (columns.length <= USUAL_COLUMNS) return;
  const [[limit] = []] = await engine.texts("SELECT replace(current_setting('memory_limit'), ' ', '')");
  const most = Math.max(
    USUAL_COLUMNS,
    Math.floor(parseByteSize(limit ?? '') / COLUMN_BYTES) * (rows <= 100 ? 4 : 1),
  );
  if (columns.length <= most) return;
  throw new ReadError(
    `${file.uri} has ${counted(columns.length, 'column')}, and the engine's memory holds ${counted(most, 'column')} of such a file. Give the step more memory, or read it with "format: text" and split the lines in a transform.`,
    { code: 'LIMIT_EXCEEDED', context: { file: file.uri } },
  );
}

/** Without a header, fields meet by position, so a file of another width may have its values in the wrong columns. */
function widthNote(
  { file, columns, dialect }: FileSurvey,
  first: Surveyed | undefined,
  request: FormatRead,
  header: boolean,
): string | undefined {
  if (header && dialect.names?.[0] !== '_c0') return undefined;
  const inTable = request.hints?.filter(({ name }) => /^_c\d+$/.test(name)).length;
  const [width, other] = first?.names.length ? [first.names.length, first.file.uri] : [inTable, 'the table'];
  if (!width || columns.length === 0 || width === columns.length) return undefined;
  return `${file.uri} has ${counted(columns.length, 'field')} a row, but ${other} has ${width}. Without a header, fields are matched by position, so values may land in the wrong columns. Read the files of each width apart, each with its own "schema".`;
}

/** Surveys a file as UTF-8, and looks for another encoding only if that fails. `earlier` are the files read with it. */
export async function survey(
  source: SourceFile,
  request: FormatRead,
  options: CsvReadOptions,
  delimiter: string | undefined,
  earlier: readonly Surveyed[],
): Promise<FileSurvey> {
  const expected = expectedOf(request, options, delimiter, 'isSheet' in source);
  const read = async (trusting: boolean): ReturnType<typeof surveyText> =>
    surveyText(
      await asUtf8(source, options.encoding, request, trusting),
      expected,
      request.onReject !== undefined,
    );
  const [found, notes] = await read(true).catch((error: unknown) =>
    isNotUtf8(error) ? read(false) : Promise.reject(error),
  );
  await requireRoomForColumns(found, request);
  const widths = widthNote(
    found,
    earlier.find(({ names }) => names.length > 0),
    request,
    options.header,
  );
  for (const note of widths ? [...notes, widths] : notes) request.log.warn(note);
  return found;
}
