import { DataValidationError } from '../../errors.js';
import { type Column, findColumn } from '../../schema/types.js';
import type { FormatRead } from '../format.js';
import { badValue, reasonOf } from '../malformed.js';
import { LineWriter } from '../text/line-writer.js';
import { parseValue } from '../text/parse-value.js';
import type { ColumnSpelling } from '../text/spellings.js';
import type { CsvReadOptions } from './format.js';
import { visitRows } from './rows.js';
import type { CsvScanner } from './scanner.js';
import { type Surveyed, nullTest } from './survey.js';

/** The second pass, for files that need it: plain CSV in which every value is checked against its type. */
export async function rewrite(
  { file, dialect, names, index }: Surveyed,
  columns: Column[],
  spellings: Map<string, ColumnSpelling>,
  options: CsvReadOptions,
  { engine, onReject }: FormatRead,
): Promise<LineWriter> {
  const isNull = nullTest(options.nullValue);
  const fields = columns.map((column) => {
    const at = names.findIndex((name) => findColumn([column], name));
    return { ...column, at, spelling: spellings.get(names[at] ?? '') };
  });
  const writer = new LineWriter(engine.scratch.path('', file.uri));
  const fault =
    onReject &&
    ((scanner: CsvScanner, reason: string): void =>
      onReject({ source: file.uri, line: scanner.line, row: scanner.raw(), reason }));
  const line = (scanner: CsvScanner): string => {
    let values = String(index);
    for (const { name, type, at, spelling } of fields) {
      values += ',';
      if (at < 0 || isNull(scanner, at)) continue;
      const text = scanner.text(at);
      if (type.kind === 'string') values += `"${text.replaceAll('"', '""')}"`;
      else if (text.trim() !== '') {
        const plain = spelling ? spelling.read(text.trim()) : text;
        const value = plain === undefined ? plain : parseValue(plain, type);
        if (value === undefined) throw badValue(file.uri, scanner.line, name, text, type);
        values += value;
      }
    }
    return values;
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
