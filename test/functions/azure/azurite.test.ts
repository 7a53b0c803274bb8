// All that needs Azurite is here, so that it starts once.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ingestEventText } from '../../../functions/local/event-file.js';
import { doctor } from '../../../infra/doctor/doctor.js';
import { defineProject } from '../../../shared/index.js';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { recordContent } from '../../../shared/pipeline/uploads/content-history.js';
import { AzureStore } from '../../../shared/storage/azure.js';
import { getBytes, listAll } from '../../../shared/storage/object-store.js';
import { azureApp } from '../../support/azure-app.js';
import { accountKey, startAzurite } from '../../support/azurite.mjs';
import {
  ORDERS,
  REVENUE,
  SALES,
  blobEvent,
  exampleConfig,
  expectConcurrentWritersToLoseNothing,
  expectShopAsOnDisk,
} from '../../support/cloud-examples.js';
import { OBJECT_ID, startVault, vaultRefusal } from '../../support/key-vault.mjs';
import { storeContract } from '../../support/store-contract.js';
import { trustVault } from '../../support/trust-vault.js';
import { rows, sorted, workspace } from '../../support/workspace.js';

const LAYERS = ['bronze', 'silver', 'gold'];
let azurite, vault;
beforeAll(async () => {
  azurite = await startAzurite(LAYERS);
  vault = await startVault(Object.fromEntries(LAYERS.map((name) => [name, accountKey(name)])));
  trustVault(vault);
  for (const account of LAYERS) await azurite.container(account, 'data');
});
afterAll(() => Promise.all([azurite?.stop(), vault?.stop()]));

const put = (container, key: string, text: string, options?) =>
  container.getBlockBlobClient(key).uploadData(Buffer.from(text), options);
const fromVault = (account: string, secret_name = account, container = 'data') =>
  azurite.connection(account, container, { key_vault_name: vault.url, secret_name });
const open = (prefix: string) =>
  new AzureStore({
    account: 'gold',
    container: 'data',
    prefix,
    endpoint: azurite.url,
    credential: { key: accountKey('gold') },
  });
const projectOf = (connections: object, variables = {}) =>
  defineProject({ project: 'p', connections }, { variables });

storeContract('Azure', () => open('under/here'));

describe('an Azure connection', () => {
  it('takes no folder entry for a file', async () => {
    const container = await azurite.container('gold', 'data');
    await put(container, 'tree/a', '', { metadata: { hdi_isfolder: 'true' } });
    await put(container, 'tree/a/empty', '');
    const store = open('tree');
    expect((await listAll(store, '')).map(({ key }) => key)).toEqual(['a/empty']);
    expect(await listAll(store, '', { shallow: true })).toEqual([]);
    expect(await store.head('a')).toBeUndefined();
    await expect(getBytes(store, 'a')).rejects.toMatchObject({ code: 'OBJECT_NOT_FOUND' });
  });

  it('gives the same tables as local disk', async () => {
    await put(await azurite.container('bronze', 'landing'), 'sales/2025-09-01.csv', SALES);
    const lake = { ...azurite.connection('gold', 'data'), path_prefix: 'shop' };
    await expectShopAsOnDisk(
      { landing: azurite.connection('bronze', 'landing'), lake },
      'abfss://landing@bronze.dfs.core.windows.net/sales/2025-09-01.csv',
    );
  });

  it('loses nothing to concurrent Delta writers', () =>
    expectConcurrentWritersToLoseNothing(azurite.connection('gold', 'data')));

  it('signs in with a SAS, or for a bare address with the environment', async () => {
    const container = await azurite.container('gold', 'data');
    await put(container, 'sas.csv', 'id\n7\n');
    const SAS = new URL(
      await container.generateSasUrl({ permissions: 'rl', expiresOn: new Date(Date.now() + 3e6) }),
    ).search;
    const project = await projectOf(
      { lake: azurite.connection('gold', 'data', { auth_mode: 'sas', sas_token: '${SAS}' }) },
      { SAS },
    );
    expect(await rows('lake:sas.csv', { project })).toEqual([{ id: 7 }]);
    const [{ findings }] = await doctor(runtimeOf(project));
    expect(findings.at(-1)).toMatchObject({
      status: 'failed',
      fix: expect.stringContaining('generate-sas --account-name gold --name data --permissions rcwdl'),
    });
    const AZURE_STORAGE_CONNECTION_STRING = `AccountName=gold;AccountKey=${accountKey('gold')};BlobEndpoint=${azurite.endpoint('gold')}`;
    const bare = await projectOf({}, { AZURE_STORAGE_CONNECTION_STRING });
    expect(await rows('abfss://data@gold.dfs.core.windows.net/sas.csv', { project: bare })).toEqual([
      { id: 7 },
    ]);
  });

  it('picks up a rotated key with one more request to the vault', async () => {
    const keys = [accountKey('retired'), accountKey('gold')];
    vault.secrets.rotated = () => keys.shift();
    const { store } = await runtimeOf(await projectOf({ c: fromVault('gold', 'rotated') })).stores.locate({
      connection: 'c',
    });
    expect(
      await Promise.all([store.head('none'), listAll(store, 'none'), store.put('rotated', Buffer.from('x'))]),
    ).toEqual([undefined, [], true]);
    expect(vault.seen.secrets.filter((name) => name === 'rotated')).toHaveLength(2);
  });

  it('gets from doctor the command for each thing that is wrong', async () => {
    vault.secrets.locked = vaultRefusal(
      403,
      'Forbidden',
      'Caller is not authorized to perform action on resource.',
    );
    vault.secrets.policy = vaultRefusal(
      403,
      'Forbidden',
      'The application does not have secrets get permission on key vault.',
    );
    const project = await projectOf({
      good: fromVault('gold'),
      locked: fromVault('gold', 'locked'),
      policy: fromVault('gold', 'policy'),
      missing: fromVault('gold', 'missing'),
      wrong: fromVault('gold', 'silver'),
      absent: fromVault('gold', 'gold', 'absent'),
    });
    const [good, ...bad] = await doctor(runtimeOf(project));
    expect(good.findings.map(({ check, status }) => `${check} ${status}`)).toEqual([
      'identity ok',
      'secret ok',
      'list ok',
      'conditional write ok',
    ]);
    expect(good.findings[0].detail).toContain(OBJECT_ID);
    const setKey = (name: string) =>
      `az keyvault secret set --vault-name 127 --name ${name} --value "$(az storage account keys list --account-name gold --query '[0].value' --output tsv)" --output none`;
    expect(bad.flatMap(({ findings }) => findings.flatMap(({ fix }) => fix ?? []))).toEqual([
      `az role assignment create --assignee-object-id ${OBJECT_ID} --assignee-principal-type ServicePrincipal --role 'Key Vault Secrets User' --scope "$(az keyvault show --name 127 --query id --output tsv)"/secrets/locked`,
      `az keyvault set-policy --name 127 --object-id ${OBJECT_ID} --secret-permissions get`,
      setKey('missing'),
      setKey('silver'),
      'az storage container create --account-name gold --name absent --auth-mode login',
    ]);
    expect(await listAll(open(''), '.lakestep-doctor')).toEqual([]);
  });
});

