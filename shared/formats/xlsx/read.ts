import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Relation } from '../../engine/relation.js';
import { ConfigurationError } from '../../errors.js';
import { counted, suggestion } from '../../message-text.js';
import { parseOptions } from '../../options.js';
import { damaged } from '../binary/typed-files.js';
import { readCsv } from '../csv/read.js';
import type { FormatRead, SourceFile } from '../format.js';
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

/** A sheet as CSV, a line for each row. Its width is known only at its end, so the rows wait in a file of their own. */
async function asCsv(file: SourceFile, request: FormatRead): Promise<SourceFile & { hasPoints: boolean }> {
  const { engine, log } = request;
  const {
    sheet: wanted,
    skipRows = 0,
    decimalSeparator = '.',
  } = parseOptions(xlsxReadOptions, request.options, 'xlsx');
  const [rows, csv] = [engine.scratch.path(), engine.scratch.path('', file.uri)];
  let [left, right, hasPoints] = [Infinity, 0, false];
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
          left = Math.min(
            left,
            cells.findIndex((cell) => cell !== undefined),
          );
          right = Math.max(right, cells.length);
          waiting.write(
            JSON.stringify([row, cells]).replace(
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
  const writer = new LineWriter(csv);
  await writer.during(async () => {
    let next = 1;
    for await (const line of createInterface(createReadStream(rows))) {
      const [row, cells]: [number, (string | null)[]] = JSON.parse(line);
      for (; next++ < row;) writer.write('');
      const fields = Array.from({ length: right - left }, (_, at) => cells[left + at] ?? '');
      writer.write(
        fields.map((text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text)).join(','),
      );
    }
  });
  await engine.scratch.discard(rows);
  return { ...file, path: csv, hasPoints };
}

/** A sheet goes the way of a CSV file, so titles, empty rows and types follow the same rules. */
export async function read(request: FormatRead): Promise<Relation | undefined> {
  const { sheet, ...options } = parseOptions(xlsxReadOptions, request.options, 'xlsx');
  const files = [];
  for (const file of request.files) {
    files.push(
      await asCsv(file, request).catch((cause: unknown) =>
        Promise.reject(damaged(file, 'an Excel workbook', cause)),
      ),
    );
  }
  return readCsv({
    ...request,
    files,
    hasPoints: files.some((file) => file.hasPoints),
    options: { ...options, delimiter: ',', ignoreLeadingWhiteSpace: false, ignoreTrailingWhiteSpace: false },
  });
}
