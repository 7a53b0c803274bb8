import type { FormatRead, SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import { parseInChunks } from '../text/chunks.js';
import { requireUtf8, wholeCharacters } from '../text/encoding.js';
import { LARGE_RECORD_CHARS, MAX_NESTED_RECORD_BYTES } from '../records/record-limits.js';
import type { Fields } from '../records/record-value.js';
import type { RecordSource } from '../records/records.js';
import { JsonParser, JsonRefusal, JsonSyntaxError, JsonTooLarge } from './parser.js';
import { LONGEST_TOKEN, type RecordFinder, TopLevelFinder } from './record-finder.js';

/**
 * Where the line of a broken record ends, if the next line can start a record of its own. It cannot where a
 * record spans lines: an object inside the broken one would be taken for a row.
 */
const REST_OF_LINE = /[^\r\n]*(?=[\r\n]+[^\s"}\],]|\s*$)/y;

/** Whether these bytes are all within the object that they start. It is far cheaper to see than by a parse. */
function isUnfinished(bytes: Buffer): boolean {
  if (bytes[0] !== 123) return false;
  for (let at = 0, depth = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === 34) for (at++; at < bytes.length && bytes[at] !== 34; at++) at += Number(bytes[at] === 92);
    else if (byte === 123) depth++;
    else if (byte === 125 && --depth === 0) return false;
  }
  return true;
}

/** Visits the records of the file at `index` among those that are read. */
export async function visitJsonRecords(
  file: SourceFile,
  { index, recordsPath }: { index: number; recordsPath: string | undefined },
  visit: Parameters<RecordSource>[0],
  reject?: FormatRead['onReject'],
): Promise<void> {
  const finder: RecordFinder =
    recordsPath === undefined
      ? new TopLevelFinder()
      : new (await import('./records-path.js')).PathFinder(recordsPath);
  const large = { advice: finder.advice };
  let line = 1;
  /** The characters of the present line that were in earlier chunks. */
  let carried = 0;
  /** Whether the last chunk held only the start of a record. */
  let stalled = false;
  const tooLong = (): Error =>
    malformed(
      file.uri,
      line,
      `one record is over ${MAX_NESTED_RECORD_BYTES >> 20} MB long. ${finder.advice}`,
    );

  function parse(bytes: Buffer, last: boolean): number {
    const end = last ? bytes.length : wholeCharacters(bytes);
    requireUtf8(bytes.subarray(0, end), file.uri, line);
    const parser = new JsonParser(bytes.toString('utf8', 0, end));
    const { text } = parser;
    let [lineStart, nextBreak] = [-carried, text.indexOf('\n')];
    const advanceTo = (offset: number): void => {
      for (; nextBreak >= 0 && nextBreak < offset; nextBreak = text.indexOf('\n', lineStart)) {
        line++;
        lineStart = nextBreak + 1;
      }
    };
    const usedUpTo = (offset: number): number => {
      carried = offset - lineStart;
      return offset === 0 ? 0 : end - Buffer.byteLength(text.slice(offset));
    };
    while (parser.peek() !== '' || (last && finder.isOpen)) {
      const start = parser.at;
      advanceTo(start);
      let record: Fields | undefined;
      try {
        record = finder.step(parser, last);
      } catch (error) {
        if (!(error instanceof JsonSyntaxError)) throw error;
        if (error instanceof JsonTooLarge)
          throw malformed(file.uri, line, `${error.message}. ${finder.advice}`);
        if (!last && error.offset >= text.length - LONGEST_TOKEN) return usedUpTo(start);
        const reason =
          error instanceof JsonRefusal ? error.message : `the JSON is not valid: ${error.message}.`;
        REST_OF_LINE.lastIndex = start;
        const row = finder.canReject ? REST_OF_LINE.exec(text)?.[0] : undefined;
        const standsAlone = row !== undefined && !/^[{[]\s*$/.test(row);
        if (!reject || !standsAlone) {
          advanceTo(error.offset);
          const place = `Fix it at character ${error.offset - lineStart + 1}`;
          const advice = standsAlone
            ? `${place}, or set such lines aside with "expect: { on_fail: quarantine }".`
            : error.offset >= text.length
              ? 'The file is cut off: have it sent again.'
              : `${place}.`;
          throw malformed(file.uri, line, error.advises ? reason : `${reason} ${advice}`);
        }
        parser.at = start + row.length;
        if (!last && parser.peek() === '') return usedUpTo(start);
        reject({ source: file.uri, line, row, reason });
      }
      if (record)
        visit(record, {
          file: file.uri,
          index,
          line,
          large: parser.at - start < LARGE_RECORD_CHARS ? undefined : large,
        });
    }
    advanceTo(text.length);
    return usedUpTo(text.length);
  }

  function parseWithinLimit(bytes: Buffer, last: boolean): number {
    const full = bytes.length > MAX_NESTED_RECORD_BYTES;
    if (stalled && !last && !full && isUnfinished(bytes)) return 0;
    const used = parse(full ? bytes.subarray(0, MAX_NESTED_RECORD_BYTES) : bytes, last && !full);
    stalled = used === 0;
    if (!full) return used;
    if (stalled) throw tooLong();
    return used + parseWithinLimit(bytes.subarray(used), last);
  }

  await parseInChunks(file.path, parseWithinLimit, tooLong);
}
