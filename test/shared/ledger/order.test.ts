// An older file never wins over a newer one.
import { rmSync, utimesSync } from 'node:fs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { deleteRows, reloadFiles } from '../../../shared/index.js';
import { UPSERT, raw, shop } from '../../support/shop.js';

it.each(['event', 'backfill'])(
  "an upsert of a late file keeps the newer file's values, by %s (case 74)",
  async (by) => {
    const s = await shop({ nodes: [raw(UPSERT)] });
    s.put('mon.csv', 'id,v 1,mon 2,mon');
    await s.upload('tue.csv', 'id,v 1,tue');
    await (by === 'event' ? s.deliver('mon.csv') : s.backfill());
    expect([await s.table(), s.warnings]).toEqual(['1,tue 2,mon', []]);
    await reloadFiles(s.project, 'p', ['in/mon.csv']);
    expect(await s.table()).toBe('1,tue 2,mon');
  },
);

const file = fc.record({
  ids: fc.uniqueArray(fc.integer({ min: 1, max: 4 }), { minLength: 1 }),
  columns: fc.subarray(['a', 'b', 's.x', 's.y'], { minLength: 1 }),
});

it.each([1, 2, 3, 4])(
  'files with different columns and fields give the same table in any order (seed %i)',
  async (seed) => {
    const files = fc.sample(file, { seed, numRuns: 6 });
    const [order] = fc.sample(fc.shuffledSubarray([0, 1, 2, 3, 4, 5], { minLength: 6 }), {
      seed,
      numRuns: 1,
    });
    const s = await shop({
      nodes: [{ ...raw({ ...UPSERT, options: { mergeSchema: true } }), read: { format: 'jsonl' } }],
    });
    await s.upload('first.jsonl', '{"id":0,"a":0,"b":0,"s":{"x":0,"y":0}}');
    const model = new Map([[0, { a: 0, b: 0, 's.x': 0, 's.y': 0 }]]);
    files.forEach(({ ids, columns }, at) => {
      const row = {};
      for (const [name, field] of columns.map((column) => column.split('.')))
        row[name] = field ? { ...row[name], [field]: at + 1 } : at + 1;
      s.put(`${at}.jsonl`, ids.map((id) => JSON.stringify({ id, ...row })).join(' '));
      for (const id of ids)
        model.set(id, { ...model.get(id), ...Object.fromEntries(columns.map((column) => [column, at + 1])) });
    });
    for (const at of order) expect(await s.deliver(`${at}.jsonl`)).toBe('loaded');
    const expected = [...model].map(([id, row]) => [id, row.a, row.b, row['s.x'], row['s.y']].join()).sort();
    expect(await s.table('t', 'id, a, b, s.x, s.y')).toBe(expected.join(' '));
  },
);

it('a late file does not bring back a row that a newer one set and someone deleted', async () => {
  const s = await shop({ nodes: [raw({ ...UPSERT, options: { mergeSchema: true } })] });
  s.put('mon.csv', 'id,v,w 1,mon,mon 2,mon,mon');
  await s.upload('tue.csv', 'id,v 1,tue');
  await deleteRows(s.lake(), 'id = 1');
  await s.deliver('mon.csv');
  expect(await s.table()).toBe('2,mon,mon');
});

it.each([
  [{}, 'superseded', '2,tue'],
  [{ replace_where: 'id > 0' }, 'superseded', '2,tue'],
  [{ partition_by: ['id'], options: { partitionOverwriteMode: 'dynamic' } }, 'loaded', '1,mon 2,tue'],
])('a late overwrite with %j is %s', async (write, status, table) => {
  const s = await shop({ nodes: [raw({ mode: 'overwrite', ...write })] });
  s.put('mon.csv', 'id,v 1,mon 2,mon');
  await s.upload('tue.csv', 'id,v 2,tue');
  expect([await s.deliver('mon.csv'), await s.table(), (await s.list())[0].status]).toEqual([
    status,
    table,
    status,
  ]);
});

it('a late overwrite of a wider range leaves the range that a newer file replaced', async () => {
  const s = await shop({
    nodes: [raw({ mode: 'overwrite', replace_where: 'id <= $top' })],
    settings: { params: { top: 9 } },
  });
  await s.upload('sun.csv', 'id,v 1,sun 4,sun');
  s.put('mon.csv', 'id,v 2,mon 3,mon');
  s.put('tue.csv', 'id,v 1,tue');
  await s.project.ingest('p', [s.path('landing/in/tue.csv')], { params: { top: '2' } });
  await s.deliver('mon.csv');
  expect(await s.table()).toBe('1,tue 3,mon');
});

it('a late file is refused when the keys of the newer one are gone, and its advice works', async () => {
  const s = await shop({ nodes: [raw(UPSERT)] });
  s.put('mon.csv', 'id,v 1,mon');
  await s.upload('tue.csv', 'id,v 1,tue');
  rmSync(s.lake('t/_lakestep/ledger/side'), { recursive: true });
  expect([await s.deliver('mon.csv'), await s.table()]).toEqual(['FILE_TOO_LATE', '1,tue']);
  expect([await s.upload('mon.csv', 'id,v 1,mon'), await s.table()]).toEqual(['loaded', '1,mon']);
});

it('files with one time go by name, with a warning, and new content of one file wins whatever its time', async () => {
  const s = await shop({ nodes: [raw(UPSERT)] });
  const at = (name: string, content: string, time: number) => {
    s.put(name, content);
    utimesSync(s.path(`landing/in/${name}`), time, time);
    return s.deliver(name);
  };
  await at('b.csv', 'id,v 1,b', 100);
  await at('a.csv', 'id,v 1,a', 100);
  expect([await s.table(), s.warnings]).toEqual(['1,b', [expect.stringContaining('the same time')]]);
  await at('b.csv', 'id,v 1,fixed', 50);
  expect(await s.table()).toBe('1,fixed');
});
