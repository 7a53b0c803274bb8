// Messages as rows. Plain ones go to the engine as tab-separated lines, and the rest through the JSON parser.
import { isUtf8 } from 'node:buffer';
import type { Session } from '../connectors/connector.js';
import { isHidden } from '../engine/hidden-columns.js';
import { columnTypes, identifier, literal } from '../engine/quote.js';
import {
  emptyRelation,
  kept,
  project,
  type Projection,
  type Relation,
  unionAll,
} from '../engine/relation.js';
import { DataValidationError } from '../errors.js';
import { JsonSyntaxError, parseJson } from '../formats/json/parser.js';
import { LineWriter } from '../formats/text/line-writer.js';
import type { Fields } from '../formats/records/record-value.js';
import { type RecordSource, recordsRelation } from '../formats/records/records.js';
import { parseDdl } from '../schema/ddl.js';
import { type Column, findColumn, STRING } from '../schema/types.js';
import { FlatJson } from './flat-json.js';
import { binaryColumn, type Layout, type Message, type MessageFeed, textColumn } from './messages.js';
import type { BatchRead, SourceContext } from './source.js';

const ARRIVAL = '__lakestep_arrival';
const ABSENT = '\\N';
const NOT_PLAIN = /[\p{Cc}\\]/u;
const LONGEST_LINE = 1 << 17;

/** A message's JSON object, or why it has none. */
function fieldsOf(text: string): Fields | string {
  try {
    const value = parseJson(text);
    return value instanceof Map ? value : 'it is JSON, but not an object.';
  } catch (error) {
    if (error instanceof JsonSyntaxError) return `the JSON is not valid: ${error.message}.`;
    throw error;
  }
}

function plainCells(texts: readonly (string | null)[], count: number): string | undefined {
  let cells = '';
  for (let at = 0; at < count; at++) {
    const text = texts[at] ?? null;
    if (text !== null && NOT_PLAIN.test(text)) return undefined;
    cells += `\t${text ?? ABSENT}`;
  }
  return cells;
}

function linesRelation(path: string, columns: Column[], rows: number): Relation {
  const dialect = `delim = '\t', quote = '', escape = '', new_line = '\\n', nullstr = ${literal(ABSENT)}, header = false, auto_detect = false`;
  const sizes = `max_line_size = ${LONGEST_LINE * 4}, buffer_size = ${LONGEST_LINE * 32}`;
  return {
    sql: `FROM read_csv(${literal(path)}, columns = ${columnTypes(columns)}, ${dialect}, ${sizes}, hive_partitioning = false)`,
    columns,
    rows,
  };
}

/** With `parse_json`, the fields of the payload come first, in its place. A message without one has nulls there. */
export async function messagesRelation(
  { engine, log }: Session,
  { read, inOrder }: SourceContext,
  layout: Layout,
  feed: MessageFeed,
  { onReject, rescue: given }: Pick<BatchRead<unknown>, 'onReject' | 'rescue'>,
): Promise<Relation> {
  const parsed = read.parse_json && read.json_schema !== undefined ? parseDdl(read.json_schema) : undefined;
  const { payload } = layout;
  const own = parsed
    ? layout.columns
    : [...layout.columns, (payload.binary ? binaryColumn : textColumn)(payload.name)];
  // These travel as text, which needs no check, and the engine gives them their types.
  const carriers = own.map((_, at) => `__lakestep_field${at}`);
  const schema: Column[] = [
    { name: ARRIVAL, type: { kind: 'long' } },
    ...(parsed ?? []),
    ...carriers.map((name) => ({ name, type: STRING })),
  ];
  const rescue = parsed && given;
  const flat = parsed && !rescue ? FlatJson.of(parsed) : undefined;
  const lines = new LineWriter(engine.scratch.path('.tsv'));
  let current: Message | undefined;
  let [arrivals, plain] = [0, 0];

  function refuse(reason: string): void {
    const source = current ? layout.place(current) : '';
    const bytes = current?.payload ?? Buffer.alloc(0);
    if (onReject) return onReject({ source, row: bytes.toString(isUtf8(bytes) ? 'utf8' : 'base64'), reason });
    throw new DataValidationError(
      `${source}: ${reason} To set such messages aside, give the node "expect: { on_fail: quarantine }".`,
      {
        code: 'MESSAGE_MALFORMED',
        context: {
          field: payload.name,
          expected: read.json_schema ?? 'UTF-8 text',
          actual: bytes.toString('utf8', 0, 200),
        },
      },
    );
  }

  function take(message: Message, visit: Parameters<RecordSource>[0]): void {
    current = message;
    arrivals++;
    const encoding = payload.binary && !parsed ? 'base64' : 'utf8';
    const text = message.payload?.toString(encoding) ?? null;
    if (message.payload && text?.includes('\ufffd') && !isUtf8(message.payload))
      return refuse('it is not UTF-8 text.');
    const texts = parsed ? message.fields : [...message.fields.slice(0, layout.columns.length), text];
    const values = parsed ? flat?.cells(text ?? '{}', ABSENT) : '';
    const rest = values === undefined ? undefined : plainCells(texts, carriers.length);
    if (values !== undefined && rest !== undefined && values.length + rest.length < LONGEST_LINE) {
      plain++;
      return lines.write(arrivals + values + rest);
    }
    const record: Fields | string = parsed ? fieldsOf(text ?? '{}') : new Map();
    if (typeof record === 'string') return refuse(record);
    flat?.learn(record.keys());
    record.set(ARRIVAL, String(arrivals));
    carriers.forEach((name, at) => record.set(name, texts[at] ?? null));
    visit(record, { file: 'A message', index: 0, line: 0 });
  }

  const records: RecordSource = async (visit) =>
    void (await lines.during(() => feed((message) => take(message, visit))));
  const others = await recordsRelation(records, {
    engine,
    log,
    schema,
    rescue,
    onReject: ({ reason }) => refuse(reason),
  });
  const rescued = others?.columns.filter(isHidden) ?? [];
  const all = [...schema, ...rescued];
  const parts = [others && project(others, all.map(kept)), linesRelation(lines.path, schema, plain)];
  const [first = emptyRelation(all), second] = parts.flatMap((part) => (part?.rows ? part : []));
  let rows = first;
  if (second) rows = unionAll([first, second]);
  if (second && inOrder) rows = { ...rows, sql: `FROM (${rows.sql}) ORDER BY ${ARRIVAL}` };

  const columns = own.map(({ name, type, from }, at): Projection => ({
    name: findColumn(parsed ?? [], name) ? `_${name}` : name,
    type,
    sql: from(identifier(carriers[at] ?? '')),
  }));
  if (!parsed) columns.splice(payload.at, 0, ...columns.splice(-1));
  return project(rows, [...(parsed ?? []).map(kept), ...columns, ...rescued.map(kept)]);
}
