import { ConfigurationError, type LakestepError, codeOf, toLakestepError } from '../errors.js';
import { registerSecret } from '../masking.js';
import { counted } from '../message-text.js';
import {
  PROVIDERS,
  type Providers,
  type SecretProvider,
  secretUnavailable,
  unsetVariable,
} from './providers.js';
import type { ProviderReference, SecretReference } from './reference.js';
import { type Variables, expandVariables } from './variables.js';

const LIFETIME_MS = 5 * 60_000;
const TIMEOUT_MS = 30_000;
/** A service that goes on refusing a fresh secret must not turn each of its requests into one to the vault. */
const RENEWAL_PAUSE_MS = 10_000;

export interface CacheSettings {
  providers?: Partial<Providers>;
  timeoutMs?: number;
  now?: () => number;
}

interface Renewal {
  isRefusal?: (error: unknown) => boolean;
  /** False once the work has done something that it must not do twice. */
  mayRepeat?: () => boolean;
}

interface Entry {
  value: Promise<string>;
  fetched: number;
  /** It replaced a value that a service refused. */
  renewed: boolean;
}

/** The same for every field of one secret. */
function idOf({ key, ...secret }: ProviderReference): string {
  return JSON.stringify(Object.entries(secret).sort());
}

const isAccessDenied = (error: unknown): boolean => codeOf(error) === 'ACCESS_DENIED';

/** Resolves secret references, one request a secret however many ask, and registers each for masking. */
export class CredentialCache {
  private readonly providers = new Map<string, Promise<SecretProvider>>();
  private readonly entries = new Map<string, Entry>();
  private readonly now: () => number;

  constructor(
    readonly variables: Variables = process.env,
    private readonly settings: CacheSettings = {},
  ) {
    this.now = settings.now ?? Date.now;
  }

  async resolve(reference: SecretReference): Promise<string> {
    const value =
      typeof reference === 'string'
        ? expandVariables(reference, this.variables, unsetVariable)
        : pickField(await this.entry(reference).value, reference);
    registerSecret(value);
    return value;
  }

  /** Fetches the secrets of several connections, all at once. One error names every connection that failed. */
  async prefetch(byConnection: ReadonlyMap<string, readonly SecretReference[]>): Promise<void> {
    const attempts = [...byConnection].flatMap(([name, references]) =>
      references.map((reference) =>
        this.resolve(reference).then(
          () => [],
          (error: unknown) => [{ name, error: toLakestepError(error) }],
        ),
      ),
    );
    const failures = (await Promise.all(attempts)).flat();
    if (failures.length > 0) throw together(failures);
  }

  /**
   * Runs `work`, which resolves these references. If a service refuses it, they are fetched again, and
   * `work` runs once more if any has changed: that is how a rotated secret is picked up.
   */
  async renewing<T>(
    references: readonly SecretReference[],
    work: () => Promise<T>,
    { isRefusal = isAccessDenied, mayRepeat }: Renewal = {},
  ): Promise<T> {
    const held = references.filter((each) => typeof each !== 'string');
    const used = held.map((reference) => this.entry(reference));
    try {
      return await work();
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const changed = await Promise.all(
        held.map(
          async (reference, at) => (await this.entry(reference, used[at]).value) !== (await used[at]?.value),
        ),
      );
      if (!changed.includes(true) || mayRepeat?.() === false) throw error;
      return work();
    }
  }

  private entry(reference: ProviderReference, refused?: Entry): Entry {
    const id = idOf(reference);
    const known = this.entries.get(id);
    const stale = known !== undefined && known === refused;
    const life = !stale ? LIFETIME_MS : known.renewed ? RENEWAL_PAUSE_MS : -Infinity;
    if (known && this.now() - known.fetched < life) return known;
    const entry = { value: this.fetch(reference), fetched: this.now(), renewed: stale };
    this.entries.set(id, entry);
    entry.value.catch(() => this.entries.get(id) === entry && this.entries.delete(id));
    return entry;
  }

  private provider(name: ProviderReference['provider']): Promise<SecretProvider> {
    const make = this.settings.providers?.[name] ?? PROVIDERS[name];
    const provider = this.providers.get(name) ?? make(this.variables);
    this.providers.set(name, provider);
    return provider;
  }

  /** The clock is ours, since a provider may be stuck in a sign-in that no signal reaches. */
  private async fetch(reference: ProviderReference): Promise<string> {
    const provider = await this.provider(reference.provider);
    const { timeoutMs = TIMEOUT_MS } = this.settings;
    const abort = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        const place = reference.vault ?? reference.provider;
        const message = `Secret "${reference.name}" did not come from ${place} within ${timeoutMs / 1000} s.`;
        reject(secretUnavailable(message, 'transient'));
        abort.abort();
      }, timeoutMs);
    });
    const value = await Promise.race([late, provider.fetch(reference, abort.signal)]).finally(() =>
      clearTimeout(timer),
    );
    registerSecret(value);
    return value;
  }
}

function together(failures: readonly { name: string; error: LakestepError }[]): LakestepError {
  const lines = new Set(failures.map(({ name, error }) => `\n  ${name}: ${error.message}`));
  const connections = counted(new Set(failures.map(({ name }) => name)).size, 'connection');
  const transient = failures.every(({ error }) => error.retryable);
  return secretUnavailable(
    `Cannot get the secrets of ${connections}:${[...lines].join('')}`,
    transient ? 'transient' : 'other',
    failures[0]?.error,
  );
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
