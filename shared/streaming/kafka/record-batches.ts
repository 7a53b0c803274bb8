// Kafka's record batches (message format 2). The client's own decoder lets aborted transactions through
// when one spans two fetches, ignores the broker's timestamps, and has no zstd on Node 20.
import { gunzipSync } from 'node:zlib';
import { compressionsAlgorithms, crc32c } from '@platformatic/kafka';
import { decompress as unzstd } from 'fzstd';
import { uncompress as unsnappy } from 'snappyjs';
import { StreamingError } from '../../errors.js';
import type { KafkaRecord } from './layout.js';

const LOG_OVERHEAD = 12;
const HEADER_BYTES = 61;
const [CODEC, LOG_APPEND_TIME, TRANSACTIONAL, CONTROL] = [0x07, 0x08, 0x10, 0x20];
const XERIAL = Buffer.from('\x82SNAPPY\0', 'latin1');

export interface AbortedTransaction {
  producerId: bigint;
  firstOffset: bigint;
}

const bufferOf = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

/** The Java client frames Snappy as blocks with lengths; others send one bare block. */
function snappy(data: Buffer): Buffer {
  if (!data.subarray(0, XERIAL.length).equals(XERIAL)) return bufferOf(unsnappy(data));
  const blocks: Uint8Array[] = [];
  for (let at = 16; at < data.length; at += 4 + data.readUInt32BE(at))
    blocks.push(unsnappy(data.subarray(at + 4, at + 4 + data.readUInt32BE(at))));
  return Buffer.concat(blocks);
}

const CODECS: ((data: Buffer) => Buffer)[] = [
  (data) => data,
  (data) => gunzipSync(data),
  snappy,
  (data) => compressionsAlgorithms.lz4.decompressSync(data),
  (data) => bufferOf(unzstd(data)),
];

class Cursor {
  at = 0;

  constructor(private readonly data: Buffer) {}

  /** A zigzag varint. Lengths, and distances from the base offset and time, are all far below 2^53. */
  number(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.data.readUInt8(this.at++);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
    }
  }

  bytes(): Buffer | null {
    const length = this.number();
    return length < 0 ? null : this.data.subarray(this.at, (this.at += length));
  }
}

function visitRecords(batch: Buffer, visit: (record: KafkaRecord) => void): void {
  const attributes = batch.readInt16BE(21);
  const decompress = CODECS[attributes & CODEC];
  if (!decompress)
    throw new StreamingError(`Kafka sent records in unknown compression ${attributes & CODEC}.`);
  const cursor = new Cursor(decompress(batch.subarray(HEADER_BYTES)));
  const base = batch.readBigInt64BE(0);
  const timestampType = attributes & LOG_APPEND_TIME ? 1 : 0;
  const baseTime = Number(batch.readBigInt64BE(timestampType ? 35 : 27));
  for (let left = batch.readInt32BE(57); left > 0; left--) {
    cursor.number();
    cursor.at++;
    const sinceBase = cursor.number();
    const offset = base + BigInt(cursor.number());
    const key = cursor.bytes();
    const value = cursor.bytes();
    const headers: KafkaRecord['headers'] = [];
    for (let count = cursor.number(); count > 0; count--)
      headers.push({ key: String(cursor.bytes()), value: cursor.bytes() });
    visit({
      offset,
      timestamp: baseTime + (timestampType ? 0 : sinceBase),
      timestampType,
      key,
      value,
      headers,
    });
  }
}

/** The whole batches of a fetch. Its last one may be cut off. */
export function splitBatches(data: Buffer): Buffer[] {
  const batches: Buffer[] = [];
  for (let at = 0; at + LOG_OVERHEAD <= data.length;) {
    const end = at + LOG_OVERHEAD + data.readUInt32BE(at + 8);
    if (end > data.length) break;
    const batch = data.subarray(at, end);
    const place = `The Kafka records at offset ${batch.readBigInt64BE(0)}`;
    if (batch[16] !== 2) throw new StreamingError(`${place} are in a format from before Kafka 0.11.`);
    if (crc32c(batch.subarray(21)) !== batch.readUInt32BE(17))
      throw new StreamingError(`${place} fail their checksum.`, { retryable: true });
    batches.push(batch);
    at = end;
  }
  return batches;
}

/** The offset after a batch. Compaction may have removed any of its records, the last included. */
export function offsetAfter(batch: Buffer): bigint {
  return batch.readBigInt64BE(0) + BigInt(batch.readInt32BE(23)) + 1n;
}

/** Visits the records from `from` up to `until`, but for markers and those of aborted transactions. */
export function visitBatches(
  batches: readonly Buffer[],
  aborted: readonly AbortedTransaction[],
  { from, until }: { from: bigint; until: bigint },
  visit: (record: KafkaRecord) => void,
): void {
  const coming = aborted.toSorted((a, b) => (a.firstOffset < b.firstOffset ? 1 : -1));
  const aborting = new Set<bigint>();
  for (const batch of batches) {
    if (batch.readBigInt64BE(0) >= until) return;
    for (let next = coming.at(-1); next && next.firstOffset < offsetAfter(batch); next = coming.at(-1)) {
      aborting.add(next.producerId);
      coming.pop();
    }
    const attributes = batch.readInt16BE(21);
    const producer = batch.readBigInt64BE(43);
    if (attributes & CONTROL)
      visitRecords(batch, ({ key }) => key?.readInt16BE(2) === 0 && aborting.delete(producer));
    else if (!(attributes & TRANSACTIONAL && aborting.has(producer)))
      visitRecords(batch, (record) => record.offset >= from && record.offset < until && visit(record));
  }
}
