import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { loadProject } from '../../shared/index.js';
import { GcsStore } from '../../shared/storage/gcs.js';
import {
  ORDERS,
  REVENUE,
  SALES,
  exampleConfig,
  expectConcurrentWritersToLoseNothing,
  expectShopAsOnDisk,
} from '../support/cloud-examples.js';
import { startFakeGcs } from '../support/fake-gcs.mjs';
import { freePort, startServer } from '../support/servers.mjs';
import { storeContract } from '../support/store-contract.js';
import { ROOT } from '../support/tools.mjs';
import { node, sorted, workspace } from '../support/workspace.js';

let gcs, landing;
beforeAll(async () => {
  gcs = await startFakeGcs();
  await gcs.bucket('lake');
  landing = await gcs.bucket('landing');
});
afterAll(() => gcs?.stop());

/** Stores an object with Google's own client, and gives the data of its event. */
async function upload(name: string, text: string) {
  await landing.file(name).save(text, { resumable: false });
  return (await landing.file(name).getMetadata())[0];
}

storeContract('GCS', () => new GcsStore({ bucket: 'lake', prefix: 'under/here', endpoint: gcs.url }));

it('gives the same tables as local disk', async () => {
  await upload('sales/2025-09-01.csv', SALES);
  await expectShopAsOnDisk(
    { landing: gcs.connection('landing'), lake: gcs.connection('lake') },
    'gs://landing/sales/2025-09-01.csv',
  );
});

it('loses nothing to concurrent Delta writers', () =>
  expectConcurrentWritersToLoseNothing(gcs.connection('lake'), 12));

it('reads a bare gs:// address from the command line', async () => {
  await upload('bare.csv', 'id\n7\n');
  const { stdout } = await node(
    [`${ROOT}/dist/cli.js`, 'read', 'gs://landing/bare.csv', '--output', 'jsonl'],
    { env: { STORAGE_EMULATOR_HOST: gcs.url } },
  );
  expect(stdout).toBe('{"id":7}\n');
});

it('runs packaged, under the real Functions Framework', async () => {
  const at = (path_prefix: string) => ({ ...gcs.connection('lake'), path_prefix });
  const config = exampleConfig('medallion', {
    bronze: gcs.connection('landing'),
    silver: at('silver'),
    gold: at('gold'),
  });
  const space = workspace({ 'lakestep.yaml': JSON.stringify(config) });
  const packaged = await space.cli('package', 'gcp', '--out', 'out', '--json');
  expect(packaged).toMatchObject({ code: 0, stderr: '' });
  expect(JSON.parse(packaged.stdout).packages.filter((name) => /azure|aws/.test(name))).toEqual([]);
  async function serve(target: string) {
    const port = await freePort();
    const options = {
      cwd: space.path('out'),
      env: {
        ...process.env,
        FUNCTION_TARGET: target,
        PORT: port,
        NODE_OPTIONS: `--require ${ROOT}/test/interop/peers/loopback-only.cjs`,
      },
    };
    const server = await startServer(
      space.path('out/node_modules/.bin/functions-framework'),
      [],
      port,
      options,
    );
    onTestFinished(() => server.stop());
    return server;
  }
  const [uploads, schedule] = await Promise.all([serve('upload'), serve('schedule')]);
  const { type, source } = JSON.parse(readFileSync(`${ROOT}/events/samples/gcs-finalized.json`, 'utf8'));
  const headers = {
    'content-type': 'application/json',
    'ce-specversion': '1.0',
    'ce-id': '1',
    'ce-type': type,
    'ce-source': source,
  };
  const deliver = async (data: object) =>
    (await fetch(uploads.url, { method: 'POST', headers, body: JSON.stringify(data) })).status;

  const old = await upload('orders/a+b %41.csv', ORDERS.replace('\n1,', '\n9,'));
  const latest = await upload('orders/a+b %41.csv', ORDERS);
  for (const event of [old, latest, old]) expect(await deliver(event)).toBe(204);
  expect(await deliver(await upload('orders/a+b %41.csv', ORDERS))).toBe(204);
  expect(await deliver(await upload('orders/bad.csv', ORDERS.replace('\n1,', '\nx,')))).toBe(204);
  expect(uploads.output()).toMatch(/"severity":"ERROR".*bad\.csv/);

  const tick = (path: string) =>
    fetch(schedule.url + path, {
      method: 'POST',
      headers: { 'x-cloudscheduler-scheduletime': '2025-09-02T06:00:00.25+02:00' },
    });
  for (const path of ['/revenue', '/revenue'])
    expect(await (await tick(path)).json()).toMatchObject({ status: 'succeeded' });
  expect([(await tick('/nothing')).status, (await fetch(`${schedule.url}/revenue`)).status]).toEqual([
    400, 405,
  ]);
  const project = await loadProject(space.path('lakestep.yaml'));
  expect((await sorted('silver:orders', 'order_id', { project })).map((row) => row.order_id)).toEqual([
    1, 2, 4, 5,
  ]);
  expect(await sorted('gold:revenue', 'ALL', { project })).toEqual(REVENUE);
  expect(
    await new GcsStore({ bucket: 'lake', endpoint: gcs.url }).head(
      'gold/revenue/_delta_log/00000000000000000001.json',
    ),
  ).toBeUndefined();

  // With storage down, the event must come again.
  await gcs.stop();
  expect(await deliver(latest)).toBe(500);
});
