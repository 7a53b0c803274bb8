// What Lambda delivers from a Kinesis stream.
import * as z from 'zod';
import { ConfigurationError } from '../shared/errors.js';
import { kinesisMessage } from '../shared/streaming/kinesis/layout.js';
import type { PushedMessage } from '../shared/streaming/pushed.js';

const recordSchema = z.object({
  /** `<shard>:<sequence number>` */
  eventID: z.string().regex(/^[^:]+:/),
  eventSourceARN: z.string().regex(/:stream\/[^/]+/),
  kinesis: z.object({
    data: z.base64(),
    partitionKey: z.string(),
    sequenceNumber: z.string().regex(/^\d+$/),
    /** In seconds, with a fraction. */
    approximateArrivalTimestamp: z.number(),
  }),
});

const sourceSchema = z.object({
  Records: z.tuple([z.object({ eventSource: z.literal('aws:kinesis') })], z.unknown()),
});
const eventSchema = z.object({ Records: z.array(recordSchema) });

/** The messages of a Kinesis event by stream, each shard's in order. Undefined for any other event. */
export function parseKinesisEvent(event: unknown): Map<string, PushedMessage[]> | undefined {
  if (!sourceSchema.safeParse(event).success) return undefined;
  const { data, error } = eventSchema.safeParse(event);
  if (!data)
    throw new ConfigurationError(`This Kinesis event is not valid: ${z.prettifyError(error)}`, {
      code: 'EVENT_INVALID',
    });
  const streams = new Map<string, PushedMessage[]>();
  for (const { eventID, eventSourceARN, kinesis } of data.Records) {
    const [shardId = ''] = eventID.split(':');
    const [, stream = ''] = eventSourceARN.split('/');
    const messages = streams.get(stream) ?? [];
    streams.set(stream, messages);
    const arrival = Math.round(kinesis.approximateArrivalTimestamp * 1000);
    messages.push(
      kinesisMessage({ ...kinesis, stream, shardId, arrival, data: Buffer.from(kinesis.data, 'base64') }),
    );
  }
  return streams;
}
