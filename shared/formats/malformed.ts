import { DataValidationError, ReadError } from '../errors.js';
import { quoted } from '../message-text.js';
import { formatType } from '../schema/ddl.js';
import { type DataType, isNumeric, isTemporal } from '../schema/types.js';

/** A file whose structure is broken at a line. */
export function malformed(file: string, line: number, reason: string): ReadError {
  return new ReadError(`${file} line ${line}: ${reason}`, {
    code: 'FILE_MALFORMED',
    context: { file, line },
  });
}

/** What quarantine records of such an error: the message without the place and the advice. */
export function reasonOf({ message }: Error): string {
  return message.replace(/^.*? (?:line|row) \d+[:,] /, '').replace(/ Fix the value, .*$/, '');
}

/** A value that is not of its column's declared type. */
export function badValue(
  file: string,
  line: number,
  column: string,
  value: string,
  type: DataType,
  unit = 'line',
): DataValidationError {
  const option =
    isTemporal(type) && /\d[/. -]/.test(value)
      ? type.kind === 'date'
        ? 'dateFormat'
        : 'timestampFormat'
      : isNumeric(type) && /\d,\d|\.\d{3}\b/.test(value)
        ? 'decimalSeparator'
        : '';
  return new DataValidationError(
    `${file} ${unit} ${line}, column "${column}": ${quoted(value)} is not a valid ${formatType(type)}. ` +
      `Fix the value, ${option && `set the option "${option}", `}or give the column another type in "schema".`,
    { context: { file, line, column } },
  );
}