describe('a change of metadata', () => {
  async function landing(name: string, write: object = {}) {
    const config = {
      project: 'p',
      connections: {
        landing: azurite.connection('bronze', 'data'),
        lake: { type: 'local', base_path: 'lake' },
      },
      pipelines: [
        {
          pipeline: 'p',
          trigger: { upload: { connection: 'landing', prefix: `${name}/` } },
          nodes: [{ name: 'n', read: {}, write: { connection: 'lake', path: 't', ...write } }],
        },
      ],
    };
    const project = await defineProject(config, { root: workspace().root, log: () => undefined });
    const container = await azurite.container('bronze', 'data');
    const blob = (file: string) => container.getBlockBlobClient(`${name}/${file}`);
    return {
      blob,
      /** Writes a blob with no MD5, and gives its event. */
      async write(file: string, text: string) {
        await blob(file).stageBlock('MDAx', text, text.length);
        const { etag: eTag } = await blob(file).commitBlockList(['MDAx']);
        return blobEvent('bronze', 'data', `${name}/${file}`, { eTag, contentLength: text.length });
      },
      deliver: async (event: object) =>
        (await ingestEventText(project, 'p', JSON.stringify([event]), {}))[0].status,
      values: async () => (await sorted('lake:t', 'ALL', { project })).map(({ v }) => v),
    };
  }

  it('does not load a blob without an MD5 again, while an overwrite of the same size does', async () => {
    const { blob, write, deliver, values } = await landing('appended');
    const first = await write('a.csv', 'v\n1\n');
    expect((await blob('a.csv').getProperties()).contentMD5).toBeUndefined();
    expect(await deliver(first)).toBe('loaded');
    await blob('a.csv').setMetadata({ seen: 'yes' });
    expect(await deliver(first)).toBe('already-loaded');
    await blob('a.csv').setHTTPHeaders({ blobContentMD5: createHash('md5').update('v\n1\n').digest() });
    expect(await deliver(first)).toBe('already-loaded');
    const second = await write('a.csv', 'v\n2\n');
    await blob('a.csv').setMetadata({ seen: 'no' });
    expect([await deliver(first), await deliver(second)]).toEqual(['loaded', 'already-loaded']);
    expect(await values()).toEqual([1, 2]);
  });

  it('does not put old rows in place of newer ones, while the same content uploaded again does', async () => {
    const { blob, write, deliver, values } = await landing('replaced', { mode: 'overwrite' });
    const old = await write('a.csv', 'v\n1\n');
    await deliver(old);
    await deliver(await write('b.csv', 'v\n2\n'));
    await blob('a.csv').setMetadata({ seen: 'yes' });
    expect([await deliver(old), await values()]).toEqual(['already-loaded', [2]]);
    // A blob's time has whole seconds, and of two files with one time, the later name counts as the newer.
    await sleep(1000);
    expect([await deliver(await write('a.csv', 'v\n1\n')), await values()]).toEqual(['loaded', [1]]);
  });

  it('is told from an overwrite by samples and events, in a blob too large to read twice', async () => {
    const blob = (await azurite.container('gold', 'data')).getPageBlobClient('large/a.bin');
    await blob.create(1 << 30);
    const store = open('large');
    const seen = async (announced?: string) =>
      (await recordContent({ store, key: 'records' }, store, await store.head('a.bin'), announced)).etag;
    const page = async (offset: number) =>
      (await blob.uploadPages(Buffer.alloc(512, 1), offset, 512)).etag.replaceAll('"', '');
    const first = await seen();
    await blob.setMetadata({ seen: 'yes' });
    expect(await seen(first)).toBe(first);
    const unsampled = await page(1 << 20);
    expect(await seen(unsampled)).toBe(unsampled);
    expect(await page((1 << 30) - 512)).toBe(await seen());
  });
});

