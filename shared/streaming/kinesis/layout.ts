import { type Layout, instantColumn, textColumn } from '../messages.js';
import type { PushedMessage } from '../pushed.js';

/** A record of a shard, however it was fetched. */
export interface KinesisRecord {
  stream: string;
  shardId: string;
  sequenceNumber: string;
  partitionKey: string;
  /** In milliseconds since the epoch. */
  arrival: number;
  data: Buffer;
}

export const KINESIS_LAYOUT: Layout = {
  place: ({ origin, position }) => `Kinesis ${origin} record ${position}`,
  payload: { name: 'data', binary: true, at: 1 },
  columns: [
    ...['partitionKey', 'stream', 'shardId', 'sequenceNumber'].map(textColumn),
    instantColumn('approximateArrivalTimestamp'),
  ],
};

export function kinesisMessage({
  stream,
  shardId,
  sequenceNumber,
  partitionKey,
  arrival,
  data,
}: KinesisRecord): PushedMessage {
  const fields = [partitionKey, stream, shardId, sequenceNumber, String(arrival)];
  return { origin: shardId, position: sequenceNumber, time: arrival, payload: data, fields };
}
