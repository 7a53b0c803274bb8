import { isUtf8 } from 'node:buffer';
import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { ConfigurationError } from '../../errors.js';
import type { FormatContext, SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import { malformed } from '../malformed.js';

const BYTE_ORDER_MARKS: [string, string][] = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];

/** The file as UTF-8 without a byte-order mark. A mark decides the encoding, else the `encoding` option. */
export async function asUtf8(
  file: SourceFile,
  encoding: string | undefined,
  { engine }: FormatContext,
): Promise<SourceFile> {
  const head = (await readHead(file.path, 4)).toString('hex');
  const marked = BYTE_ORDER_MARKS.find(([mark]) => head.startsWith(mark))?.[1];
  if (!marked && /^utf-?8$/i.test(encoding ?? 'utf8')) return file;

  const path = engine.scratch.path('', file.uri);
  if (marked === 'utf-8') {
    await pipeline(createReadStream(file.path, { start: 3 }), createWriteStream(path));
    return { ...file, path };
  }
  const { default: iconv } = await import('iconv-lite');
  const source: string = marked ?? encoding ?? '';
  if (!iconv.encodingExists(source)) {
    throw new ConfigurationError(
      `Option "encoding": "${encoding}" is unknown. Try utf-8, utf-16le or windows-1252.`,
    );
  }
  await pipeline(createReadStream(file.path), iconv.decodeStream(source), createWriteStream(path));
  return { ...file, path };
}

/** Fails unless these whole lines, which start at `firstLine`, are UTF-8. */
export function requireUtf8(lines: Buffer, file: string, firstLine: number): void {
  if (isUtf8(lines)) return;
  const bad = lines
    .toString('latin1')
    .split(/\r\n|\r|\n/)
    .findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  throw malformed(
    file,
    firstLine + bad,
    'the text is not UTF-8. Set the option "encoding", such as windows-1252.',
  );
}