describe('bronze, silver and gold in three accounts', () => {
  async function medallion(path_prefix: string) {
    const connections = Object.fromEntries(LAYERS.map((name) => [name, { ...fromVault(name), path_prefix }]));
    const project = await defineProject(exampleConfig('medallion', connections), { root: workspace().root });
    const key = `${path_prefix}/orders/a b+c%20.csv`;
    const blob = (await azurite.container('bronze', 'data')).getBlockBlobClient(key);
    const event = (data?: object) => blobEvent('bronze', 'data', key, data);
    const ids = async () =>
      (await sorted('silver:orders', 'order_id', { project })).map((row) => row.order_id);
    return { project, host: await azureApp(project), blob, event, ids };
  }

  it('loads an upload once, however often it is announced, with each secret fetched once and when needed', async () => {
    const { project, host, blob, event, ids } = await medallion('once');
    vault.seen.secrets.length = 0;
    await blob.uploadData(Buffer.from(ORDERS));
    await Promise.all([host.trigger('upload', event()), host.trigger('upload', event())]);
    await host.trigger('upload', event());
    const runs = await host.drain();
    expect(runs).toMatchObject([{ status: 'Completed' }]);
    expect(vault.seen.secrets.toSorted()).toEqual(['bronze', 'silver']);

    // New metadata gives the blob a new tag, and no new rows.
    await blob.setMetadata({ seen: 'yes' });
    await host.trigger('upload', event());
    expect(await host.drain()).toEqual([]);
    expect(await ingestEventText(project, 'orders', JSON.stringify([event()]), {})).toMatchObject([
      { status: 'already-loaded' },
    ]);
    expect(await ids()).toEqual([1, 2, 4, 5]);

    runs.push(await host.orchestrate('revenue'));
    expect(await sorted('gold:revenue', 'ALL', { project })).toEqual(REVENUE);
    expect(vault.seen.secrets.toSorted()).toEqual(['bronze', 'gold', 'silver']);
    for (const name of LAYERS) expect(JSON.stringify([runs, host.logs])).not.toContain(accountKey(name));
  });

  it('loads an upload whose metadata changes between its event and its read', async () => {
    const { host, blob, event, ids } = await medallion('stamped');
    await blob.uploadData(Buffer.from(ORDERS));
    await host.trigger('upload', event());
    await blob.setMetadata({ scanned: 'yes' });
    expect(await host.drain()).toMatchObject([{ status: 'Completed' }]);
    expect(await ids()).toEqual([1, 2, 4, 5]);
  });

  it('loads an ADLS upload only when it is complete', async () => {
    const { host, blob, event, ids } = await medallion('adls');
    // Like ADLS, a block list gives the blob no MD5.
    async function write(text: string) {
      await blob.stageBlock('MDAx', text, text.length);
      return {
        api: 'FlushWithClose',
        eTag: (await blob.commitBlockList(['MDAx'])).etag,
        contentLength: text.length,
      };
    }
    const first = await write(ORDERS);
    await host.trigger('upload', event({ api: 'CreateFile', contentLength: 0 }));
    await write(ORDERS.slice(0, ORDERS.indexOf('\n2,')));
    await host.trigger('upload', event(first));
    expect(await host.drain()).toEqual([]);
    await host.trigger('upload', event(await write(ORDERS)));
    expect(await host.drain()).toMatchObject([{ status: 'Completed' }]);
    expect(await ids()).toEqual([1, 2, 4, 5]);
  });
});
