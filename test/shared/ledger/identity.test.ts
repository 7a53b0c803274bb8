// A table knows its loads through changes to the config.
import { cpSync, renameSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { tableHistory } from '../../../shared/index.js';
import { TABLE, UPSERT, raw, shop } from '../../support/shop.js';
import { workspace } from '../../support/workspace.js';

const named = (name: string, sql = `SELECT * FROM ${name} WHERE id > 0`, write = {}) =>
  raw(write, { name, transform: { sql } });

async function twoFiles(config = {}) {
  const s = await shop({ nodes: [named('raw')], ...config });
  await s.upload('a.csv', 'id 1');
  await s.upload('b.csv', 'id 2');
  return s;
}

it('an added upsert node gets the old files, and the first table stays as it is (case 70)', async () => {
  const s = await twoFiles();
  const more = await s.change({
    nodes: [named('raw'), { name: 'latest', depends_on: ['raw'], write: { ...TABLE, path: 'u', ...UPSERT } }],
  });
  expect(await more.backfill()).toBe('loaded,loaded');
  expect([await s.table(), await s.table('u'), more.warnings]).toEqual(['1 2', '1 2', []]);
});

it.each([
  ['a renamed node', { nodes: [named('sales')] }],
  ['a renamed pipeline', { pipeline: 'q' }],
  ['a renamed project', { project: 'store' }],
  ['all three renamed', { project: 'store', pipeline: 'q', nodes: [named('sales')] }],
  ['a prefix moved into base_path', { landing: 'landing/in', upload: { prefix: '' } }],
  ['another mode', { nodes: [named('raw', undefined, UPSERT)] }],
  ['other SQL', { nodes: [named('raw', 'FROM raw')] }],
  ['a new write.id and other SQL', { nodes: [named('raw', 'FROM raw', { id: 'sales' })] }],
])('%s loads nothing twice (case 71)', async (_, change) => {
  const changed = await (await twoFiles()).change(change);
  changed.put('c.csv', 'id 3');
  expect(await changed.backfill()).toBe('already-loaded,already-loaded,loaded');
  expect([await changed.table(), changed.warnings]).toEqual(['1 2 3', []]);
  expect((await changed.list()).map(({ status, rows }) => [status, rows])).toEqual(
    Array(3).fill(['loaded', 1]),
  );
});

it('a writer is followed through a rename, an edit and another rename', async () => {
  const s = await twoFiles();
  await (await s.change({ nodes: [named('second')] })).upload('c.csv', 'id 3');
  await (await s.change({ nodes: [named('second', 'FROM second')] })).upload('d.csv', 'id 4');
  expect(await (await s.change({ nodes: [named('third', 'FROM third')] })).backfill()).toBe(
    Array(4).fill('already-loaded').join(),
  );
});

describe('a node that is renamed and edited at once', () => {
  const edited = (write = {}) => ({ nodes: [named('sales', 'SELECT id * 10 AS id FROM sales', write)] });

  it('is refused, and both ways on that the error names work', async () => {
    const s = await twoFiles();
    const unclear = await s.change(edited());
    expect(await unclear.backfill()).toBe('WRITER_AMBIGUOUS,WRITER_AMBIGUOUS');
    const [{ error }] = await unclear.list({ status: 'failed' });
    const [same, other] = [...error.matchAll(/set write\.id to "(.*?)"/g)].map(([, id]) => id);
    expect([await s.table(), same]).toEqual(['1 2', 'shop/p/raw']);
    expect(await (await s.change(edited({ id: same }))).backfill()).toBe('already-loaded,already-loaded');
    expect(await (await s.change(edited({ id: other }))).backfill()).toBe('loaded,loaded');
    expect(await s.table()).toBe('1 2 10 20');
  });

  it('is refused too when another node takes its old name', async () => {
    const s = await twoFiles();
    const swapped = await s.change({ nodes: [named('raw', 'FROM raw WHERE false'), named('sales')] });
    expect([await swapped.backfill(), await s.table()]).toEqual(['WRITER_AMBIGUOUS,WRITER_AMBIGUOUS', '1 2']);
  });
});

it('two nodes each write one file to one table, and may not share a write.id', async () => {
  const s = await twoFiles();
  const both = await s.change({ nodes: [named('raw'), named('again')] });
  expect([await both.backfill(), await both.backfill()]).toEqual([
    'loaded,loaded',
    'already-loaded,already-loaded',
  ]);
  expect(await s.table()).toBe('1 1 2 2');
  await expect(
    s.change({ nodes: [named('raw'), named('again', undefined, { id: 'shop/p/raw' })] }),
  ).rejects.toThrow('under one write.id');
});

it('a project that is copied elsewhere knows its files, and a moved folder of files gives a warning', async () => {
  const [s, elsewhere] = [await twoFiles(), workspace()];
  cpSync(s.root, elsewhere.root, { recursive: true });
  const copy = await shop({ nodes: [named('raw')] }, elsewhere);
  expect([await copy.backfill(), copy.warnings]).toEqual(['already-loaded,already-loaded', []]);
  renameSync(s.path('landing'), s.path('inbox'));
  const moved = await s.change({ landing: 'inbox' });
  expect([await moved.backfill(), moved.warnings]).toEqual([
    'already-loaded,already-loaded',
    [expect.stringContaining('They seem to have moved')],
  ]);
});

describe('a scheduled time', () => {
  const daily = (project: string, name: string, id: number, write = {}) => ({
    project,
    settings: { trigger: { schedule: { cron: '0 3 * * *' } } },
    nodes: [{ name, transform: { sql: `SELECT ${id} AS id` }, write: { ...TABLE, ...write } }],
  });
  const run = (s, day: number) => s.project.run('p', { scheduledTime: new Date(Date.UTC(2025, 8, day, 3)) });

  it('is not run again by a renamed node', async () => {
    const s = await shop(daily('shop', 'a', 1));
    await run(s, 1);
    await run(await s.change(daily('store', 'b', 1)), 1);
    await expect(run(await s.change(daily('shop', 'b', 2)), 1)).rejects.toMatchObject({
      code: 'WRITER_AMBIGUOUS',
    });
    expect(await s.table()).toBe('1');
  });

  it('is run by each of two projects that share a table', async () => {
    const us = await shop(daily('us', 'a', 1));
    const eu = await us.change(daily('eu', 'a', 2));
    for (const [s, day] of [
      [us, 1],
      [eu, 2],
      [us, 2],
      [us, 3],
      [eu, 3],
    ])
      await run(s, day);
    expect(await us.table()).toBe('1 1 1 2 2');
  });
});

it('history names the pipeline, node, run and SQL of each commit', async () => {
  const s = await twoFiles();
  const edited = await s.change({ nodes: [named('raw', 'FROM raw')] });
  edited.put('c.csv', 'id 3');
  const [{ record }] = await edited.project.ingest('p', [s.path('landing/in/c.csv')]);
  const [third, second, first] = (await tableHistory(s.lake())).map((entry) => entry.lakestep);
  expect(third).toEqual({
    project: 'shop',
    pipeline: 'p',
    node: 'raw',
    run: record.id,
    sql: expect.stringMatching(/^[0-9a-f]{16}$/),
  });
  expect([second.sql === first.sql, third.sql === second.sql]).toEqual([true, false]);
  expect((await s.cli('table', 'history', 'lake/t')).stdout).toMatch(
    new RegExp(`p/raw +${record.id} +${third.sql}`),
  );
});
