// The first release marked each load with a counter alone. Renames, restores and corrections must work on those too.
import { readFileSync } from 'node:fs';
import { expect, it, onTestFinished, vi } from 'vitest';
import {
  adoptFiles,
  backfillFiles,
  listFiles,
  loadProject,
  restoreTable,
  unloadFiles,
} from '../../shared/index.js';
import { warnings } from '../support/workspace.js';
import { openRelease } from './open.js';
import { VARIABLES } from './shop.mjs';

const SALES = [[1], [3], [4], [5], [6]];
const TRIGGER = 'prefix: sales/, suffix: .csv }';

/** The project of the first release, with the first of each of these texts in its config replaced. */
async function upgraded(...edits: [string, string][]) {
  const shop = await openRelease('fff09fb');
  const config = edits.reduce(
    (text, edit) => text.replace(...edit),
    readFileSync(shop.path('lakestep.yaml'), 'utf8'),
  );
  const { messages, log } = warnings();
  const project = await loadProject(shop.write('lakestep.yaml', config), { variables: VARIABLES, log });
  const statuses = (outcomes) =>
    [...new Set(outcomes.map(({ status, error }) => error?.code ?? status))].sort();
  return {
    ...shop,
    project,
    warnings: messages,
    backfill: async (pipeline = 'sales', options = {}) =>
      statuses(await backfillFiles(project, pipeline, options)),
    upload: async (key: string, text: string) =>
      statuses(await project.ingest(key.split('/')[0], [shop.write(`landing/${key}`, text)])),
  };
}

it.each([
  ['node', 'sales', ['name: raw', 'name: first']],
  ['pipeline', 'takings', ['pipeline: sales', 'pipeline: takings']],
  ['project', 'sales', ['project: shop', 'project: store']],
])('a renamed %s loads nothing again, and says which name it took for its own', async (_, pipeline, edit) => {
  const shop = await upgraded(edit);
  expect(await shop.backfill(pipeline)).toEqual(['already-loaded']);
  expect(await shop.table('sales', 'id')).toEqual(SALES);
  expect(shop.warnings).toEqual([expect.stringContaining('"shop/sales/raw"')]);
});

it('a rename of both project and node is refused, until write.id gives the old name', async () => {
  const edits = [
    ['project: shop', 'project: store'],
    ['name: raw', 'name: first'],
  ];
  expect(await (await upgraded(...edits)).backfill()).toEqual(['WRITER_AMBIGUOUS']);
  const shop = await upgraded(...edits, [
    'partition_by: [day]',
    'partition_by: [day]\n          id: shop/sales/raw',
  ]);
  expect(await shop.backfill()).toEqual(['already-loaded']);
  expect(shop.warnings).toEqual([]);
});

it('a prefix that moves into base_path loads nothing again', async () => {
  // The fixture's files must be older than their loads, as they were when it was made.
  const shop = await upgraded(
    ['connections:', 'connections:\n  inbox: { type: local, base_path: landing/customers }'],
    ['connection: landing, prefix: customers/', 'connection: inbox'],
  );
  expect(await shop.backfill('customers')).toEqual(['already-loaded']);
});

it('a restore unloads its loads, and a reload brings back each once', async () => {
  const shop = await upgraded();
  await restoreTable(shop.path('lake/sales'), { version: 0 });
  expect(await shop.backfill()).toEqual(['already-loaded', 'unloaded']);
  expect(await shop.backfill('sales', { reload: true })).toEqual(['already-loaded', 'loaded']);
  expect(await shop.backfill('sales', { reload: true })).toEqual(['already-loaded']);
  expect(await shop.table('sales', 'id')).toEqual(SALES);
  expect(await shop.table('sales_quarantine', 'pipeline')).toEqual([['sales']]);
});

it('after "files adopt", a correction of one of its files is seen', async () => {
  const shop = await upgraded([TRIGGER, TRIGGER.replace(' }', ', on_change: fail }')]);
  await shop.upload('sales/6.csv', 'id,day,amount\n7,2025-09-03,1.5\n');
  expect(shop.warnings).toEqual([expect.stringContaining('lakestep files adopt sales')]);
  expect(await adoptFiles(shop.project, 'sales')).toMatchObject([{ files: 5 }]);
  expect(await adoptFiles(shop.project, 'sales')).toMatchObject([{ files: 0 }]);

  expect(await shop.upload('sales/2.csv', 'id,day,amount\n3,2025-09-01,9.5\n')).toEqual(['FILE_CHANGED']);
  expect(await shop.upload('sales/7.csv', 'id,day,amount\n8,2025-09-03,1.5\n')).toEqual(['loaded']);
  expect(shop.warnings).toHaveLength(1);
  expect(await shop.table('sales', 'id')).toEqual([...SALES, [7], [8]]);
});

it('after_load leaves its files until they are adopted, so the ledger still knows them', async () => {
  const shop = await upgraded(['prefix: customers/', 'prefix: customers/, after_load: { delete: true }']);
  await shop.backfill('customers');
  expect(shop.files('landing/customers')).toEqual(['1.csv', '2.csv']);
  expect(shop.warnings).toEqual([expect.stringContaining('lakestep files adopt customers')]);
  await adoptFiles(shop.project, 'customers');
  await shop.backfill('customers');
  expect(shop.files('landing/customers')).toEqual([]);
  expect((await listFiles(shop.project, 'customers')).map(({ status }) => status)).toEqual([
    'loaded',
    'loaded',
  ]);
});

it('its files are listed as loaded, and cannot be unloaded', async () => {
  const { project, table } = await upgraded();
  expect((await listFiles(project, 'sales')).map(({ status }) => status)).toEqual(Array(5).fill('loaded'));
  await expect(unloadFiles(project, 'sales', ['sales/1.csv'])).rejects.toMatchObject({
    code: 'ROWS_NOT_STAMPED',
  });
  expect(await table('sales', 'id')).toEqual(SALES);
});

it('loads set its counters for 14 days, and then no more', async () => {
  const shop = await upgraded();
  const counters = () =>
    shop
      .files('lake/sales/_delta_log')
      .filter((name) => name.endsWith('.json'))
      .filter((name) =>
        /"lakestep\/v1\/[^"]*","version":2\b/.test(
          readFileSync(shop.path(`lake/sales/_delta_log/${name}`), 'utf8'),
        ),
      ).length;
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() });
  onTestFinished(() => void vi.useRealTimers());
  const counts: number[] = [];
  for (const days of [0, 13, 2]) {
    vi.setSystemTime(Date.now() + days * 86_400_000);
    await shop.upload(`sales/${days}.x.csv`, 'id,day,amount\n7,2025-09-03,1.5\n');
    counts.push(counters());
  }
  expect(counts).toEqual([1, 2, 2]);
});
