// Cases that need real processes, and more time than a unit test has.
import { expect, test } from 'vitest';
import { tableDetail } from '../../../shared/library/table.js';
import { localLake } from '../../shared/delta/lake.js';
import { ROOT } from '../../support/tools.mjs';
import { node, rows, workspace } from '../../support/workspace.js';

test('50 processes append one row each', async () => {
  const ids = Array.from({ length: 50 }, (_, id) => id);
  const { cli, path } = workspace(Object.fromEntries(ids.map((id) => [`${id}.csv`, `id\n${id}\n`])));
  const results = await Promise.all(ids.map((id) => cli('copy', `${id}.csv`, 't')));
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual(ids.map(() => [0, '']));
  expect(await rows(path('t'), { sql: 'SELECT id FROM input ORDER BY id' })).toEqual(
    ids.map((id) => ({ id })),
  );
  expect(await tableDetail(path('t'))).toMatchObject({ version: 49, numFiles: 50 });
});

test('one file of wide rows goes into 200 partitions in a function of 512 MB', async () => {
  const t = await localLake();
  const csv = t.engine.scratch.path('.csv');
  await t.engine.copy(
    'SELECT i, hash(i) % 200 p, repeat(md5(i::VARCHAR), 16) a FROM range(700000) t(i)',
    csv,
    'FORMAT csv',
  );
  const script = `
    const { copy } = await import(${JSON.stringify(`${ROOT}/dist/index.js`)});
    await copy(process.argv[1], process.argv[2], { partitionBy: ['p'] });
    console.log(process.resourceUsage().maxRSS / 1024);`;
  const { stdout, stderr } = await node(['--input-type=module', '-e', script, csv, t.path], {
    env: { AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '512' },
  });
  expect(stderr).toBe('');
  expect(Number(stdout)).toBeLessThan(512);
  expect(await tableDetail(t.path)).toMatchObject({ numRows: 700_000, numFiles: 200 });
});
