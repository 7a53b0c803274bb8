import { RESCUED_COLUMN } from '../../engine/hidden-columns.js';
import { columnTypes, identifier, literal } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { DataValidationError } from '../../errors.js';
import { leafChanges, withLeaf } from '../../schema/leaves.js';
import { type Column, STRING, VOID } from '../../schema/types.js';
import { FILE_INDEX, type FormatRead } from '../format.js';
import { type Hint, hintFinder } from '../guide.js';
import { reasonOf } from '../malformed.js';
import { JSON_TEXT } from '../text/known-spellings.js';
import { LineWriter } from '../text/line-writer.js';
import type { SpellingOptions } from '../text/spelling-options.js';
import { fromScanned, scanType } from '../text/text-scan.js';
import { Conformer } from './conformer.js';
import { ColumnIndex, keyRenamer } from './key-names.js';
import { LargeRecords } from './large-records.js';
import { respeltRecords } from './record-spellings.js';
import { RecordSurvey, type Surveyed } from './record-survey.js';
import { type Fields, jsonText } from './record-value.js';

const RESCUED: Column = { name: RESCUED_COLUMN, type: STRING };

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
  'engine' | 'log' | 'schema' | 'hints' | 'rescue' | 'keepsLacking' | 'onColumns' | 'onReject' | 'onSpellings'
> & {
  /** Fields that are left out of `schema` on purpose, so with no warning. */
  unwanted?: readonly string[];
  /** Given for files, whose numbers and times may be spelt in other ways. */
  spellings?: SpellingOptions;
  /** The format tells numbers from strings, so without `decimalSeparator` only times are respelt. */
  typedValues?: boolean;
};

/** Adds a record's keys. With `nested`, also those of the objects directly in it, as `address.zip`. */
function addKeys(keys: Set<string>, record: Fields, nested = false, prefix = ''): void {
  for (const [key, value] of record) {
    keys.add(prefix + key);
    if (nested && value instanceof Map) addKeys(keys, value, nested, `${prefix}${key}.`);
  }
}

/** Sees every record, and gives the columns that hold them without changing a value. */
async function surveyRecords(
  source: RecordSource,
  { hints = [], onReject, spellings, keepsLacking }: RecordsRequest,
): Promise<Surveyed> {
  const survey = new RecordSurvey(hints, { zoned: spellings?.timezone !== undefined, keepsLacking });
  await source((record, { file }) => survey.observe(record, file), onReject && ((): void => undefined));
  return survey.infer();
}

/** The columns without those that are rescued, and with those that a query names though no record has them. */
function asTold(found: Column[], { hints = [], rescue, log }: RecordsRequest, file = ''): Column[] {
  const { isKnown } = rescue ?? {};
  const [own, findHint] = [ColumnIndex.of(found), hintFinder({ hints })];
  let columns = isKnown ? found.filter(({ name }) => isKnown(name)) : found;
  for (const { path, from } of isKnown ? leafChanges(hints, columns) : [])
    if (!from && path.length > 1) columns = withLeaf(columns, path, undefined);
  const lacking = found.length > 0 ? hints.filter(({ name, isFilled }) => isFilled && !own.find(name)) : [];
  const likeness = (a: string): string => a.toLowerCase().replace(/[^\p{L}\d]/gu, '');
  for (const { name } of lacking) {
    const similar = found.find(
      (each) => !findHint(each.name) && likeness(each.name).includes(likeness(name)),
    );
    if (similar)
      log.warn(
        `${file}: no record has "${name}", so it is NULL. If it is now called "${similar.name}", change the query that names it.`,
      );
  }
  return [...columns, ...lacking.map(({ name, type }) => ({ name, type }))];
}

