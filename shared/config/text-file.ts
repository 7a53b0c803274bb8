import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { ConfigurationError, codeOf, messageOf } from '../errors.js';
import { markedEncoding, mayBeWestern } from '../formats/text/encoding.js';

function readBytes(file: string): Buffer | undefined {
  try {
    return readFileSync(file);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new ConfigurationError(`Cannot read ${file}: ${messageOf(error)}`, { cause: error });
  }
}

/** A file that a person saved, in whatever encoding and line ending. Undefined if there is none. */
export async function readTextFile(
  file: string,
  warn: (message: string) => void,
): Promise<string | undefined> {
  const bytes = readBytes(file);
  if (!bytes) return undefined;
  let encoding = markedEncoding(bytes) ?? 'utf-8';
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    if (!mayBeWestern(bytes)) throw new ConfigurationError(`${file} is not UTF-8. Save it as UTF-8.`);
    warn(`${file} is not UTF-8, so it is read as Windows-1252. Save it as UTF-8.`);
    encoding = 'windows-1252';
  }
  const text =
    encoding === 'utf-8' ? bytes.toString() : (await import('iconv-lite')).default.decode(bytes, encoding);
  // DOS ends a file with a mark of its own.
  return text
    .replace(/^\uFEFF+/, '')
    .replace(/\r*\n|\r/g, '\n')
    .replace(/\p{Cc}(?<![\t\n])$/u, '');
}
