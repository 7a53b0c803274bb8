import { DataValidationError } from '../../errors.js';
import type { FormatRead } from '../format.js';
import { misfitRescuer } from '../guide.js';
import { reasonOf } from '../malformed.js';
import { LineWriter } from '../text/line-writer.js';
import { misfitError, valueReader } from '../text/value-reader.js';
import type { CsvColumns } from './columns.js';
import type { CsvReadOptions } from './format.js';
import { visitRows } from './rows.js';
import type { CsvScanner } from './scanner.js';
import { nullTest, type Surveyed } from './survey.js';

const inQuotes = (text: string): string => `"${text.replaceAll('"', '""')}"`;
const member = (name: string, text: string): string => `,${JSON.stringify(name)}:${JSON.stringify(text)}`;

/** The second pass, for files that need it: plain CSV in which every value is checked against its type. */
export async function rewrite(
  { file, dialect, names, index }: Surveyed,
  { typed, rescued, asSpelt }: CsvColumns,
  options: CsvReadOptions,
  { engine, log, onReject, rescue }: FormatRead,
): Promise<LineWriter> {
  const [isNull, readValue] = [nullTest(options.nullValue), valueReader(options.timezone)];
  const isRescued = misfitRescuer(rescue, log);
  const positions = new Map(names.map((name, at) => [name.toLowerCase(), at]));
  const positionOf = (name: string): number => positions.get(name.toLowerCase()) ?? -1;
  const fields = typed.map((column) => ({ ...column, at: positionOf(column.name) }));
  const extra = rescued.map((name) => ({ name, at: positionOf(name) })).filter(({ at }) => at >= 0);
  const writer = new LineWriter(engine.scratch.path('', file.uri));
  const fault =
    onReject &&
    ((scanner: CsvScanner, reason: string): void =>
      onReject({ source: file.uri, line: scanner.line, row: scanner.raw(), reason }));
  const line = (scanner: CsvScanner): string => {
    let values = String(index);
    let saved = '';
    for (const { name, type, at, spelling, hint } of fields) {
      values += ',';
      if (at < 0 || isNull(scanner, at, type.kind !== 'string')) continue;
      const text = scanner.text(at);
      if (type.kind === 'string') values += inQuotes(text);
      else if (text.trim() !== '') {
        const plain = spelling ? spelling.read(text.trim()) : text;
        const value = plain === undefined ? plain : readValue(plain, type, hint?.leeway === 'declared');
        if (value !== undefined) values += value;
        else if (isRescued(hint)) saved += member(name, text);
        else {
          const place = { file: file.uri, line: scanner.line, column: name };
          throw misfitError(place, text, type, hint, spelling?.doubtOf?.(text.trim()));
        }
      }
    }
    for (const { name, at } of extra)
      if (!isNull(scanner, at) && scanner.text(at) !== '') saved += member(name, scanner.text(at));
    return rescue && !asSpelt ? `${values},${saved && inQuotes(`{${saved.slice(1)}}`)}` : values;
  };
  const row = (scanner: CsvScanner): void => {
    try {
      writer.write(line(scanner));
    } catch (error) {
      if (!fault || !(error instanceof DataValidationError)) throw error;
      fault(scanner, reasonOf(error));
    }
  };
  return writer.during(() => visitRows(file, dialect, options.header, { row, fault }));
}
