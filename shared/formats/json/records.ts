import type { FormatRead, SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import { MAX_RECORD_BYTES, parseInChunks } from '../text/chunks.js';
import { requireUtf8, wholeCharacters } from '../text/encoding.js';
import type { Fields } from '../text/record-value.js';
import { JsonParser, JsonSyntaxError } from './parser.js';

/** A fault this near to a chunk's end may be a token that the next chunk completes. */
const LONGEST_TOKEN = 16;

/**
 * Where the line of a broken record ends, if the next line can start a record of its own. It cannot where a
 * record spans lines: an object inside the broken one would be taken for a row.
 */
const REST_OF_LINE = /[^\r\n]*(?=[\r\n]+[^\s"}\],]|\s*$)/y;

/** Visits the objects of a file: one a line, the elements of an array, or a single document. */
export async function visitJsonRecords(
  file: SourceFile,
  visit: (record: Fields, line: number, chars: number) => void,
  reject?: FormatRead['onReject'],
): Promise<void> {
  let state: 'outside' | 'array-start' | 'after-element' | 'after-comma' = 'outside';
  let line = 1;

  /** Takes the next record or piece of punctuation. */
  function step(parser: JsonParser): Fields | undefined {
    const next = parser.peek();
    const closes = next === ']' && (state === 'array-start' || state === 'after-element');
    if (closes || (next === '[' && state === 'outside') || (next === ',' && state === 'after-element')) {
      state = closes ? 'outside' : next === '[' ? 'array-start' : 'after-comma';
      parser.at++;
      return undefined;
    }
    if (state === 'after-element') throw parser.expected('"," or "]"');
    if (next === ']' && state === 'after-comma')
      throw new JsonSyntaxError('"]" follows a comma. Remove the comma before it', parser.at);
    const record = next === '{' ? parser.value() : undefined;
    if (!(record instanceof Map)) throw parser.expected('an object, since each row is one,');
    if (state !== 'outside') state = 'after-element';
    return record;
  }

  function parse(bytes: Buffer, last: boolean): number {
    const end = last ? bytes.length : wholeCharacters(bytes);
    requireUtf8(bytes.subarray(0, end), file.uri, line);
    const parser = new JsonParser(bytes.toString('utf8', 0, end));
    const { text } = parser;
    let nextBreak = text.indexOf('\n');
    const advanceTo = (offset: number): void => {
      for (; nextBreak >= 0 && nextBreak < offset; nextBreak = text.indexOf('\n', nextBreak + 1)) line++;
    };
    while (parser.peek() !== '' || (last && state !== 'outside')) {
      const start = parser.at;
      advanceTo(start);
      let record: Fields | undefined;
      try {
        record = step(parser);
      } catch (error) {
        if (!(error instanceof JsonSyntaxError)) throw error;
        if (!last && error.offset >= text.length - LONGEST_TOKEN)
          return end - Buffer.byteLength(text.slice(start));
        const reason = `the JSON is not valid: ${error.message}.`;
        REST_OF_LINE.lastIndex = start;
        const row = reject && state === 'outside' ? REST_OF_LINE.exec(text)?.[0] : undefined;
        if (row === undefined || /^[{[]\s*$/.test(row)) {
          advanceTo(error.offset);
          throw malformed(file.uri, line, reason);
        }
        parser.at = start + row.length;
        if (!last && parser.peek() === '') return end - Buffer.byteLength(text.slice(start));
        reject?.({ source: file.uri, line, row, reason });
      }
      if (record) visit(record, line, parser.at - start);
    }
    advanceTo(text.length);
    return end;
  }

  await parseInChunks(file.path, parse, () =>
    malformed(file.uri, line, `one record is over ${MAX_RECORD_BYTES >> 20} MB long.`),
  );
}
