import { isUtf8 } from 'node:buffer';
import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { ConfigurationError, ReadError } from '../../errors.js';
import type { FormatContext, SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import { malformed } from '../malformed.js';
import { parseInChunks } from './chunks.js';

const BYTE_ORDER_MARKS: [string, string][] = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];
const ADVICE =
  'Set the option "encoding", such as windows-1252 (Western), windows-1250 (Central European), windows-1251 (Cyrillic) or shift_jis.';

/** The encoding that a byte-order mark shows, or that zero bytes between the first characters do. */
export function markedEncoding(head: Buffer): string | undefined {
  const hex = head.toString('hex', 0, 4);
  const unmarked = /^((?!00)..00){2}/.test(hex)
    ? 'utf-16le'
    : /^(00(?!00)..){2}/.test(hex)
      ? 'utf-16be'
      : undefined;
  return BYTE_ORDER_MARKS.find(([mark]) => hex.startsWith(mark))?.[1] ?? unmarked;
}

/**
 * Whether text that is not UTF-8 can be Windows-1252: it has no byte that this lacks, no accents in UTF-8,
 * and no whole words outside ASCII, as Cyrillic, Greek and Asian code pages have.
 */
export function mayBeWestern(bytes: Buffer): boolean {
  const text = bytes.toString('latin1');
  if (/[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|\xc3[\xa1-\xba\xbc-\xbf]/.test(text)) return false;
  return !text
    .split(/[\r\n]/)
    .some((line) => /[\x80-\xff]/.test(line) && isUtf8(Buffer.from(line, 'latin1')));
}

/** Where the last whole UTF-8 character of a chunk ends. */
export function wholeCharacters(bytes: Buffer): number {
  let end = bytes.length;
  while (end > 0 && bytes.length - end < 4 && (bytes[end - 1] ?? 0) >= 0x80) {
    if ((bytes[--end] ?? 0) >= 0xc0) break;
  }
  return end;
}

async function everyChunk({ path }: SourceFile, test: (bytes: Buffer) => boolean): Promise<boolean> {
  let all = true;
  const parse = (bytes: Buffer, last: boolean): number => {
    const end = last ? bytes.length : wholeCharacters(bytes);
    all &&= test(bytes.subarray(0, end));
    return end;
  };
  await parseInChunks(path, parse, () => new Error('A chunk is always used up.'));
  return all;
}

async function unmarkedEncoding(file: SourceFile, { log }: FormatContext): Promise<string | undefined> {
  if (await everyChunk(file, isUtf8)) return undefined;
  const { WesternWords } = await import('./western-words.js');
  const words = new WesternWords();
  const test = (bytes: Buffer): boolean => {
    words.add(bytes);
    return mayBeWestern(bytes);
  };
  if ((await everyChunk(file, test)) && words.arePlausible) {
    log.warn(
      `${file.uri} is not UTF-8, so it is read as Windows-1252. Confirm that, or name another, with the option "encoding".`,
    );
    return 'windows-1252';
  }
  return undefined;
}

/**
 * The file as UTF-8 without a byte-order mark. A mark decides the encoding, else the `encoding` option, else the
 * content. `trusting` saves that look, for a reader that checks UTF-8 itself and asks again after `isNotUtf8`.
 */
export async function asUtf8(
  file: SourceFile,
  encoding: string | undefined,
  context: FormatContext,
  trusting = false,
): Promise<SourceFile> {
  const marked = markedEncoding(await readHead(file.path, 4));
  const source: string =
    marked ?? encoding ?? (trusting ? undefined : await unmarkedEncoding(file, context)) ?? 'utf8';
  if (!marked && /^utf-?8$/i.test(source)) return file;

  const path = context.engine.scratch.path('', file.uri);
  if (marked === 'utf-8') {
    await pipeline(createReadStream(file.path, { start: 3 }), createWriteStream(path));
    return asUtf8({ ...file, path }, 'utf8', context);
  }
  const misfit = (): Error =>
    new ReadError(
      `${file.uri} has bytes that are not ${source}. ${marked ? 'It is cut off or damaged.' : 'Set the option "encoding" to the one it has.'}`,
      { code: 'FILE_MALFORMED' },
    );
  if (marked?.startsWith('utf-16')) {
    const decoder = new TextDecoder(marked, { fatal: true });
    const decode = (bytes?: Buffer): string => {
      try {
        return decoder.decode(bytes, { stream: bytes !== undefined });
      } catch {
        throw misfit();
      }
    };
    async function* texts(): AsyncIterable<string> {
      for await (const bytes of createReadStream(file.path)) yield decode(bytes);
      yield decode();
    }
    await pipeline(texts, createWriteStream(path));
    return { ...file, path };
  }
  const { default: iconv } = await import('iconv-lite');
  const known: boolean = iconv.encodingExists(source);
  if (!known)
    throw new ConfigurationError(
      `Option "encoding": "${encoding}" is unknown. Try utf-8, utf-16le or windows-1252.`,
    );
  async function* exact(texts: AsyncIterable<string | Buffer>): AsyncIterable<string | Buffer> {
    for await (const text of texts) {
      // The decoder puts this character for bytes that mean nothing; only Unicode can hold it in its own right.
      if (!/^utf/i.test(source) && text.includes('\ufffd')) throw misfit();
      yield text;
    }
  }
  await pipeline(createReadStream(file.path), iconv.decodeStream(source), exact, createWriteStream(path));
  return { ...file, path };
}

export function isNotUtf8(error: unknown): boolean {
  return error instanceof ReadError && error.message.endsWith(ADVICE);
}

/** Fails unless these whole lines, which start at `firstLine`, are UTF-8. */
export function requireUtf8(lines: Buffer, file: string, firstLine: number): void {
  if (isUtf8(lines)) return;
  const bad = lines
    .toString('latin1')
    .split(/\r\n|\r|\n/)
    .findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  throw malformed(file, firstLine + bad, `the text is not UTF-8. ${ADVICE}`);
}

/** Fails unless the whole file is UTF-8. */
export async function requireUtf8File(file: SourceFile): Promise<void> {
  if (await everyChunk(file, isUtf8)) return;
  let line = 1;
  await everyChunk(file, (bytes) => {
    requireUtf8(bytes, file.uri, line);
    line += bytes.toString('latin1').split(/\r\n|\r|\n/).length - 1;
    return true;
  });
}
