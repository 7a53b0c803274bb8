import { expect, test } from 'vitest';
import { lake } from './lake.js';

test('a dynamic overwrite finds binary partitions, whatever their bytes', async () => {
  const t = await lake();
  await t.write(String.raw`SELECT encode(unnest(['A', '\x41', 'é'])) p, 1 n`, { partitionBy: ['p'] });
  await t.write(String.raw`SELECT encode(unnest(['\x41', 'é'])) p, 2 n`, {
    mode: 'overwrite',
    partitionOverwriteMode: 'dynamic',
  });
  expect((await t.rows()).map(({ p, n }) => `${Buffer.from(p, 'base64')} ${n}`)).toEqual([
    'A 1',
    '\\x41 2',
    'é 2',
  ]);
});

test('a float partition column is not widened, which would change its values', async () => {
  const t = await lake();
  await t.write('SELECT 0.1::FLOAT k, 1 n', {
    partitionBy: ['k'],
    properties: { 'delta.enableTypeWidening': 'true' },
  });
  await t.write('SELECT 0.1::FLOAT::DOUBLE k, 2 n', { mergeSchema: true, keys: ['k'] });
  expect(await t.rows()).toEqual([{ k: 0.1, n: 2 }]);
});

test('partition values may be longer than a folder name', async () => {
  const t = await lake();
  const values = ['東'.repeat(40), `${'😀'.repeat(70)}a`, `${'😀'.repeat(70)}b`, 'NULL', null];
  const list = values.map((value, k) => `(${k}, ${value === null ? 'NULL' : `'${value}'`}, ${k % 2}, 'x')`);
  await t.write(`FROM (VALUES ${list}) t(k, p, n, __key0_text)`, { partitionBy: ['p', 'n'] });
  expect(await t.rows()).toEqual(values.map((p, k) => ({ k, p, n: k % 2, __key0_text: 'x' })));
});
