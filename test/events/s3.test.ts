import { expect, it } from 'vitest';
import { parseS3Event } from '../../events/s3.js';
import { S3_TEST_EVENT, sampleEvent, sqsBatch } from '../support/s3-events.js';

const direct = sampleEvent('s3-notification');
const bridged = sampleEvent('s3-eventbridge');
const Message = JSON.stringify(direct);

it.each([
  ['direct', direct],
  ['in SQS beside a test event', sqsBatch([S3_TEST_EVENT, direct])],
  ['in SNS', { Records: [{ EventSource: 'aws:sns', Sns: { Message } }] }],
  ['in SNS in SQS', sqsBatch([{ Type: 'Notification', Message }])],
])('decodes the key of a notification, %s', (_, event) => {
  expect(parseS3Event(event)).toMatchObject([{ container: 's3://shop-landing', key: 'sales/q1 a+b.csv' }]);
});

it("keeps both readings of EventBridge's key", () => {
  expect(parseS3Event(sqsBatch([bridged]))).toMatchObject([
    { key: 'sales/2025-09-01.csv', otherKey: undefined, versionId: 'v1' },
  ]);
  const plus = { ...bridged, detail: { ...bridged.detail, object: { key: 'a+b' } } };
  expect(parseS3Event(plus)).toMatchObject([{ key: 'a+b', otherKey: 'a b' }]);
});

it('finds no upload in a removal, and refuses what is no S3 event', () => {
  expect(parseS3Event({ Records: [{ ...direct.Records[0], eventName: 'ObjectRemoved:Delete' }] })).toEqual(
    [],
  );
  expect(parseS3Event({ ...bridged, 'detail-type': 'Object Deleted' })).toEqual([]);
  expect(() => parseS3Event({ hello: 1 })).toThrow(/not an S3 event/);
});
