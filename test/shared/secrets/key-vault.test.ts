import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { defineProject } from '../../../shared/index.js';
import { mask } from '../../../shared/masking.js';
import { CredentialCache } from '../../../shared/secrets/credential-cache.js';
import { startVault, vaultRefusal } from '../../support/key-vault.mjs';
import { trustVault } from '../../support/trust-vault.js';
import { warnings, workspace } from '../../support/workspace.js';

let vault;
beforeAll(async () => {
  vault = await startVault({
    plain: 'open-sesame',
    login: '{"user":"etl-user","password":"hunter-22"}',
    versioned: (version) => `value-of-${version}`,
    locked: vaultRefusal(403, 'Forbidden', 'Caller is not authorized.'),
    hung: () => new Promise(() => undefined),
  });
  trustVault(vault);
});
beforeEach(() => void (vault.seen.secrets.length = 0));
afterAll(() => vault?.stop());

const secret = (name: string, rest = {}) => ({
  provider: 'azure_key_vault' as const,
  vault: vault.url,
  name,
  ...rest,
});

describe('Key Vault, through the real client', () => {
  it('answers the challenge once, asks once a secret, and asks again when an entry has expired', async () => {
    let now = 0;
    const cache = new CredentialCache({}, { now: () => now });
    expect(await cache.resolve(secret('plain'))).toBe('open-sesame');
    const wanted = [
      secret('plain'),
      secret('login', { key: 'user' }),
      secret('login', { key: 'password' }),
      secret('versioned', { version: 'v7' }),
    ];
    expect(await Promise.all(wanted.map((each) => cache.resolve(each)))).toEqual([
      'open-sesame',
      'etl-user',
      'hunter-22',
      'value-of-v7',
    ]);
    expect(vault.seen).toMatchObject({
      challenges: 1,
      tokens: ['https://vault.azure.net'],
      secrets: { length: 3 },
    });
    expect(mask('it is hunter-22')).toBe('it is ***');
    now += 5 * 60_000;
    await cache.resolve(secret('plain'));
    expect(vault.seen.secrets).toHaveLength(4);
  });

  it('has all requests of a stage in flight together', async () => {
    const names = ['a', 'b', 'c', 'd', 'e'];
    const waiting: (() => void)[] = [];
    for (const name of names)
      vault.secrets[name] = () =>
        new Promise(
          (resolve) => waiting.push(() => resolve(`${name}-value`)) === 5 && waiting.forEach((go) => go()),
        );
    await new CredentialCache({}).prefetch(new Map(names.map((name) => [name, [secret(name)]])));
    expect(vault.seen.secrets.toSorted()).toEqual(names);
  });

  it('waits out a 429', async () => {
    const answers = [vaultRefusal(429, 'Throttled', 'Too many requests.', { 'retry-after': '1' }), 'at-last'];
    vault.secrets.busy = () => answers.shift();
    expect(await new CredentialCache({}).resolve(secret('busy'))).toBe('at-last');
  });

  it('gives up on a hang, as a fault that may pass', async () => {
    await expect(new CredentialCache({}, { timeoutMs: 200 }).resolve(secret('hung'))).rejects.toMatchObject({
      message: `Secret "hung" did not come from ${vault.url} within 0.2 s.`,
      retryable: true,
    });
  });

  it('reports a 403 and a 404 together by connection, and asks for no secret that the stage does not need', async () => {
    const store = (secret_name: string) => ({
      type: 'azure_adls',
      account: 'shop',
      container: 'data',
      endpoint: vault.url,
      key_vault_name: vault.url,
      secret_name,
    });
    const nodes = [
      { name: 'n', read: { connection: 'bronze', path: 'a.csv' }, write: { connection: 'gold', path: 't' } },
    ];
    const connections = { bronze: store('absent'), gold: store('locked'), unused: store('plain') };
    const project = await defineProject(
      { project: 'p', connections, pipelines: [{ pipeline: 'p', nodes }] },
      { root: workspace().root },
    );
    await expect(project.run('p')).rejects.toMatchObject({
      retryable: false,
      message: expect.stringMatching(
        /of 2 connections:\n {2}bronze: .* has no secret "absent".\n {2}gold: .* denies access to secret "locked".*HTTP 403/,
      ),
    });
    expect(vault.seen.secrets.toSorted()).toEqual(['absent', 'locked']);
  });

  it('asks once more for a secret that a service goes on refusing, and no more', async () => {
    const cache = new CredentialCache({}, { now: () => 0 });
    let tries = 0;
    const refused = () =>
      Promise.reject(Object.assign(new Error(`try ${++tries}`), { code: 'ACCESS_DENIED' }));
    for (const at of [1, 2, 3])
      await expect(cache.renewing([secret('plain')], refused)).rejects.toThrow(`try ${at}`);
    expect(vault.seen.secrets).toEqual(['plain', 'plain']);
  });
});

describe('validation, offline', () => {
  const define = (rest: object, log?) =>
    defineProject(
      {
        project: 'p',
        connections: { c: { type: 'azure_adls', account: 'shop', container: 'data', ...rest } },
        environments: { prod: { production: true } },
      },
      { env: log && 'prod', log, variables: {} },
    );

  it.each([
    [{}, 'auth_mode key_vault, the default, needs "key_vault_name" and "secret_name"'],
    [{ account_key: '${KEY}' }, '"account_key" belongs to auth_mode direct_key, not key_vault'],
    [{ auth_mode: 'direct_key' }, 'needs "account_key"'],
    [{ auth_mode: 'sas', sas_token: 'sv=2025' }, 'this SAS has no'],
    [{ auth_mode: 'managed_identity', endpoint: 'http://127.0.0.1:1' }, 'needs an https endpoint'],
    [{ auth_mode: 'keyvault' }, 'key_vault'],
    [{ key_vault_name: 'my.vault', secret_name: 'a' }, "expected a vault's name"],
    [{ auth_mode: 'direct_key', account_key: { provider: 'azure_key_vault', name: 'k' } }, 'needs "vault"'],
    [
      { auth_mode: 'direct_key', account_key: { provider: 'env', name: 'K', vault: 'shop' } },
      'env takes no "vault"',
    ],
  ])('refuses %j', (rest, said) => expect(define(rest)).rejects.toThrow(said));

  it('warns of a direct key in production only', async () => {
    const direct = { auth_mode: 'direct_key', account_key: '${KEY}' };
    expect((await define(direct)).warnings).toEqual([]);
    expect((await define(direct, warnings().log)).warnings).toEqual([
      expect.stringContaining('meant for development'),
    ]);
  });
});
