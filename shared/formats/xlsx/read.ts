import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Relation } from '../../engine/relation.js';
import { ConfigurationError } from '../../errors.js';
import { counted, quoted, suggestion } from '../../message-text.js';
import { parseOptions } from '../../options.js';
import { type Column, findColumn, STRING } from '../../schema/types.js';
import { damaged } from '../binary/typed-files.js';
import { csvReadOptions } from '../csv/format.js';
import { readCsv } from '../csv/read.js';
import { survey } from '../csv/survey-file.js';
import type { FormatRead, SourceFile } from '../format.js';
import { wantedType } from '../text/column-type.js';
import { LineWriter } from '../text/line-writer.js';
import { visitCells } from './cells.js';
import { xlsxReadOptions } from './format.js';
import { type Sheet, Workbook } from './workbook.js';

function chooseSheet(
  { sheets }: Workbook,
  wanted: string | undefined,
  { uri }: SourceFile,
  { log }: FormatRead,
): Sheet {
  const visible = sheets.filter((sheet) => sheet.visible);
  const sheet =
    wanted === undefined
      ? visible[0]
      : (sheets.find(({ name }) => name.trim().toLowerCase() === wanted.trim().toLowerCase()) ??
        sheets[Number(wanted) - 1]);
  if (!sheet)
    throw new ConfigurationError(
      `${uri} has no sheet "${wanted ?? 1}".${suggestion(
        wanted ?? '',
        sheets.map(({ name }) => name),
      )}`,
    );
  if (wanted === undefined && visible.length > 1)
    log.warn(
      `${uri} has the sheets ${visible.map(({ name }) => name).join(', ')}. Only the first is read; choose with the option "sheet".`,
    );
  return sheet;
}

/** So long a run of empty columns lies between the table and a stray cell, and is left out. */
const MOST_EMPTY_COLUMNS = 50;
/** Text whose digits a number would not keep: `1.10` would be the same as `1.1`. */
const CHANGED_AS_NUMBER = /^\s*(?:-?\d+\.\d*0|-?\d+\.\d+e[-+]?\d+)\s*$/i;

interface SheetFile extends SourceFile {
  isSheet: true;
  hasPoints: boolean;
  /** For each field that has such text, the last cell with it. */
  codes: { field: number; row: number; text: string }[];
}

/** The field of the CSV file for each column of the sheet that is used. */
function fieldsOf(used: ReadonlySet<number>): Map<number, number> {
  const fields = new Map<number, number>();
  let [field, before] = [-1, -Infinity];
  for (const column of [...used].sort((one, other) => one - other)) {
    field += column - before > MOST_EMPTY_COLUMNS ? 1 : column - before;
    fields.set(column, field);
    before = column;
  }
  return fields;
}

