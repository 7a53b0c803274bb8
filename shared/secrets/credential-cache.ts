import { ConfigurationError } from '../errors.js';
import { registerSecret } from '../masking.js';
import { PROVIDERS, type SecretProvider, unsetVariable } from './providers.js';
import type { ProviderReference, SecretReference } from './reference.js';
import { type Variables, expandVariables } from './variables.js';

const LIFETIME_MS = 5 * 60_000;
const TIMEOUT_MS = 30_000;

/** Resolves secret references, one request a secret however many ask, and registers each for masking. */
export class CredentialCache {
  private readonly providers = new Map<string, Promise<SecretProvider>>();
  private readonly entries = new Map<string, { value: Promise<string>; expires: number }>();

  constructor(readonly variables: Variables = process.env) {}

  async resolve(reference: SecretReference): Promise<string> {
    const value =
      typeof reference === 'string'
        ? expandVariables(reference, this.variables, unsetVariable)
        : pickField(await this.cached(reference), reference);
    registerSecret(value);
    return value;
  }

  private cached({ key, ...secret }: ProviderReference): Promise<string> {
    const id = JSON.stringify(secret);
    const entry = this.entries.get(id);
    if (entry && entry.expires > Date.now()) return entry.value;
    const value = this.fetch(secret);
    this.entries.set(id, { value, expires: Date.now() + LIFETIME_MS });
    value.catch(() => this.entries.delete(id));
    return value;
  }

  private async fetch(reference: ProviderReference): Promise<string> {
    const provider = this.providers.get(reference.provider) ?? PROVIDERS[reference.provider](this.variables);
    this.providers.set(reference.provider, provider);
    return (await provider).fetch(reference, AbortSignal.timeout(TIMEOUT_MS));
  }
}

function pickField(secret: string, { name, key }: ProviderReference): string {
  if (key === undefined) return secret;
  let field: unknown;
  try {
    field = JSON.parse(secret)[key];
  } catch {
    // The parser's own message quotes the secret.
    field = undefined;
  }
  if (typeof field === 'string' || typeof field === 'number') return String(field);
  throw new ConfigurationError(`Secret "${name}" is not a JSON object with a field "${key}".`, {
    code: 'SECRET_UNAVAILABLE',
  });
}
