import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import type { Relation } from '../../engine/relation.js';
import { rowJsonSql } from '../../engine/render.js';
import { parseOptions } from '../../options.js';
import type { FormatContext, FormatRead, InferredSchema, SourceFile } from '../format.js';
import { asUtf8 } from '../text/encoding.js';
import { inferRecords, loadRecords, type RecordSource, recordsRelation } from '../records/records.js';
import { copyLines, finishText } from '../text/write-text.js';
import { jsonReadOptions, jsonWriteOptions } from './format.js';
import { visitJsonRecords } from './records.js';

export async function read(request: FormatRead): Promise<Relation | undefined> {
  const { encoding, multiLine, recordsPath, ...spellings } = parseOptions(
    jsonReadOptions,
    request.options,
    'json',
  );
  const files: SourceFile[] = [];
  for (const file of request.files) files.push(await asUtf8(file, encoding, request));
  const source: RecordSource = async (visit, reject) => {
    for (const [index, file] of files.entries()) {
      await visitJsonRecords(file, { index, recordsPath }, visit, reject);
    }
  };
  return recordsRelation(source, { ...request, spellings, typedValues: true });
}

export async function inferSchema(
  request: FormatRead,
  each: () => AsyncIterable<SourceFile>,
): Promise<InferredSchema | undefined> {
  const { encoding, multiLine, recordsPath, ...spellings } = parseOptions(
    jsonReadOptions,
    request.options,
    'json',
  );
  /** All files while the columns are inferred, and then those of one wave. */
  let current: () => Iterable<SourceFile> | AsyncIterable<SourceFile> = each;
  const records: RecordSource = async (visit, reject) => {
    let count = 0;
    for await (const fetched of current()) {
      const [index, file] = [count++, await asUtf8(fetched, encoding, request)];
      await visitJsonRecords(file, { index, recordsPath }, visit, reject);
    }
  };
  const { columns, source } = await inferRecords(records, { ...request, spellings, typedValues: true });
  const read: InferredSchema['read'] = (files) => {
    current = () => files;
    return loadRecords(source, columns, { ...request, spellings, onColumns: undefined });
  };
  if (columns.length > 0) return { columns, read };
  // There are no rows, but there may be lines to reject.
  if (request.onReject) await source(() => undefined, request.onReject);
  return undefined;
}

async function* linesToArray(lines: AsyncIterable<string>): AsyncIterable<string> {
  yield '[\n';
  let held = '';
  for await (const chunk of lines) {
    // The last line break of all gets no comma, so each chunk's last character waits for the next.
    const text = held + chunk;
    held = text.endsWith('\n') ? '\n' : '';
    yield text.slice(0, text.length - held.length).replaceAll('\n', ',\n');
  }
  yield `${held}]\n`;
}

export async function write(
  relation: Relation,
  path: string,
  { engine, options }: FormatContext,
): Promise<number> {
  const settings = parseOptions(jsonWriteOptions, options, 'json');
  const lines = engine.scratch.path();
  const rows = await copyLines(
    engine,
    `SELECT ${rowJsonSql(relation.columns)} FROM (${relation.sql})`,
    lines,
  );
  const draft = settings.array ? engine.scratch.path() : lines;
  if (settings.array) await pipeline(createReadStream(lines, 'utf8'), linesToArray, createWriteStream(draft));
  await finishText(engine, draft, path, settings);
  return rows;
}
