import { ReadError } from '../errors.js';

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