/** A sheet as CSV, a line for each row. Its width is known only at its end, so the rows wait in a file of their own. */
async function asCsv(file: SourceFile, request: FormatRead): Promise<SheetFile> {
  const { engine, log } = request;
  const {
    sheet: wanted,
    skipRows = 0,
    decimalSeparator = '.',
  } = parseOptions(xlsxReadOptions, request.options, 'xlsx');
  const [rows, csv] = [engine.scratch.path(), engine.scratch.path('', file.uri)];
  const [used, codes] = [new Set<number>(), new Map<number, { row: number; text: string }>()];
  let hasPoints = false;
  const waiting = new LineWriter(rows);
  await waiting.during(() =>
    Workbook.using(file, async (workbook) => {
      const { uncomputed, errors, firstError, fractions } = await visitCells(
        workbook,
        chooseSheet(workbook, wanted, file, request),
        decimalSeparator,
        (cells, row) => {
          // Such a row becomes one empty line, however many lines its cells have.
          if (row <= skipRows) return;
          for (const { column, text, isText } of cells) {
            used.add(column);
            if (isText && CHANGED_AS_NUMBER.test(text)) codes.set(column, { row, text });
          }
          waiting.write(
            JSON.stringify([row, cells.map(({ column, text }) => [column, text])]).replace(
              /[\u2028\u2029]/g,
              (mark) => `\\u${mark.charCodeAt(0).toString(16)}`,
            ),
          );
        },
      );
      hasPoints = fractions;
      if (errors > 0 && request.options.nullValue === undefined)
        log.warn(
          `${file.uri} has an error in ${counted(errors, 'cell')}, such as ${firstError}, which makes a column text. Fix the formula, or set "nullValue".`,
        );
      if (uncomputed > 0)
        log.warn(
          `${file.uri} has ${counted(uncomputed, 'formula')} without a saved result, read as NULL. Open and save it in a spreadsheet.`,
        );
    }),
  );
  const fieldOf = fieldsOf(used);
  const width = Math.max(-1, ...fieldOf.values()) + 1;
  const writer = new LineWriter(csv);
  await writer.during(async () => {
    let next = 1;
    for await (const line of createInterface(createReadStream(rows))) {
      const [row, cells]: [number, [number, string][]] = JSON.parse(line);
      for (; next++ < row;) writer.write('');
      const fields = new Array<string>(width).fill('');
      for (const [column, text] of cells)
        fields[fieldOf.get(column) ?? 0] = /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
      writer.write(fields.join(','));
    }
  });
  await engine.scratch.discard(rows);
  return {
    ...file,
    path: csv,
    isSheet: true,
    hasPoints,
    codes: [...codes].map(([column, cell]) => ({ ...cell, field: fieldOf.get(column) ?? 0 })),
  };
}

/** The columns that stay text, because the workbook stores as text what a number would change. */
async function textColumns(files: readonly SheetFile[], request: FormatRead): Promise<Column[]> {
  const options = parseOptions(csvReadOptions, request.options, 'xlsx');
  const columns: Column[] = [];
  if (request.schema || options.decimalSeparator || !options.inferSchema) return columns;
  for (const file of files.filter(({ codes }) => codes.length > 0)) {
    const quiet = { ...request, log: { ...request.log, warn: (): void => undefined } };
    const { columns: found } = await survey(file, quiet, options, undefined, []);
    for (const { field, row, text } of file.codes) {
      const { name = '', profile } = found[field] ?? {};
      if (!profile || profile.isText || findColumn(columns, name)) continue;
      if (wantedType(findColumn(request.hints ?? [], name))) continue;
      columns.push({ name, type: STRING });
      request.log.warn(
        `${file.uri}: column ${quoted(name)} stays text, because the workbook stores ${quoted(text)} in row ${row} as text. For numbers, set the option "decimalSeparator". Declare the column in "schema" to confirm text.`,
      );
    }
  }
  return columns;
}

/** A sheet goes the way of a CSV file, so titles, empty rows and types follow the same rules. */
export async function read(given: FormatRead): Promise<Relation | undefined> {
  // Where earlier workbooks had decimal commas in their text, this one's number cells are written with them too.
  const hadCommas =
    given.hints?.some(({ spelling }) => spelling === ',') &&
    !parseOptions(xlsxReadOptions, given.options, 'xlsx').decimalSeparator;
  const request = hadCommas ? { ...given, options: { ...given.options, decimalSeparator: ',' } } : given;
  const { sheet, header, ...options } = parseOptions(xlsxReadOptions, request.options, 'xlsx');
  const files: SheetFile[] = [];
  for (const file of request.files) {
    files.push(
      await asCsv(file, request).catch((cause: unknown) =>
        Promise.reject(damaged(file, 'an Excel workbook', cause)),
      ),
    );
  }
  const headerGiven = Object.keys(request.options).some((key) => /^header$/i.test(key));
  const plain = {
    delimiter: ',',
    quote: '"',
    backslashEscapes: false,
    ignoreLeadingWhiteSpace: false,
    ignoreTrailingWhiteSpace: false,
  };
  const asText = { ...request, files, options: { ...options, ...(headerGiven && { header }), ...plain } };
  const texts = await textColumns(files, asText);
  return readCsv({
    ...asText,
    ...(texts.length > 0 && { hints: [...(request.hints ?? []), ...texts] }),
    hasPoints: files.some((file) => file.hasPoints),
  });
}
