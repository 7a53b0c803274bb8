// The examples, with their connections moved to another store.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { parse } from 'yaml';
import { copy, defineProject } from '../../shared/index.js';
import { ROOT } from './tools.mjs';
import { rows, sorted, warnings, workspace } from './workspace.js';

const exampleFile = (path: string) => readFileSync(join(ROOT, 'examples', path), 'utf8');
export const SALES = exampleFile('shop/data/landing/sales/2025-09-01.csv');
export const ORDERS = exampleFile('medallion/data/bronze/orders/2025-09-01.csv');
export const REVENUE = [
  { country: 'DE', orders: 2, revenue: 120.75 },
  { country: 'FR', orders: 2, revenue: 99.99 },
];

export function exampleConfig(name: string, connections?: object) {
  const { environments, ...config } = parse(exampleFile(`${name}/lakestep.yaml`));
  return { ...config, connections: connections ?? config.connections };
}

/** Loads the shop's upload twice and totals it, a call a node, and gives both tables. */
async function shopTables(root: string, upload: string, connections?: object) {
  const project = await defineProject(exampleConfig('shop', connections), { root, log: warnings().log });
  for (const status of ['loaded', 'already-loaded'])
    expect(await project.ingest('sales', [upload], { isolate: true })).toMatchObject([{ status }]);
  await project.run('daily_totals', {
    params: { start_date: '2025-01-01', end_date: '2025-12-31' },
    isolate: true,
  });
  return [await sorted('lake:sales', 'ALL', { project }), await sorted('lake:totals', 'ALL', { project })];
}

/** `upload` is the URI at which `SALES` is stored. */
export async function expectShopAsOnDisk(connections: object, upload: string) {
  const space = workspace();
  const local = await shopTables(space.root, space.write('data/landing/sales/2025-09-01.csv', SALES));
  expect(local.map((table) => table.length)).not.toContain(0);
  expect(await shopTables(workspace().root, upload, connections)).toEqual(local);
}

export async function expectConcurrentWritersToLoseNothing(lake: object, writers = 8) {
  const space = workspace();
  const ids = Array.from({ length: writers }, (_, id) => id);
  const open = () => defineProject({ project: 'race', connections: { lake } });
  await copy(space.write('first.csv', 'id\n-1\n'), 'lake:race', { project: await open() });
  await Promise.all(
    ids.map(async (id) =>
      copy(space.write(`${id}.csv`, `id\n${id}\n`), 'lake:race', { project: await open() }),
    ),
  );
  const table = await rows('lake:race', { project: await open(), sql: 'SELECT id FROM input ORDER BY id' });
  expect(table.map(({ id }) => id)).toEqual([-1, ...ids]);
}

/** What Event Grid says of a blob, in its own schema. */
export function blobEvent(account: string, container: string, key: string, data: object = {}) {
  const [sample] = JSON.parse(readFileSync(join(ROOT, 'events/samples/azure-event-grid.json'), 'utf8'));
  return {
    ...sample,
    topic: sample.topic.replace('shoplanding', account),
    subject: `/blobServices/default/containers/${container}/blobs/${key}`,
    data: { ...sample.data, ...data },
  };
}
