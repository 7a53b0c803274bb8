import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './tools.mjs';

export const sampleEvent = (name: string) =>
  JSON.parse(readFileSync(join(ROOT, 'events/samples', `${name}.json`), 'utf8'));

/** S3's notification for an object. `key` is as S3 sends it: form-encoded. */
export function s3Notification(bucket: string, key: string, object: object = {}) {
  const event = sampleEvent('s3-notification');
  const { s3 } = event.Records[0];
  s3.bucket.name = bucket;
  s3.object = { ...s3.object, key, ...object };
  return event;
}

/** An SQS batch whose message ids are `m0`, `m1` and so on. */
export function sqsBatch(bodies: unknown[], queue = 'uploads') {
  const Records = bodies.map((body, at) => ({
    messageId: `m${at}`,
    receiptHandle: `r${at}`,
    body: typeof body === 'string' ? body : JSON.stringify(body),
    attributes: { ApproximateReceiveCount: '1' },
    eventSource: 'aws:sqs',
    eventSourceARN: `arn:aws:sqs:us-east-1:111122223333:${queue}`,
  }));
  return { Records };
}

export const S3_TEST_EVENT = {
  Service: 'Amazon S3',
  Event: 's3:TestEvent',
  Time: '2025-09-01T08:00:00.000Z',
  Bucket: 'shop-landing',
};
