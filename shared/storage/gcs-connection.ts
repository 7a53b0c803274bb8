import * as z from 'zod';
import { keys, text } from '../options.js';
import { secretReference } from '../secrets/reference.js';
import type { Variables } from '../secrets/variables.js';
import { joinKey } from './object-store.js';
import type { StoreType } from './store-type.js';

export const gcsConnection = keys({
  type: z.literal('gcs'),
  bucket: z
    .string()
    .regex(/^[a-z0-9][a-z0-9_.-]{1,220}[a-z0-9]$/, 'expected a bucket name, without gs:// or a folder'),
  path_prefix: text.optional(),
  endpoint: z.url({ protocol: /^https?$/, error: 'expected an http or https URL' }).optional(),
  /** A service account's JSON key. Without it, application default credentials. */
  credentials: secretReference.optional(),
});
export type GcsConnection = z.output<typeof gcsConnection>;

/** Undefined for Google's own. */
export function gcsEndpoint({ endpoint }: GcsConnection, variables: Variables): string | undefined {
  const emulator = variables.STORAGE_EMULATOR_HOST;
  return endpoint ?? (emulator ? emulator.replace(/^(?!https?:)/, 'http://') : undefined);
}

export const gcsStoreType: StoreType<GcsConnection> = {
  schema: gcsConnection,
  address: (config) => ({ container: `gs://${config.bucket}`, prefix: joinKey(config.path_prefix ?? '') }),
  parseUri(uri) {
    const [, bucket, key = ''] = /^gc?s:\/\/([^/]+)\/?(.*)$/s.exec(uri) ?? [];
    return bucket === undefined ? undefined : { config: { type: 'gcs', bucket }, key };
  },
  async open(config, { secrets }) {
    const { bucket, path_prefix = '', credentials } = config;
    const { GcsStore } = await import('./gcs.js');
    return new GcsStore({
      bucket,
      prefix: joinKey(path_prefix),
      endpoint: gcsEndpoint(config, secrets.variables),
      key: credentials === undefined ? undefined : await secrets.resolve(credentials),
    });
  },
};
