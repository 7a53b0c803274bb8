import * as z from 'zod';
import { ConfigurationError } from '../shared/errors.js';
import type { UploadEvent } from './upload-event.js';

const notification = z.object({
  eventSource: z.literal('aws:s3'),
  eventName: z.string(),
  s3: z.object({
    bucket: z.object({ name: z.string() }),
    object: z.object({ key: z.string(), eTag: z.string().optional(), versionId: z.string().nullish() }),
  }),
});

const eventBridge = z.object({
  source: z.literal('aws.s3'),
  'detail-type': z.string(),
  detail: z.object({
    bucket: z.object({ name: z.string() }),
    object: z.object({ key: z.string(), etag: z.string().optional(), 'version-id': z.string().nullish() }),
  }),
});

const records = z.object({ Records: z.array(z.unknown()) });
const testEvent = z.object({ Event: z.literal('s3:TestEvent') });
const snsRecord = z.object({ Sns: z.object({ Message: z.string() }) });
const snsEnvelope = z.object({ Type: z.literal('Notification'), Message: z.string() });
const sqsRecord = z.object({
  eventSource: z.literal('aws:sqs'),
  messageId: z.string(),
  body: z.string(),
  eventSourceARN: z.string().default(''),
  receiptHandle: z.string().default(''),
  attributes: z.object({ ApproximateReceiveCount: z.coerce.number().default(1) }).prefault({}),
});
export type SqsMessage = z.output<typeof sqsRecord>;

/** The messages of an SQS batch, or undefined for any other event. */
export function sqsMessages(event: unknown): SqsMessage[] | undefined {
  return z.object({ Records: z.array(sqsRecord).min(1) }).safeParse(event).data?.Records;
}

/** Notifications encode keys as HTML forms do: a space is `+`, and a plus is `%2B`. */
function formDecoded(key: string): string {
  try {
    return decodeURIComponent(key.replaceAll('+', ' '));
  } catch {
    return key;
  }
}

function versionOf(id: string | null | undefined): string | undefined {
  return id && id !== 'null' ? id : undefined;
}

function notAnEvent(cause?: unknown): ConfigurationError {
  return new ConfigurationError(
    'This is not an S3 event, whether direct or through EventBridge, SQS or SNS.',
    {
      code: 'EVENT_INVALID',
      cause,
    },
  );
}

/** The uploads in a message body. */
export function parseS3Message(body: string): UploadEvent[] {
  let event: unknown;
  try {
    event = JSON.parse(body);
  } catch (cause) {
    throw notAnEvent(cause);
  }
  return parseS3Event(event);
}

/** The uploads in an S3 event, however it is wrapped. Test events and removals hold none. */
export function parseS3Event(event: unknown): UploadEvent[] {
  const direct = notification.safeParse(event).data;
  if (direct) {
    const { key, eTag: etag, versionId } = direct.s3.object;
    const upload = {
      container: `s3://${direct.s3.bucket.name}`,
      key: formDecoded(key),
      etag,
      versionId: versionOf(versionId),
    };
    return direct.eventName.includes('ObjectCreated') ? [upload] : [];
  }
  const bridged = eventBridge.safeParse(event).data;
  if (bridged) {
    const { key, etag, 'version-id': versionId } = bridged.detail.object;
    // AWS does not document whether EventBridge encodes keys, so both readings are kept.
    const otherKey = formDecoded(key) === key ? undefined : formDecoded(key);
    const upload = {
      container: `s3://${bridged.detail.bucket.name}`,
      key,
      otherKey,
      etag,
      versionId: versionOf(versionId),
    };
    return bridged['detail-type'] === 'Object Created' ? [upload] : [];
  }
  if (testEvent.safeParse(event).success) return [];
  const list = records.safeParse(event).data?.Records;
  if (list) return list.flatMap(parseS3Event);
  const body =
    sqsRecord.safeParse(event).data?.body ??
    snsRecord.safeParse(event).data?.Sns.Message ??
    snsEnvelope.safeParse(event).data?.Message;
  if (body === undefined) throw notAnEvent();
  return parseS3Message(body);
}
