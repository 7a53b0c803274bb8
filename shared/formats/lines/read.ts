import type { Relation } from '../../engine/relation.js';
import { parseOptions } from '../../options.js';
import { type Column, STRING } from '../../schema/types.js';
import { scanSql } from '../csv/engine-scan.js';
import { MAX_ROW_BYTES } from '../csv/scanner.js';
import { FILE_INDEX, type FormatRead, type InferredSchema, type SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import { parseInChunks } from '../text/chunks.js';
import { asUtf8, requireUtf8 } from '../text/encoding.js';
import { LineWriter } from '../text/line-writer.js';
import { textReadOptions } from './format.js';

const [LF, CR] = [10, 13];
const VALUE: Column = { name: 'value', type: STRING };

async function visitLines(file: SourceFile, visit: (line: string) => void): Promise<void> {
  let number = 1;
  const parse = (bytes: Buffer, last: boolean): number => {
    // A final CR may be half of a CRLF, so it waits for the next chunk.
    const end = last
      ? bytes.length
      : Math.max(bytes.lastIndexOf(LF), bytes.subarray(0, -1).lastIndexOf(CR)) + 1;
    requireUtf8(bytes.subarray(0, end), file.uri, number);
    const lines = bytes.toString('utf8', 0, end).split(/\r\n|\r|\n/);
    if (lines.at(-1) === '') lines.pop();
    for (const line of lines) visit(line);
    number += lines.length;
    return end;
  };
  const tooLong = (): Error =>
    malformed(
      file.uri,
      number,
      `the line is over ${MAX_ROW_BYTES >> 20} MB long. Split it, or set another "format".`,
    );
  await parseInChunks(file.path, parse, tooLong, undefined, MAX_ROW_BYTES);
}

/** Each line is a row with one column, `value`. An empty line is the empty string. */
export async function read(request: FormatRead): Promise<Relation> {
  const { encoding } = parseOptions(textReadOptions, request.options, 'text');
  const writer = new LineWriter(request.engine.scratch.path());
  await writer.during(async () => {
    for (const [index, source] of request.files.entries()) {
      const file = await asUtf8(source, encoding, request);
      await visitLines(file, (line) => writer.write(`${index},"${line.replaceAll('"', '""')}"`));
      request.onColumns?.(index, [VALUE.name]);
    }
  });
  const settings = String.raw`header = false, delim = ',', quote = '"', escape = '"', new_line = '\n'`;
  const scan = scanSql(
    [writer.path],
    [{ name: FILE_INDEX, type: { kind: 'integer' } }, VALUE],
    writer.longestLine,
    settings,
  );
  return {
    sql: `SELECT c1 AS value, c0 AS ${FILE_INDEX} FROM ${scan}`,
    columns: [VALUE],
    rows: writer.lines,
  };
}

export async function inferSchema(request: FormatRead): Promise<InferredSchema> {
  request.files.forEach((_, index) => request.onColumns?.(index, [VALUE.name]));
  return { columns: [VALUE], read: (files) => read({ ...request, files, onColumns: undefined }) };
}
