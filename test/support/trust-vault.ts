import { vi } from 'vitest';
import { keyVault } from '../../shared/secrets/key-vault.js';
import { PROVIDERS } from '../../shared/secrets/providers.js';

/** Does for this process what a vault's `env` does for a new one. */
export function trustVault({ env, tls }) {
  for (const [name, value] of Object.entries<string>(env)) vi.stubEnv(name, value);
  vi.spyOn(PROVIDERS, 'azure_key_vault').mockImplementation((variables) =>
    keyVault(variables, { tlsOptions: { ca: tls.cert } }),
  );
}
