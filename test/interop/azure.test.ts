import { readFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { accountKey, startAzurite } from '../support/azurite.mjs';
import { ORDERS, REVENUE, blobEvent, exampleConfig } from '../support/cloud-examples.js';
import { startVault } from '../support/key-vault.mjs';
import { ROOT } from '../support/tools.mjs';
import { node, workspace } from '../support/workspace.js';

it('runs packaged, with Key Vault and a managed identity, through a crash and a repeated event', async () => {
  const vault = await startVault({ bronze: accountKey('bronze'), silver: accountKey('silver') });
  const azurite = await startAzurite(['bronze', 'silver', 'gold'], vault.tls);
  onTestFinished(async () => void [await azurite.stop(), vault.stop()]);
  const [bronze] = await Promise.all(
    ['bronze', 'silver', 'gold'].map((name) => azurite.container(name, 'data')),
  );
  await bronze.getBlockBlobClient('orders/a.csv').uploadData(Buffer.from(ORDERS));
  const fromVault = (name: string) =>
    azurite.connection(name, 'data', { key_vault_name: vault.url, secret_name: name });
  const gold = azurite.connection('gold', 'data', { auth_mode: 'managed_identity' });
  const config = exampleConfig('medallion', {
    bronze: fromVault('bronze'),
    silver: fromVault('silver'),
    gold,
  });
  const space = workspace({ 'lakestep.yaml': JSON.stringify(config) });
  const run = (...args: string[]) =>
    node(args, { cwd: space.root, env: { ...vault.env, WEBSITE_HOSTNAME: '127.0.0.1' } });
  const cli = (...args: string[]) => run(`${ROOT}/dist/cli.js`, ...args);

  const packaged = await cli('package', 'azure', '--out', 'out', '--json');
  expect(packaged).toMatchObject({ code: 0, stderr: '' });
  expect(JSON.parse(packaged.stdout).packages.filter((name) => /google|aws/.test(name))).toEqual([]);
  expect(JSON.parse(readFileSync(space.path('out/package.json'), 'utf8')).main).toBe('index.mjs');
  expect(space.files('out')).toEqual(
    expect.arrayContaining(['host.json', 'deploy.sh', 'node_modules/@duckdb/node-bindings/libduckdb.so']),
  );

  const { stdout, stderr } = await run(
    `${ROOT}/test/interop/peers/azure-app.mjs`,
    space.path('out/index.mjs'),
    JSON.stringify(blobEvent('bronze', 'data', 'orders/a.csv')),
  );
  expect(stderr).toBe('');
  const { triggers, runs } = JSON.parse(stdout);
  expect(triggers).toMatchObject({
    pipeline: { type: 'orchestrationTrigger' },
    step: { type: 'activityTrigger' },
    upload: { type: 'eventGridTrigger' },
    'schedule-revenue': { type: 'timerTrigger', schedule: '0 0 4-5 * * *' },
    run: { type: 'httpTrigger', authLevel: 'function' },
  });
  expect(
    runs.map(({ status, steps }) => `${status}: ${steps.map(({ step, stage }) => stage ?? step).join(' ')}`),
  ).toEqual(['Completed: start raw clean clean finish', 'Completed: start orders totals finish']);
  for (const name of ['bronze', 'silver']) expect(stdout).not.toContain(accountKey(name));
  const table = await cli('read', 'gold:revenue', '--sql', 'FROM input ORDER BY ALL', '--output', 'jsonl');
  expect(
    table.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual(REVENUE);
  expect(await cli('doctor')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('ok      identity: application app'),
  });
});
