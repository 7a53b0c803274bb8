// The CloudFormation custom resource that makes an existing bucket send its events to EventBridge.
import {
  GetBucketNotificationConfigurationCommand,
  PutBucketNotificationConfigurationCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import * as z from 'zod';
import { messageOf } from '../../shared/errors.js';

const requestSchema = z.object({
  RequestType: z.enum(['Create', 'Update', 'Delete']),
  ResponseURL: z.string(),
  StackId: z.string(),
  RequestId: z.string(),
  LogicalResourceId: z.string(),
  PhysicalResourceId: z.string().optional(),
  ResourceProperties: z.object({ Bucket: z.string() }),
});

/** S3 replaces a bucket's notifications as a whole, so the ones that it has are written back with ours. */
async function enable(Bucket: string): Promise<void> {
  const client = new S3Client({ forcePathStyle: process.env.AWS_ENDPOINT_URL !== undefined });
  const { $metadata, ...own } = await client.send(new GetBucketNotificationConfigurationCommand({ Bucket }));
  if (own.EventBridgeConfiguration) return;
  await client.send(
    new PutBucketNotificationConfigurationCommand({
      Bucket,
      NotificationConfiguration: { ...own, EventBridgeConfiguration: {} },
      // Validation would send a test event to each of the owner's destinations.
      SkipDestinationValidation: true,
    }),
  );
}

/** A delete changes nothing: by then other rules may rely on the events, and events that match no rule are free. */
export async function handleBucketEvents(event: unknown): Promise<void> {
  const { RequestType, ResponseURL, ResourceProperties, ...ids } = requestSchema.parse(event);
  const { Bucket } = ResourceProperties;
  let outcome: { Status: string; Reason?: string } = { Status: 'SUCCESS' };
  try {
    if (RequestType !== 'Delete') await enable(Bucket);
  } catch (error) {
    outcome = {
      Status: 'FAILED',
      Reason: `Cannot turn on EventBridge for bucket ${Bucket}: ${messageOf(error)}`,
    };
  }
  const answer = { ...ids, PhysicalResourceId: ids.PhysicalResourceId ?? `${Bucket}-events`, ...outcome };
  // The address is signed for an empty content type, and fetch adds none to bytes.
  const response = await fetch(ResponseURL, { method: 'PUT', body: Buffer.from(JSON.stringify(answer)) });
  if (!response.ok) throw new Error(`CloudFormation refused the answer with HTTP ${response.status}.`);
}
