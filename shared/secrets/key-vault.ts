import type { TokenCredential } from '@azure/identity';
import { SecretClient, type SecretClientOptions } from '@azure/keyvault-secrets';
import { type LakestepError, messageOf } from '../errors.js';
import { AZURE_SIGN_IN, azureCredential, azureStatus, isSignInFailure } from './azure-identity.js';
import { type SecretProvider, faultOfStatus, secretUnavailable } from './providers.js';
import type { Variables } from './variables.js';

function failure(vault: string, name: string, cause: unknown): LakestepError {
  const status = azureStatus(cause);
  const fault = isSignInFailure(cause) ? 'unauthenticated' : faultOfStatus(status);
  const said = `${messageOf(cause).split(/\r?\n/)[0]}${status === undefined ? '' : ` (HTTP ${status})`}`;
  const reasons = {
    missing: `Key Vault ${vault} has no secret "${name}".`,
    denied: `Key Vault ${vault} denies access to secret "${name}": ${said}. "lakestep doctor" prints the grant.`,
    unauthenticated: `Cannot sign in to Key Vault ${vault}: ${said}. ${AZURE_SIGN_IN}`,
    transient: `Key Vault ${vault} did not give secret "${name}": ${said}.`,
    other: `Key Vault ${vault} refused the request for secret "${name}": ${said}.`,
  };
  return secretUnavailable(reasons[fault], fault, cause);
}

/** Azure Key Vault, with one credential and one client a vault. The SDK waits out a 429's `Retry-After`. */
export async function keyVault(
  variables: Variables,
  { credential, ...options }: SecretClientOptions & { credential?: TokenCredential } = {},
): Promise<SecretProvider> {
  const shared = credential ?? (await azureCredential(variables));
  const clients = new Map<string, SecretClient>();
  function clientOf(vault: string): SecretClient {
    const url = new URL(vault.includes(':') ? vault : `https://${vault}.vault.azure.net`);
    const client =
      clients.get(url.origin) ??
      new SecretClient(url.origin, shared, {
        retryOptions: { maxRetries: 4, retryDelayInMs: 500 },
        // An emulator's challenge names Azure's domain, which a loopback host is not under.
        disableChallengeResourceVerification: ['127.0.0.1', 'localhost'].includes(url.hostname),
        ...options,
      });
    clients.set(url.origin, client);
    return client;
  }
  return {
    async fetch({ vault = '', name, version }, abortSignal) {
      const { value } = await clientOf(vault)
        .getSecret(name, { version, abortSignal })
        .catch((cause: unknown) => {
          throw failure(vault, name, cause);
        });
      if (value) return value;
      throw secretUnavailable(`Secret "${name}" of Key Vault ${vault} is empty.`, 'missing');
    },
  };
}
