import { literal } from '../../engine/quote.js';
import { STRING } from '../../schema/types.js';
import {
  type Layout,
  type MessageColumn,
  binaryColumn,
  instantColumn,
  integerColumn,
  longColumn,
  textColumn,
} from '../messages.js';
import type { PushedMessage } from '../pushed.js';

/** A record of a partition, however it was fetched. */
export interface KafkaRecord {
  offset: bigint;
  /** In milliseconds since the epoch, or -1. */
  timestamp: number;
  /** 0 for the producer's time, 1 for the broker's. */
  timestampType: number;
  key: Buffer | null;
  value: Buffer | null;
  headers: { key: string; value: Buffer | null }[];
}

const HEADERS: MessageColumn = {
  name: 'headers',
  type: {
    kind: 'array',
    element: {
      kind: 'struct',
      fields: [
        { name: 'key', type: STRING },
        { name: 'value', type: { kind: 'binary' } },
      ],
    },
  },
  from: (text) =>
    `list_transform(from_json(${text}, ${literal('[["VARCHAR"]]')}), lambda pair: {'key': pair[1], 'value': from_base64(pair[2])})`,
};

/** The columns of Spark's Kafka source. */
export function kafkaLayout(includeHeaders: boolean): Layout {
  return {
    place: ({ origin, position }) => `Kafka topic ${origin.replace('/', ' partition ')} offset ${position}`,
    payload: { name: 'value', binary: true, at: 1 },
    columns: [
      binaryColumn('key'),
      textColumn('topic'),
      integerColumn('partition'),
      longColumn('offset'),
      instantColumn('timestamp'),
      integerColumn('timestampType'),
      ...(includeHeaders ? [HEADERS] : []),
    ],
  };
}

export function originOf(topic: string, partition: number | string): string {
  return `${topic}/${partition}`;
}

export function partitionOf(origin: string): { topic: string; partition: number } {
  const [topic = '', partition] = origin.split('/');
  return { topic, partition: Number(partition) };
}

/** Makes the records of one partition into messages. */
export function kafkaMessages(topic: string, partition: number): (record: KafkaRecord) => PushedMessage {
  const origin = originOf(topic, partition);
  const number = String(partition);
  return ({ offset, timestamp, timestampType, key, value, headers }) => {
    const position = String(offset);
    const pairs =
      headers.length === 0
        ? null
        : JSON.stringify(headers.map((header) => [header.key, header.value?.toString('base64') ?? null]));
    const fields = [
      key?.toString('base64') ?? null,
      topic,
      number,
      position,
      String(timestamp),
      String(timestampType),
      pairs,
    ];
    return { origin, position, time: timestamp, payload: value, fields };
  };
}
