import { columnTypes, identifier, literal } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { DataValidationError } from '../../errors.js';
import type { Logger } from '../../log.js';
import type { Column } from '../../schema/types.js';
import { FILE_INDEX, type FormatRead } from '../format.js';
import { reasonOf } from '../malformed.js';
import { heldToTable } from '../rejects.js';
import { Conformer } from './conformer.js';
import { keyRenamer } from './key-names.js';
import { LargeRecords } from './large-records.js';
import { LineWriter } from './line-writer.js';
import { respeltRecords } from './record-spellings.js';
import { RecordSurvey } from './record-survey.js';
import { type Fields, jsonText } from './record-value.js';
import type { SpellingOptions } from './spelling-options.js';
import { fromScanned, scanType } from './text-scan.js';

/** Where a record stands in its source. */
export interface Position {
  file: string;
  /** The file's position among those that are read. */
  index: number;
  line: number;
  /** What `line` counts, if not lines. */
  unit?: 'row';
  /** Set for a record of `LARGE_RECORD_CHARS` or more, with what to do if it proves too large. */
  large?: { advice: string };
}

/**
 * Calls `visit` with each record, in order. It is called once to infer types, and once to load.
 * Given `reject`, it may hand over text that is no record, in place of failing.
 */
export type RecordSource = (
  visit: (record: Fields, position: Position) => void,
  reject?: FormatRead['onReject'],
) => Promise<void>;

export type RecordsRequest = Pick<
  FormatRead,
  'engine' | 'log' | 'schema' | 'hints' | 'onColumns' | 'onReject'
> & {
  /** Fields that are left out of `schema` on purpose, so with no warning. */
  unwanted?: readonly string[];
  /** Given for files, whose numbers and times may be spelt in other ways. */
  spellings?: SpellingOptions;
  /** The format tells numbers from strings, so without `decimalSeparator` only times are respelt. */
  typedValues?: boolean;
};

/** The columns that hold every record without changing a value. */
export async function inferColumns(
  source: RecordSource,
  hints: Column[] = [],
  rejecting = false,
  log?: Logger,
): Promise<Column[]> {
  const survey = new RecordSurvey(hints);
  await source(
    (record, { file }) => survey.observe(record, file),
    rejecting ? (): void => undefined : undefined,
  );
  const { columns, warnings } = survey.infer();
  for (const warning of warnings) log?.warn(warning);
  return rejecting ? heldToTable(columns, hints) : columns;
}

/** The columns of some records, and the same records with their columns' names, and numbers and times in plain spelling. */
export async function inferRecords(
  given: RecordSource,
  request: RecordsRequest,
): Promise<{ columns: Column[]; source: RecordSource }> {
  const { schema, hints = [], onReject, spellings, log } = request;
  const columns = schema ?? (await inferColumns(given, hints, onReject !== undefined, log));
  const rename = keyRenamer(columns, hints);
  const source: RecordSource = rename
    ? (visit, reject) => given((record, position) => visit(rename(record), position), reject)
    : given;
  const plain = spellings && (await respeltRecords(source, columns, request, spellings));
  if (!plain) return { columns, source };
  return { columns: schema ?? (await inferColumns(plain, hints, onReject !== undefined)), source: plain };
}

/** Loads nested records, from JSON or any format like it, as a relation with `FILE_INDEX`. */
export async function recordsRelation(
  given: RecordSource,
  request: RecordsRequest,
): Promise<Relation | undefined> {
  const { onReject, unwanted = [] } = request;
  const { columns, source } = await inferRecords(given, request);
  if (columns.length === 0) {
    if (onReject) await source(() => undefined, onReject);
    return undefined;
  }

  const conformer = new Conformer(new Set(unwanted));
  const scanned = new Map(columns.map((column, at) => [column, `"c${at}"`]));
  const writer = new LineWriter(request.engine.scratch.path('.jsonl'));
  const keys: Set<string>[] = [];
  let large: LargeRecords | undefined;
  let rows = 0;
  await writer.during(() =>
    source((record, position) => {
      conformer.position = position;
      // The records after a large one take its way too, which keeps them in order.
      if (position.large) large ??= new LargeRecords(request.engine.scratch.path(), columns, conformer);
      try {
        if (large) large.add(record);
        else {
          const members = conformer.members(record, columns, '', (column) => scanned.get(column) ?? '');
          writer.write(`{"file":${position.index}${members && ','}${members}}`);
        }
      } catch (error) {
        if (!onReject || !(error instanceof DataValidationError)) throw error;
        return onReject({
          source: position.file,
          line: position.line,
          row: jsonText(record),
          reason: reasonOf(error),
        });
      }
      if (request.onColumns) for (const key of record.keys()) (keys[position.index] ??= new Set()).add(key);
      rows++;
    }, onReject),
  );
  keys.forEach((names, index) => request.onColumns?.(index, [...names]));
  const warning = conformer.warning();
  if (warning) request.log.warn(warning);

  const types = columnTypes([
    { name: 'file', type: { kind: 'integer' } },
    ...columns.map(({ type }, at) => ({ name: `c${at}`, type: scanType(type) })),
  ]);
  const list = columns.map(({ name, type }, at) => `${fromScanned(`c${at}`, type)} AS ${identifier(name)}`);
  const size = Math.max(1 << 22, writer.longestLine + 1);
  const scan = `read_json(${literal(writer.path)}, format = 'newline_delimited', columns = ${types}, maximum_object_size = ${size}, hive_partitioning = false)`;
  const all = large ? `(${writer.lines > 0 ? `FROM ${scan} UNION ALL ` : ''}${large.finish()})` : scan;
  return { sql: `SELECT ${list.join(', ')}, file AS ${FILE_INDEX} FROM ${all}`, columns, rows };
}
