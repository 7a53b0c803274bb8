import { ConfigurationError } from '../errors.js';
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

/** Each provider is made on first use, so that its SDK loads only when needed. */
export const PROVIDERS: Record<
  ProviderReference['provider'],
  (variables: Variables) => Promise<SecretProvider>
> = {
  env: async (variables) => ({ fetch: async ({ name }) => variables[name] ?? unsetVariable(name) }),
  aws_secrets_manager: async (variables) => (await import('./aws.js')).secretsManager(variables),
  aws_ssm: async (variables) => (await import('./aws.js')).parameterStore(variables),
};
