import { ConfigurationError, LakestepError } from '../errors.js';
import type { ProviderReference } from './reference.js';
import type { Variables } from './variables.js';

/** A place that holds secrets. One instance serves a whole credential cache. */
export interface SecretProvider {
  fetch(reference: ProviderReference, signal: AbortSignal): Promise<string>;
}

export function unsetVariable(name: string): never {
  throw new ConfigurationError(`Environment variable ${name} is not set. Set it, or add it to .env.`, {
    code: 'SECRET_UNAVAILABLE',
  });
}

/** Why a provider gave no secret. `lakestep doctor` picks its advice by this. */
export type SecretFault = 'denied' | 'missing' | 'unauthenticated' | 'transient' | 'other';

export function secretUnavailable(message: string, fault: SecretFault, cause?: unknown): LakestepError {
  const retryable = fault === 'transient';
  const options = { code: 'SECRET_UNAVAILABLE', retryable, cause, context: { fault } };
  return retryable ? new LakestepError(message, options) : new ConfigurationError(message, options);
}

/** What an HTTP status says about a secret. No status means that no answer came. */
export function faultOfStatus(status: number | undefined): SecretFault {
  if (status === undefined || status >= 500 || status === 408 || status === 429) return 'transient';
  return status === 401
    ? 'unauthenticated'
    : status === 403
      ? 'denied'
      : status === 404
        ? 'missing'
        : 'other';
}

export type Providers = Record<
  ProviderReference['provider'],
  (variables: Variables) => Promise<SecretProvider>
>;

/** Each provider is made on first use, so that its SDK loads only when needed. */
export const PROVIDERS: Providers = {
  env: async (variables) => ({ fetch: async ({ name }) => variables[name] ?? unsetVariable(name) }),
  aws_secrets_manager: async (variables) => (await import('./aws.js')).secretsManager(variables),
  aws_ssm: async (variables) => (await import('./aws.js')).parameterStore(variables),
  azure_key_vault: async (variables) => (await import('./key-vault.js')).keyVault(variables),
  gcp_secret_manager: async (variables) => (await import('./google.js')).googleSecretManager(variables),
};
