import * as z from 'zod';
import { keys, text } from '../options.js';
import type { CredentialCache } from '../secrets/credential-cache.js';
import { secretReference } from '../secrets/reference.js';
import { joinKey } from './object-store.js';
import type { StoreType } from './store-type.js';

export const s3Connection = keys({
  type: z.literal('s3'),
  bucket: z.string().regex(/^[\w.-]{3,255}$/, 'expected a bucket name, without s3:// or a folder'),
  path_prefix: text.optional(),
  region: z.string().optional(),
  endpoint: z.url({ protocol: /^https?$/, error: 'expected an http or https URL' }).optional(),
  access_key_id: secretReference.optional(),
  secret_access_key: secretReference.optional(),
  session_token: secretReference.optional(),
}).refine((config) => (config.access_key_id === undefined) === (config.secret_access_key === undefined), {
  error: 'give both "access_key_id" and "secret_access_key", or neither',
});
export type S3Connection = z.output<typeof s3Connection>;

/** A connection's own keys, if it has any. */
export async function s3Credentials(
  { access_key_id: id, secret_access_key: secret, session_token: token }: S3Connection,
  secrets: CredentialCache,
): Promise<{ accessKeyId: string; secretAccessKey: string; sessionToken?: string } | undefined> {
  if (id === undefined || secret === undefined) return undefined;
  return {
    accessKeyId: await secrets.resolve(id),
    secretAccessKey: await secrets.resolve(secret),
    sessionToken: token === undefined ? undefined : await secrets.resolve(token),
  };
}

export const s3StoreType: StoreType<S3Connection> = {
  schema: s3Connection,
  address: (config) => ({ container: `s3://${config.bucket}`, prefix: joinKey(config.path_prefix ?? '') }),
  parseUri(uri) {
    const [, bucket, key = ''] = /^s3[an]?:\/\/([^/]+)\/?(.*)$/s.exec(uri) ?? [];
    return bucket === undefined ? undefined : { config: { type: 's3', bucket }, key };
  },
  async open(config, { secrets }) {
    const { bucket, path_prefix = '', region, endpoint } = config;
    const { S3Store } = await import('./s3.js');
    const credentials = await s3Credentials(config, secrets);
    return new S3Store({ bucket, prefix: joinKey(path_prefix), region, endpoint, credentials });
  },
};
