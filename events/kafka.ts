// What Lambda delivers from MSK and from other Kafka clusters.
import * as z from 'zod';
import { ConfigurationError } from '../shared/errors.js';
import { kafkaMessages } from '../shared/streaming/kafka/layout.js';
import type { PushedMessage } from '../shared/streaming/pushed.js';

const bytes = z
  .base64()
  .nullish()
  .transform((text) => (typeof text === 'string' ? Buffer.from(text, 'base64') : null));

const recordSchema = z.object({
  topic: z.string(),
  partition: z.int(),
  offset: z.int(),
  timestamp: z.number(),
  timestampType: z.string().optional(),
  key: bytes,
  value: bytes,
  /** Each maps one name to signed bytes. */
  headers: z.array(z.record(z.string(), z.array(z.int()).nullable())).nullish(),
});

const sourceSchema = z.object({ eventSource: z.enum(['aws:kafka', 'SelfManagedKafka']) });
const eventSchema = z.object({ records: z.record(z.string(), z.array(recordSchema)) });

/** The messages of a Kafka event by topic, each partition's in order. Undefined for any other event. */
export function parseKafkaEvent(event: unknown): Map<string, PushedMessage[]> | undefined {
  if (!sourceSchema.safeParse(event).success) return undefined;
  const { data, error } = eventSchema.safeParse(event);
  if (!data)
    throw new ConfigurationError(`This Kafka event is not valid: ${z.prettifyError(error)}`, {
      code: 'EVENT_INVALID',
    });
  const topics = new Map<string, PushedMessage[]>();
  for (const { topic, partition, offset, timestampType, headers, ...rest } of Object.values(
    data.records,
  ).flat()) {
    const pairs = (headers ?? []).flatMap((header) => Object.entries(header));
    const messages = topics.get(topic) ?? [];
    topics.set(topic, messages);
    messages.push(
      kafkaMessages(
        topic,
        partition,
      )({
        ...rest,
        offset: BigInt(offset),
        timestampType: timestampType === 'LOG_APPEND_TIME' ? 1 : 0,
        headers: pairs.map(([key, value]) => ({ key, value: value && Buffer.from(value) })),
      }),
    );
  }
  return topics;
}
