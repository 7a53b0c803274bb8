import * as z from 'zod';
import { keys, text } from '../options.js';
import { type SecretReference, secretReference, vaultName, vaultSecretName } from '../secrets/reference.js';
import { azureContainer, parseAzureUri } from './azure-address.js';
import { joinKey } from './object-store.js';
import type { StoreType } from './store-type.js';

/** The keys that each way of signing in needs, and those that it may have. */
const AUTH_MODES = {
  key_vault: { needs: ['key_vault_name', 'secret_name'], may: [] },
  direct_key: { needs: ['account_key'], may: [] },
  sas: { needs: ['sas_token'], may: [] },
  managed_identity: { needs: [], may: ['client_id'] },
  environment: { needs: [], may: [] },
} as const;

export const azureConnection = keys({
  type: z.literal('azure_adls'),
  account: z
    .string()
    .regex(/^[a-z0-9]{3,24}$/, "expected an account's name: 3 to 24 lower-case letters or digits"),
  container: z
    .string()
    .regex(
      /^(?=.{3,63}$)[a-z0-9]+(-[a-z0-9]+)*$/,
      'expected a container\'s name: 3 to 63 lower-case letters, digits or "-"',
    ),
  path_prefix: text.optional(),
  /** The account's Blob service. */
  endpoint: z.url({ protocol: /^https?$/, error: 'expected an http or https URL' }).optional(),
  auth_mode: z
    .enum(['key_vault', 'direct_key', 'managed_identity', 'sas', 'environment'])
    .default('key_vault'),
  key_vault_name: vaultName.optional(),
  secret_name: vaultSecretName.optional(),
  account_key: secretReference.optional(),
  sas_token: secretReference.optional(),
  client_id: z.guid('expected the client id of a user-assigned identity').optional(),
}).superRefine((config, context) => {
  const refuse = (message: string, ...path: string[]): void =>
    context.addIssue({ code: 'custom', path, message });
  for (const [mode, { needs, may }] of Object.entries(AUTH_MODES)) {
    const missing = needs.filter((key) => config[key] === undefined).map((key) => `"${key}"`);
    if (mode === config.auth_mode && missing.length > 0)
      refuse(
        `auth_mode ${mode}${mode === 'key_vault' ? ', the default,' : ''} needs ${missing.join(' and ')}`,
      );
    for (const key of mode === config.auth_mode ? [] : [...needs, ...may]) {
      if (config[key] !== undefined)
        refuse(`"${key}" belongs to auth_mode ${mode}, not ${config.auth_mode}`, key);
    }
  }
  const { sas_token: token, endpoint = '' } = config;
  if (typeof token === 'string' && !/(^|[?&])sig=|\$\{/.test(token))
    refuse('this SAS has no "sig="', 'sas_token');
  if (endpoint.includes('?')) refuse('an endpoint has no query; a SAS goes in "sas_token"', 'endpoint');
  if (config.auth_mode === 'managed_identity' && endpoint.startsWith('http:'))
    refuse('auth_mode managed_identity needs an https endpoint', 'endpoint');
});
export type AzureConnection = z.output<typeof azureConnection>;

/** The reference to a connection's key or SAS, if it signs in with one. */
export function azureSecret(config: AzureConnection): SecretReference | undefined {
  const { key_vault_name: vault, secret_name: name } = config;
  return name === undefined
    ? (config.account_key ?? config.sas_token)
    : { provider: 'azure_key_vault', vault, name };
}

export const azureStoreType: StoreType<AzureConnection> = {
  schema: azureConnection,
  address: ({ account, container, path_prefix = '' }) => ({
    container: azureContainer(account, container),
    prefix: joinKey(path_prefix),
  }),
  parseUri(uri) {
    const parts = parseAzureUri(uri);
    if (!parts) return undefined;
    const { account, container, key } = parts;
    return { config: { type: 'azure_adls', account, container, auth_mode: 'environment' }, key };
  },
  secrets: (config) => [azureSecret(config) ?? []].flat(),
  warning: ({ auth_mode, account_key }, production) =>
    production &&
    auth_mode === 'direct_key' &&
    (typeof account_key === 'string' || account_key?.provider === 'env')
      ? 'auth_mode direct_key is meant for development. In production, use key_vault or managed_identity.'
      : undefined,
  async open(config, { secrets }) {
    const [{ AzureStore }, { signIn }] = await Promise.all([
      import('./azure.js'),
      import('./azure-sign-in.js'),
    ]);
    const { account, container, path_prefix = '' } = config;
    const reference = azureSecret(config);
    const secret = reference === undefined ? undefined : await secrets.resolve(reference);
    const access = await signIn(config, secret, secrets.variables);
    return new AzureStore({ account, container, prefix: joinKey(path_prefix), ...access });
  },
};
