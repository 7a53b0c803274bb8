import * as z from 'zod';
import { keys, text } from '../options.js';

/** A secret held by a provider, such as `{ provider: env, name: DB_PASSWORD }`. */
export const providerReference = keys({
  provider: z.enum(['env', 'aws_secrets_manager', 'aws_ssm']),
  name: z.string().min(1),
  /** The field to take when the secret is a JSON object. */
  key: z.string().optional(),
});
export type ProviderReference = z.output<typeof providerReference>;

/**
 * What a secret field of the config holds. A plan keeps it as written, `${NAME}` included, and the
 * stage that needs the value gets it from the credential cache.
 */
export const secretReference = z.union([text, providerReference], {
  error: 'expected text such as ${NAME}, or { provider, name }',
});
export type SecretReference = z.output<typeof secretReference>;
