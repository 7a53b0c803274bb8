import * as z from 'zod';
import { isSecretKey } from '../masking.js';
import { keys, text } from '../options.js';

/** Azure's rule for a vault's name. A URL reaches other clouds than the public one. */
export const vaultName = z
  .string()
  .regex(
    /^([A-Za-z][A-Za-z0-9-]{1,22}[A-Za-z0-9]|https:\/\/[^/\s@]+\/?)$/,
    'expected a vault\'s name (3 to 24 letters, digits or "-"), or its https URL',
  );

export const vaultSecretName = z
  .string()
  .regex(/^[A-Za-z0-9-]{1,127}$/, 'expected up to 127 letters, digits or "-"');

/** The keys that only some providers take. */
const OWN_KEYS = {
  vault: ['azure_key_vault'],
  project: ['gcp_secret_manager'],
  endpoint: ['gcp_secret_manager'],
  version: ['azure_key_vault', 'gcp_secret_manager'],
};

/** A secret held by a provider, such as `{ provider: env, name: DB_PASSWORD }`. */
export const providerReference = keys({
  provider: z.enum(['env', 'aws_secrets_manager', 'aws_ssm', 'azure_key_vault', 'gcp_secret_manager']),
  name: z.string().min(1),
  /** The field to take when the secret is a JSON object. */
  key: z.string().optional(),
  vault: vaultName.optional(),
  project: text.pipe(z.string().regex(/^[\w.:-]+$/, "expected a project's id or number")).optional(),
  endpoint: z.url({ protocol: /^https?$/, error: 'expected an http or https URL' }).optional(),
  version: text.pipe(z.string().regex(/^[\w-]+$/, 'expected the id of a version')).optional(),
}).superRefine((reference, context) => {
  const { provider, name, vault } = reference;
  const refuse = (key: string, message: string): void =>
    context.addIssue({ code: 'custom', path: [key], message });
  for (const [key, providers] of Object.entries(OWN_KEYS)) {
    if (key in reference && !providers.includes(provider)) refuse(key, `${provider} takes no "${key}"`);
  }
  if (provider === 'azure_key_vault' && vault === undefined) refuse('vault', `${provider} needs "vault"`);
  if (provider === 'azure_key_vault' && !vaultSecretName.safeParse(name).success)
    refuse('name', 'the name of a Key Vault secret has only letters, digits and "-"');
  if (provider === 'gcp_secret_manager' && !/^[\w-]{1,255}$/.test(name))
    refuse('name', 'give the id of the secret alone; "project" and "version" have keys of their own');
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

/** The secret references in a piece of config, at any depth. */
export function secretsIn(config: unknown): SecretReference[] {
  if (typeof config !== 'object' || config === null) return [];
  const own = 'provider' in config ? providerReference.safeParse(config).data : undefined;
  if (own) return [own];
  return Object.entries(config).flatMap(([key, value]) =>
    typeof value === 'string' && isSecretKey(key) ? [value] : secretsIn(value),
  );
}
