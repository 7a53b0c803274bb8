import * as z from 'zod';
import { ConfigurationError } from '../shared/errors.js';
import { checksumOf } from '../shared/storage/object-store.js';
import type { UploadEvent } from './upload-event.js';

export const FINALIZED = 'google.cloud.storage.object.v1.finalized';

const cloudEvent = z.object({ type: z.string().startsWith('google.'), data: z.unknown() });

/** The name is not escaped. The generation has 64 bits, and comes as text. */
const storageObject = z.object({
  bucket: z.string(),
  name: z.string(),
  generation: z.union([z.string(), z.int().transform(String)]).optional(),
  size: z.coerce.number().default(0),
  md5Hash: z.string().optional(),
});

export function isGoogleEvent(event: unknown): boolean {
  return cloudEvent.safeParse(event).success;
}

/** The upload in a CloudEvent of Cloud Storage. Other types of event hold none. */
export function parseGoogleEvent(event: unknown): UploadEvent[] {
  const envelope = cloudEvent.safeParse(event).data;
  if (envelope?.type.startsWith('google.cloud.storage.') && envelope.type !== FINALIZED) return [];
  const object = envelope?.type === FINALIZED ? storageObject.safeParse(envelope.data).data : undefined;
  if (!object)
    throw new ConfigurationError('This is not a CloudEvent of Cloud Storage.', { code: 'EVENT_INVALID' });
  const { bucket, name: key, generation, md5Hash, size } = object;
  const checksum = checksumOf(md5Hash, size);
  return [{ container: `gs://${bucket}`, key, etag: generation, versionId: generation, checksum }];
}
