import { parseS3Event, parseS3Message, sqsMessages } from '../../events/s3.js';
import type { UploadEvent } from '../../events/upload-event.js';
import { type LakestepError, errorRecord, toLakestepError } from '../../shared/errors.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { type RouteOptions, routeUploads } from '../route-uploads.js';

/** Lambda's partial batch response: SQS delivers only these messages again. */
export interface BatchResponse {
  batchItemFailures: { itemIdentifier: string }[];
}

/** Runs the pipelines that the messages' uploads match, and gives each message's errors, in order. */
export async function loadMessages(
  runtime: Runtime,
  batch: readonly { id: string; parse: () => UploadEvent[] }[],
  options?: RouteOptions,
): Promise<{ id: string; errors: LakestepError[] }[]> {
  const messages = batch.map(
    ({ id, parse }): { id: string; uploads: UploadEvent[]; errors: LakestepError[] } => {
      try {
        return { id, uploads: parse(), errors: [] };
      } catch (error) {
        return { id, uploads: [], errors: [toLakestepError(error)] };
      }
    },
  );
  const outcomes = await routeUploads(
    runtime,
    messages.flatMap((message) => message.uploads),
    options,
  );
  for (const { id, uploads, errors } of messages) {
    const own = uploads.flatMap((upload) => outcomes.get(upload) ?? []);
    errors.push(...own.flatMap((outcome) => (outcome.status === 'failed' ? [outcome.error] : [])));
    for (const error of errors)
      runtime.log.error(error.message, { messageId: id || undefined, error: errorRecord(error) });
  }
  return messages;
}

/**
 * Runs the pipelines that an S3 event's uploads match. In an SQS batch only the failed messages are
 * reported; any other event fails as a whole, once all its uploads have been tried.
 */
export async function handleUploads(
  runtime: Runtime,
  event: unknown,
  options?: RouteOptions,
): Promise<BatchResponse> {
  const batch = sqsMessages(event);
  const messages = await loadMessages(
    runtime,
    batch?.map(({ messageId, body }) => ({ id: messageId, parse: () => parseS3Message(body) })) ?? [
      { id: '', parse: () => parseS3Event(event) },
    ],
    options,
  );
  const first = messages.findIndex((message) => message.errors.length > 0);
  const error = messages[first]?.errors[0];
  if (error && !batch) throw error;
  // A FIFO queue keeps its order only if everything after the first failure is delivered again.
  const fifo = batch?.[0]?.eventSourceARN.endsWith('.fifo') && error;
  const failed = fifo ? messages.slice(first) : messages.filter((message) => message.errors.length > 0);
  return { batchItemFailures: failed.map(({ id }) => ({ itemIdentifier: id })) };
}
