// The framing of Arrow's two IPC layouts (Message.fbs and File.fbs).
import { readSync } from 'node:fs';
import type { OpenFile } from '../binary/typed-files.js';
import { FlatTable } from './flat-table.js';

const MAGIC = 'ARROW1';
const CONTINUES = -1;
const MAX_METADATA_BYTES = 64 << 20;
export const [SCHEMA, DICTIONARY, BATCH] = [1, 2, 3];

export interface Message {
  root: FlatTable;
  kind: number;
  header: FlatTable;
  /** Where its body lies in the file. */
  start: number;
  end: number;
}

export interface Stream {
  schema: Message;
  /** Must be read to their end before the next stream is asked for. */
  messages: Iterable<Message>;
}

/** Fills `into` from a place in a file. */
export function readInto({ handle, size }: OpenFile, start: number, into: Buffer): Buffer {
  if (start < 0 || start + into.length > size) throw new RangeError('it is cut off');
  for (let done = 0; done < into.length;) {
    const count = readSync(handle.fd, into, done, into.length - done, start + done);
    if (count === 0) throw new RangeError('it is cut off');
    done += count;
  }
  return into;
}

function bytesAt(file: OpenFile, start: number, length: number): Buffer {
  if (length < 0 || length > MAX_METADATA_BYTES) throw new RangeError('its metadata has a wrong length');
  return readInto(file, start, Buffer.alloc(length));
}

function messageOf(metadata: Buffer, start: number): Message {
  const root = new FlatTable(metadata);
  const [header, length] = [root.table(2), root.number(3, 8)];
  if (!header || length < 0) throw new RangeError('a message is not valid');
  return { root, kind: root.number(1, 1), header, start, end: start + length };
}

/** The message at a place, or the place after the marker that ends a stream. Before version 0.15 there was no prefix. */
function messageAt(file: OpenFile, at: number): Message | number {
  const start = bytesAt(file, at, 4).readInt32LE() === CONTINUES ? at + 8 : at + 4;
  const length = bytesAt(file, start - 4, 4).readInt32LE();
  if (length === 0) return start;
  const message = messageOf(bytesAt(file, start, length), start + length);
  if (message.end > file.size) throw new RangeError('it is cut off');
  return message;
}

/** The schema message that a Parquet file keeps under the key `ARROW:schema`. */
export function embeddedSchema(base64: string): FlatTable {
  const bytes = Buffer.from(base64, 'base64');
  return messageOf(bytes.subarray(bytes.readInt32LE() === CONTINUES ? 8 : 4), 0).header;
}

/** A footer's schema as a message: a root offset, a vtable and a `Message` table, and then the footer's own bytes. */
function schemaMessage(footer: FlatTable): Message {
  const schema = footer.table(1);
  if (!schema) throw new RangeError('it has no schema');
  const head = Buffer.alloc(32);
  head.writeUInt32LE(16);
  [10, 12, 8, 10, 4].forEach((value, at) => head.writeUInt16LE(value, 4 + 2 * at));
  head.writeInt32LE(12, 16);
  head.writeUInt32LE(head.length + schema.at - 20, 20);
  head.writeInt16LE(footer.number(0, 2), 24);
  head[26] = SCHEMA;
  return messageOf(Buffer.concat([head, footer.bytes]), 0);
}

/** The footer lists the messages, and has no checksum. A batch that lies in the file and is not listed shows damage. */
function* listedMessages(file: OpenFile, footer: FlatTable): Iterable<Message> {
  const listed = [DICTIONARY, BATCH].flatMap((kind) =>
    footer.items(kind, 24).map((block) => ({ kind, at: Number(block.readBigInt64LE()) })),
  );
  const places = new Set(listed.map(({ at }) => at));
  if (places.size < listed.length) throw new RangeError('its footer lists a batch twice');
  const peek = (at: number): Message | undefined => {
    try {
      const found = messageAt(file, at);
      return typeof found === 'number' ? undefined : found;
    } catch (error) {
      // Padding or the footer may follow a message.
      if (error instanceof RangeError) return undefined;
      throw error;
    }
  };
  const requireListed = (at: number | undefined): void => {
    if (at !== undefined && !places.has(at) && peek(at)?.kind === BATCH)
      throw new RangeError('it has a batch that its footer does not list');
  };
  requireListed(peek(8)?.end);
  for (const { kind, at } of listed) {
    const message = messageAt(file, at);
    if (typeof message === 'number' || message.kind !== kind)
      throw new RangeError('its footer leads to no batch');
    requireListed(message.end);
    yield message;
  }
}

/** The streams of a file: one in the file layout, and any number in the other. */
export function* streamsOf(file: OpenFile, onMissingEnd: () => void): Iterable<Stream> {
  const { size } = file;
  const start = bytesAt(file, 0, Math.min(size, 6)).toString('latin1');
  if (start.startsWith('FEA1')) throw new RangeError('it is Feather version 1; save it as version 2');
  if (start === MAGIC) {
    const tail = bytesAt(file, size - 10, 10);
    if (tail.toString('latin1', 4) !== MAGIC) throw new RangeError('it is cut off');
    const footer = new FlatTable(bytesAt(file, size - 10 - tail.readInt32LE(), tail.readInt32LE()));
    return yield { schema: schemaMessage(footer), messages: listedMessages(file, footer) };
  }
  let [at, hasEnd] = [0, false];
  function* messages(): Iterable<Message> {
    for (hasEnd = false; at < size && !hasEnd;) {
      const found = messageAt(file, at);
      at = typeof found === 'number' ? found : found.end;
      if (typeof found === 'number') hasEnd = true;
      else if (found.kind === DICTIONARY || found.kind === BATCH) yield found;
      else throw new RangeError('a message is neither a batch nor a dictionary');
    }
  }
  while (at < size) {
    const schema = messageAt(file, at);
    at = typeof schema === 'number' ? schema : schema.end;
    if (typeof schema === 'number') continue;
    if (schema.kind !== SCHEMA) throw new RangeError('a stream does not start with a schema');
    yield { schema, messages: messages() };
    // The marker is optional.
    if (!hasEnd) onMissingEnd();
  }
}
