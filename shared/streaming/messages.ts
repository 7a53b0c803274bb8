// Messages, from any source that has them, as rows.
import { isUtf8 } from 'node:buffer';
import type { Session } from '../connectors/connector.js';
import { identifier } from '../engine/quote.js';
import { type Projection, type Relation, emptyRelation, kept, project } from '../engine/relation.js';
import { DataValidationError } from '../errors.js';
import { JsonSyntaxError, parseJson } from '../formats/json/parser.js';
import type { Fields } from '../formats/text/record-value.js';
import { type RecordSource, recordsRelation } from '../formats/text/records.js';
import { parseDdl } from '../schema/ddl.js';
import { type Column, type DataType, STRING, findColumn } from '../schema/types.js';
import { type Location, child, uriOf } from '../storage/object-store.js';
import { batchFile, damaged, getEntry, putEntry } from './checkpoint.js';
import type { BatchRead, SourceContext } from './source.js';

export interface Message {
  /** Its partition, shard or socket. */
  origin: string;
  /** Its place there, as digits. */
  position: string;
  payload: Buffer | null;
  /** A text for each of its layout's `columns`. */
  fields: (string | null)[];
}

export interface MessageColumn extends Column {
  /** The SQL that makes the value from its text. */
  from(text: string): string;
}

/** The columns of one kind of message. */
export interface Layout {
  /** What messages call an origin and a position. */
  place(message: Message): string;
  payload: { name: string; binary: boolean; at: number };
  columns: MessageColumn[];
}

const typed =
  (type: DataType, from: MessageColumn['from']) =>
  (name: string): MessageColumn => ({ name, type, from });
export const textColumn = typed(STRING, (text) => text);
export const integerColumn = typed({ kind: 'integer' }, (text) => `CAST(${text} AS INTEGER)`);
export const longColumn = typed({ kind: 'long' }, (text) => `CAST(${text} AS BIGINT)`);
/** From base64. */
export const binaryColumn = typed({ kind: 'binary' }, (text) => `from_base64(${text})`);
/** From milliseconds since the epoch. */
export const instantColumn = typed(
  { kind: 'timestamp' },
  (text) => `CAST(epoch_ms(CAST(${text} AS BIGINT)) AS TIMESTAMPTZ)`,
);

export type MessageFeed = (visit: (message: Message) => void) => Promise<void>;

/** A message's JSON object, or why it has none. A message without a value has an empty one. */
function fieldsOf(payload: Buffer | null): Fields | string {
  if (payload === null) return new Map();
  if (!isUtf8(payload)) return 'it is not UTF-8 text.';
  try {
    const value = parseJson(payload.toString());
    return value instanceof Map ? value : 'it is JSON, but not an object.';
  } catch (error) {
    if (error instanceof JsonSyntaxError) return `the JSON is not valid: ${error.message}.`;
    throw error;
  }
}

/** The messages as rows. With `parse_json`, their fields come first, in place of the payload. */
export async function messagesRelation(
  { engine, log }: Session,
  { read }: SourceContext,
  layout: Layout,
  feed: MessageFeed,
  onReject: BatchRead<unknown>['onReject'],
): Promise<Relation> {
  const parsed = read.parse_json && read.json_schema !== undefined ? parseDdl(read.json_schema) : undefined;
  const { payload } = layout;
  const own = parsed
    ? layout.columns
    : [...layout.columns, (payload.binary ? binaryColumn : textColumn)(payload.name)];
  // These travel as text, which needs no check, and the engine gives them their types.
  const carriers = own.map((_, at) => `__lakestep_field${at}`);
  let current: Message | undefined;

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

  const position = { file: 'A message', index: 0, line: 0 };
  const records: RecordSource = (visit) =>
    feed((message) => {
      current = message;
      const record: Fields | string = parsed ? fieldsOf(message.payload) : new Map();
      if (typeof record === 'string') return refuse(record);
      if (!parsed && !payload.binary && message.payload && !isUtf8(message.payload))
        return refuse('it is not UTF-8 text.');
      const texts = parsed
        ? message.fields
        : [...message.fields, message.payload?.toString(payload.binary ? 'base64' : 'utf8') ?? null];
      carriers.forEach((name, at) => record.set(name, texts[at] ?? null));
      visit(record, position);
    });
  const schema = [...(parsed ?? []), ...carriers.map((name) => ({ name, type: STRING }))];
  const rows = await recordsRelation(records, {
    engine,
    log,
    schema,
    onReject: ({ reason }) => refuse(reason),
  });

  const columns = own.map(({ name, type, from }, at): Projection => ({
    name: findColumn(parsed ?? [], name) ? `_${name}` : name,
    type,
    sql: from(identifier(carriers[at] ?? '')),
  }));
  if (!parsed) columns.splice(payload.at, 0, ...columns.splice(-1));
  return project(rows?.rows ? rows : emptyRelation(schema), [...(parsed ?? []).map(kept), ...columns]);
}

type Spooled = Omit<Message, 'payload'> & { payload: string | null };

/** Keeps messages that their source cannot give again in the checkpoint, and returns their file. */
export async function spool(folder: Location, batch: number, messages: readonly Message[]): Promise<string> {
  const file = batchFile('spool', batch, 'json');
  const spooled = messages.map(({ origin, position, fields, payload }): Spooled => ({
    origin,
    position,
    fields,
    payload: payload?.toString('base64') ?? null,
  }));
  await putEntry(child(folder, file), { messages: spooled });
  return file;
}

export function spooledFeed(folder: Location, file: string): MessageFeed {
  return async (visit) => {
    const entry = await getEntry<{ messages: Spooled[] }>(child(folder, file));
    if (!entry) throw damaged(`${uriOf(child(folder, file))} is missing.`);
    for (const { payload, ...rest } of entry.messages)
      visit({ ...rest, payload: payload === null ? null : Buffer.from(payload, 'base64') });
  };
}

/** How far Kafka or Kinesis has been read, whether by polling or through a platform's event source. */
export interface MessageOffset {
  /** By origin: the least position that has not been read. */
  next: Record<string, string>;
  /** The file that holds the batch's messages, when they were pushed. */
  spool?: string;
}
