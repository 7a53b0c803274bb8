import { DataValidationError, ReadError } from '../errors.js';
import { quoted } from '../phrases.js';
import { formatType } from '../schema/ddl.js';
import type { DataType } from '../schema/types.js';

/** A file whose structure is broken at a line. */
export function malformed(file: string, line: number, reason: string): ReadError {
  return new ReadError(`${file} line ${line}: ${reason}`, {
    code: 'FILE_MALFORMED',
    context: { file, line },
  });
}

/** A value that is not of its column's declared type. */
export function badValue(
  file: string,
  line: number,
  column: string,
  value: string,
  type: DataType,
): DataValidationError {
  return new DataValidationError(
    `${file} line ${line}, column "${column}": ${quoted(value)} is not a valid ${formatType(type)}. ` +
      'Fix the value, or give the column another type in "schema".',
    { context: { file, line, column } },
  );
}
