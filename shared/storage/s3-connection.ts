import * as z from 'zod';
import { keys, text } from '../options.js';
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

export const s3StoreType: StoreType<z.output<typeof s3Connection>> = {
  schema: s3Connection,
  address: (config) => ({ container: `s3://${config.bucket}`, prefix: joinKey(config.path_prefix ?? '') }),
  parseUri(uri) {
    const [, bucket, key = ''] = /^s3[an]?:\/\/([^/]+)\/?(.*)$/s.exec(uri) ?? [];
    return bucket === undefined ? undefined : { config: { type: 's3', bucket }, key };
  },
  async open({ bucket, path_prefix = '', region, endpoint, ...given }, { secrets }) {
    const { access_key_id: id, secret_access_key: secret, session_token: token } = given;
    const { S3Store } = await import('./s3.js');
    const credentials =
      id === undefined || secret === undefined
        ? undefined
        : {
            accessKeyId: await secrets.resolve(id),
            secretAccessKey: await secrets.resolve(secret),
            sessionToken: token === undefined ? undefined : await secrets.resolve(token),
          };
    return new S3Store({ bucket, prefix: joinKey(path_prefix), region, endpoint, credentials });
  },
};
