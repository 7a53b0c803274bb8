import { expect, it } from 'vitest';
import { copy } from '../../shared/index.js';
import { sorted, workspace } from '../support/workspace.js';

const config = (more = '') => `project: shop
connections:
  here: { type: local }
pipelines:
  - pipeline: sales
    trigger: { upload: { connection: here, prefix: in/, on_change: replace } }
    nodes: [{ name: raw, read: { format: csv }, write: { connection: here, path: sales/daily } }]
  - pipeline: days
    trigger: { schedule: { cron: 0 3 * * * } }
    params: { day: today }
    nodes: [{ name: day, transform: { sql: SELECT $day AS day }, write: { connection: here, path: days } }]
${more}`;

async function loaded() {
  const home = workspace({ 'lakestep.yaml': config(), 'in/a.csv': 'id\n1\n', 'in/b.csv': 'id\n2\n' });
  for (const name of ['a', 'b']) await home.cli('run', 'sales', '--upload', `in/${name}.csv`);
  return { ...home, ids: async () => (await sorted(home.path('sales/daily'))).map(({ id }) => id) };
}

it('after a restore, backfill names the file, and --reload loads it (case 73)', async () => {
  const { cli, ids } = await loaded();
  await cli('table', 'restore', 'sales/daily', '--version', '0');
  expect(await cli('backfill', 'sales')).toEqual({
    code: 0,
    stdout: '0 files loaded, 1 already loaded, 1 unloaded, 0 failed\n',
    stderr: expect.stringMatching(/Left out in\/b\.csv.*--reload/),
  });
  expect([(await cli('backfill', 'sales', '--reload', '--dry-run')).stdout, await ids()]).toEqual([
    'in/b.csv\n',
    [1],
  ]);
  await cli('backfill', 'sales', '--reload');
  expect(await ids()).toEqual([1, 2]);
});

it('a day that was restored away is named, and run again with --reload', async () => {
  const { cli, path } = workspace({ 'lakestep.yaml': config() });
  const days = async (...flags: string[]) =>
    JSON.parse(
      (await cli('backfill', 'days', '--from', '2025-09-01', '--to', '2025-09-02', '--json', ...flags))
        .stdout,
    ).map(({ status }) => status);
  await days();
  await cli('table', 'restore', 'days', '--version', '0');
  expect([await days(), await days('--reload')]).toEqual([
    ['already-loaded', 'unloaded'],
    ['already-loaded', 'loaded'],
  ]);
  expect(await sorted(path('days'))).toEqual([{ day: '2025-09-01' }, { day: '2025-09-02' }]);
});

it('files unload, list and reload say what they did', async () => {
  const { cli, ids } = await loaded();
  expect((await cli('files', 'unload', 'sales', 'in/a.csv')).stdout).toMatch(
    /^Took 1 row of 1 file out of .*daily, in version 2\.\n$/,
  );
  expect((await cli('files', 'list', 'sales')).stdout).toMatch(
    /\nin\/a\.csv +unloaded\nin\/b\.csv +loaded +1 +2\S+Z +1\n$/,
  );
  expect((await cli('files', 'reload', 'sales', 'in/a.csv')).stdout).toBe(
    '1 file loaded, 0 already loaded, 0 failed\n',
  );
  expect(JSON.parse((await cli('files', 'list', 'sales', '--status', 'loaded', '--json')).stdout)).toEqual(
    [
      ['in/a.csv', 3],
      ['in/b.csv', 1],
    ].map(([key, version]) => ({
      key,
      status: 'loaded',
      rows: 1,
      loaded_at: expect.any(String),
      version,
      error: null,
    })),
  );
  expect(await ids()).toEqual([1, 2]);
  expect(await cli('files', 'list', 'sales', '--status', 'lodaed')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('"loaded"'),
  });
});

it('an overwrite of a folder that holds a table is refused, at validation if it can be (case 69)', async () => {
  const { cli, path, write, files, ids } = await loaded();
  const before = files('sales');
  await expect(copy(path('in/a.csv'), path('sales'), { to: 'parquet', mode: 'overwrite' })).rejects.toThrow(
    'holds the table',
  );
  expect([files('sales'), await ids()]).toEqual([before, [1, 2]]);
  const node =
    '{ name: e, transform: { sql: SELECT 1 AS id }, write: { connection: here, path: sales, format: parquet, mode: overwrite } }';
  write('lakestep.yaml', config(`  - { pipeline: export, nodes: [${node}] }`));
  expect(await cli('validate')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/lakestep\.yaml:12: .*holds the table that "shop\/sales\/raw" writes/),
  });
});
