// Messages, from any source that has them.
import { type Column, type DataType, STRING } from '../schema/types.js';
import { type Location, child, uriOf } from '../storage/object-store.js';
import { batchFile, damaged, getEntry, putEntry } from './checkpoint.js';

export interface Message {
  /** Its partition, shard or socket. */
  origin: string;
  /** Its place there, as digits. */
  position: string;
  payload: Buffer | null;
  /** A text for each of its layout's `columns`, and then any that the layout leaves out. */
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