/** The columns of some records, and the same records with their columns' names, and numbers and times in plain spelling. */
export async function inferRecords(
  given: RecordSource,
  request: RecordsRequest,
): Promise<{ columns: Column[]; source: RecordSource }> {
  const { schema, hints = [], spellings, log, rescue } = request;
  let seen = schema ? undefined : await surveyRecords(given, request);
  for (const warning of seen?.warnings ?? []) log.warn(warning);
  const first = schema ?? asTold(seen?.columns ?? [], { ...request, log: { ...log, warn: () => undefined } });
  const rename = keyRenamer(first, hints);
  let source: RecordSource = rename
    ? (visit, reject) => given((record, position) => visit(rename(record), position), reject)
    : given;
  const respelt =
    spellings && (await respeltRecords(source, { ...seen, columns: first }, request, spellings));
  source = respelt?.source ?? source;
  if (seen && respelt?.source) {
    // Values that can be read in several ways must not widen their column. With its type, the error names the option.
    const held = hints.map((hint): Hint =>
      hint.leeway === 'guess' && respelt.found.byColumn.has(hint.name.toLowerCase())
        ? { ...hint, type: VOID, leeway: 'any' }
        : respelt.undecided.has(hint.name.toLowerCase()) && hint.leeway !== 'guess'
          ? { ...hint, leeway: hint.leeway === 'declared' ? 'declared' : 'none' }
          : hint,
    );
    seen = await surveyRecords(source, { ...request, hints: held });
  }
  for (const warning of seen?.typeWarnings ?? []) log.warn(warning);
  for (const name of seen?.holdsJson ?? []) respelt?.found.byColumn.set(name, JSON_TEXT);
  if (respelt) request.onSpellings?.(respelt.found);
  const columns = schema ?? asTold(seen?.columns ?? [], request, seen?.survey.firstFile);
  const hasRows = columns.length > 0 || (seen?.columns.length ?? 0) > 0;
  return { columns: rescue && hasRows ? [...columns, RESCUED] : columns, source };
}

/** Loads nested records, from JSON or any format like it, as a relation with `FILE_INDEX`. */
export async function recordsRelation(
  given: RecordSource,
  request: RecordsRequest,
): Promise<Relation | undefined> {
  const { columns, source } = await inferRecords(given, request);
  return loadRecords(source, columns, request);
}

/** The second step, for what `inferRecords` gave. */
export async function loadRecords(
  source: RecordSource,
  columns: Column[],
  request: RecordsRequest,
): Promise<Relation | undefined> {
  const { onReject, rescue } = request;
  if (columns.length === 0) {
    if (onReject) await source(() => undefined, onReject);
    return undefined;
  }

  const conformer = new Conformer(request);
  const scanned = new Map(columns.map((column, at) => [column, `"c${at}"`]));
  const writer = new LineWriter(request.engine.scratch.path('.jsonl'));
  const keys: Set<string>[] = [];
  let large: LargeRecords | undefined;
  let rows = 0;
  const membersOf = (record: Fields): string =>
    conformer.members(record, columns, '', (column) => scanned.get(column) ?? '');
  const withRescued = (record: Fields): Fields => {
    const rescued = conformer.rescued(record, columns);
    return rescued.size > 0 ? new Map(record).set(RESCUED_COLUMN, jsonText(rescued)) : record;
  };
  await writer.during(() =>
    source((record, position) => {
      conformer.position = position;
      // The records after a large one take its way too, which keeps them in order.
      if (position.large) large ??= new LargeRecords(request.engine.scratch.path(), columns, conformer);
      try {
        if (large) large.add(rescue ? withRescued(record) : record);
        else {
          conformer.hasRescued = false;
          let members = membersOf(record);
          if (conformer.hasRescued) members = membersOf(withRescued(record));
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
      if (request.onColumns) addKeys((keys[position.index] ??= new Set()), record, request.keepsLacking);
      rows++;
    }, onReject),
  );
  const filled = (request.schema ?? request.hints?.filter(({ isFilled }) => isFilled) ?? []).map(
    ({ name }) => name,
  );
  keys.forEach((names, index) => request.onColumns?.(index, [...names, ...filled]));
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
