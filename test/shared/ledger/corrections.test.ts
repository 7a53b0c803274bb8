// Files that come again with other content, and files that are taken out and put back.
import { rmSync, utimesSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { optimizeTable, reloadFiles, restoreTable, tableDetail, unloadFiles } from '../../../shared/index.js';
import { TABLE, UPSERT, raw, shop } from '../../support/shop.js';
import { rows } from '../../support/workspace.js';

const REPLACE = { upload: { on_change: 'replace' } };
const STAMPED = { nodes: [raw({ add_metadata: true })] };
const versionOf = async (s, table = 't') => (await tableDetail(s.lake(table))).version;

it.each([
  [undefined, 'loaded', '1,old 1,new', [expect.stringContaining('Set "on_change"')]],
  ['append', 'loaded', '1,old 1,new', []],
  ['replace', 'loaded', '1,new', []],
  ['ignore', 'ignored', '1,old', []],
  ['fail', 'FILE_CHANGED', '1,old', []],
])('a corrected file with on_change %s is %s (case 72)', async (on_change, status, table, warnings) => {
  const s = await shop({ upload: { on_change } });
  await s.upload('a.csv', 'id,v 1,old');
  expect(await s.upload('a.csv', 'id,v 1,old')).toBe('already-loaded');
  expect(await s.upload('a.csv', 'id,v 1,new')).toBe(status);
  await s.deliver('a.csv');
  expect([(await s.table()).split(' ').sort(), s.warnings]).toEqual([table.split(' ').sort(), warnings]);
});

describe('on_change: replace', () => {
  it.each([false, true])(
    'is one commit, after a shared commit and an optimize (isolate: %s)',
    async (isolate) => {
      const nodes = [
        { name: 'raw', read: { format: 'csv' } },
        {
          name: 'save',
          depends_on: ['raw'],
          transform: { sql: 'SELECT id * 2 AS twice FROM raw WHERE id <> 9' },
          write: TABLE,
        },
      ];
      const s = await shop({ ...REPLACE, nodes, isolate });
      s.put('a.csv', 'id 1 2 9');
      s.put('b.csv', 'id 3');
      s.put('none.csv', 'id 9');
      await s.deliver('a.csv', 'b.csv', 'none.csv');
      await s.upload('c.csv', 'id 4');
      expect((await s.list()).map(({ key, rows, version }) => [key, rows, version])).toEqual([
        ['in/a.csv', 2, 0],
        ['in/b.csv', 1, 0],
        ['in/c.csv', 1, 1],
        ['in/none.csv', 0, 0],
      ]);
      await optimizeTable(s.lake());
      await s.upload('a.csv', 'id 5');
      expect(await versionOf(s)).toBe(3);
      expect(await s.table('t', 'twice, _source_file')).toBe('6,in/b.csv 8,in/c.csv 10,in/a.csv');
    },
  );

  it('follows the content back and forth, also when it comes with an older time', async () => {
    const s = await shop(REPLACE);
    for (const id of [1, 2, 1])
      expect([await s.upload('a.csv', `id ${id}`), await s.table()]).toEqual(['loaded', String(id)]);
    s.put('a.csv', 'id 3');
    utimesSync(s.path('landing/in/a.csv'), 1, 1);
    expect([await s.deliver('a.csv'), await s.table()]).toEqual(['loaded', '3']);
    expect([await s.upload('a.csv', 'id'), await s.table()]).toEqual(['loaded', '']);
  });

  it("leaves another writer's rows of the file, and replaces the file's rejects", async () => {
    const checked = raw({}, { expect: { not_null: ['v'], on_fail: 'quarantine' } });
    const other = {
      pipeline: 'q',
      trigger: { upload: { connection: 'landing', prefix: 'in/' } },
      nodes: [raw({ add_metadata: true })],
    };
    const s = await shop({ ...REPLACE, nodes: [checked], pipelines: [other] });
    await s.upload('a.csv', 'id,v 1,x 2,');
    await s.project.ingest('q', [s.path('landing/in/a.csv')]);
    await s.upload('a.csv', 'id,v 2,y 3,');
    expect([await s.table(), await s.table('t_quarantine', "row->>'id'")]).toEqual(['1,x 2,y 2,', '3']);
  });

  it('in an upsert drops the keys that only the earlier content had, and the change feed says so', async () => {
    const s = await shop({
      ...REPLACE,
      nodes: [raw({ ...UPSERT, options: { 'delta.enableChangeDataFeed': true } })],
    });
    await s.upload('a.csv', 'id,v 1,a 2,a 3,a');
    await s.upload('b.csv', 'id,v 3,b');
    await s.upload('a.csv', 'id,v 1,fixed');
    expect(await s.table()).toBe('1,fixed 3,b');
    const sql = 'SELECT id, _change_type FROM input ORDER BY ALL';
    expect(
      (await rows(s.lake(), { options: { readChangeFeed: true, startingVersion: 2 }, sql })).map(
        Object.values,
      ),
    ).toEqual([
      [1, 'update_postimage'],
      [1, 'update_preimage'],
      [2, 'delete'],
    ]);
  });

  it('adds its columns to an older table, and refuses a file whose rows lack them', async () => {
    const before = await shop();
    await before.upload('a.csv', 'id 1');
    const s = await before.change(REPLACE);
    await s.upload('b.csv', 'id 2');
    expect([await s.upload('a.csv', 'id 3'), await s.upload('b.csv', 'id 4')]).toEqual([
      'ROWS_NOT_STAMPED',
      'loaded',
    ]);
    expect(await s.table('t', 'id, _source_file')).toBe('1, 4,in/b.csv');
  });

  it.each([
    [[raw({ format: 'parquet' })], 'needs a write to a Delta table'],
    [
      [raw(), { name: 'copy', depends_on: ['raw'], write: { ...TABLE, path: 'c', format: 'csv' } }],
      'cannot be replaced',
    ],
  ])('is a config error where it cannot work (%#)', (nodes, message) =>
    expect(shop({ ...REPLACE, nodes })).rejects.toThrow(message),
  );
});

describe('unload and reload', () => {
  async function twoFiles(config) {
    const s = await shop(config);
    await s.upload('a.csv', 'id 1 2');
    await s.upload('b.csv', 'id 3');
    return s;
  }

  it('take a file out of every table, ignore its events, and put it back', async () => {
    const copy = { name: 'copy', depends_on: ['raw'], write: { ...TABLE, path: 'u', add_metadata: true } };
    const s = await twoFiles({ nodes: [...STAMPED.nodes, copy] });
    expect(await unloadFiles(s.project, 'p', ['in/a.csv'])).toMatchObject(
      Array(2).fill({ keys: ['in/a.csv'], rows: 2, version: 2 }),
    );
    expect(await unloadFiles(s.project, 'p', ['in/a.csv'])).toEqual([]);
    expect([
      await s.upload('a.csv', 'id 1 2'),
      await s.backfill(),
      await s.table(),
      await s.table('u'),
    ]).toEqual(['unloaded', 'already-loaded,unloaded', '3', '3']);
    expect(await s.list({ status: 'unloaded' })).toEqual([
      { key: 'in/a.csv', status: 'unloaded', rows: null, loaded_at: null, version: null, error: null },
    ]);
    expect(await reloadFiles(s.project, 'p', ['in/a.csv'])).toMatchObject([{ status: 'loaded' }]);
    expect([await s.table(), await s.table('u'), await s.deliver('a.csv')]).toEqual([
      '1 2 3',
      '1 2 3',
      'already-loaded',
    ]);
  });

  it('reload uses the SQL of today, in one commit, in place of all earlier contents', async () => {
    const s = await twoFiles(STAMPED);
    await s.upload('a.csv', 'id 4');
    const edited = await s.change({
      nodes: [raw({ add_metadata: true }, { transform: { sql: 'SELECT id * 10 AS id FROM raw' } })],
    });
    await reloadFiles(edited.project, 'p', ['in/a.csv', 'in/b.csv']);
    expect([await s.table(), await versionOf(s)]).toEqual(['30 40', 3]);
  });

  it('a reload that fails keeps the earlier rows, and the list shows why', async () => {
    const s = await twoFiles(STAMPED);
    s.put('a.csv', 'id x');
    s.put('c.csv', 'id 5');
    expect(await reloadFiles(s.project, 'p', ['in/a.csv'])).toMatchObject([{ status: 'failed' }]);
    expect(await s.table()).toBe('1 2 3');
    expect(await s.list()).toMatchObject([
      { status: 'failed', rows: 2, error: expect.stringContaining('"x"') },
      { status: 'loaded', error: null },
      { status: 'pending', rows: null },
    ]);
  });

  const second = (write) => ({
    nodes: [
      ...STAMPED.nodes,
      { name: 'more', depends_on: ['raw'], write: { ...TABLE, path: 'u', ...write } },
    ],
  });
  it.each([
    ['unload', 'a table without stamps', second({}), 'in/a.csv', 'ROWS_NOT_STAMPED'],
    ['reload', 'a table without stamps', second({}), 'in/a.csv', 'ROWS_NOT_STAMPED'],
    ['unload', 'an upsert', second({ ...UPSERT, add_metadata: true }), 'in/a.csv', 'CANNOT_UNLOAD'],
    ['unload', 'plain files', second({ format: 'csv' }), 'in/a.csv', 'CONFIG_INVALID'],
    ['reload', 'plain files', second({ format: 'csv' }), 'in/a.csv', 'CONFIG_INVALID'],
    ['unload', 'an unknown file', STAMPED, 'in/z.csv', 'FILE_NOT_LOADED'],
    ['reload', 'an unknown file', STAMPED, 'in/z.csv', 'OBJECT_NOT_FOUND'],
    ['unload', 'a path on disk', STAMPED, 'landing/in/a.csv', 'CONFIG_INVALID'],
  ])('%s refuses %s before it changes anything', async (command, _, config, key, code) => {
    const s = await twoFiles(config);
    const before = s.files('lake');
    await expect(
      (command === 'unload' ? unloadFiles : reloadFiles)(s.project, 'p', ['in/b.csv', key]),
    ).rejects.toMatchObject({ code });
    expect(s.files('lake')).toEqual(before);
  });

  it('unload needs no file, and a restore to before it makes the file loaded again', async () => {
    const s = await twoFiles(STAMPED);
    rmSync(s.path('landing/in/a.csv'));
    await unloadFiles(s.project, 'p', ['in/a.csv']);
    await restoreTable(s.lake(), { version: 1 });
    expect([await s.upload('a.csv', 'id 1 2'), await s.table()]).toEqual(['already-loaded', '1 2 3']);
  });
});

it('a correction of an upsert warns of what it cannot undo, and only of that', async () => {
  const s = await shop({ upload: { on_change: 'replace' }, nodes: [raw(UPSERT)] });
  await s.upload('a.csv', 'id,x,y 1,a,a 2,a,a');
  await s.upload('a.csv', 'id,x,y 1,a,a');
  for (const content of ['id,y 1,b 3,b', 'id,y 1,c 3,c']) await s.upload('b.csv', content);
  expect(s.warnings).toEqual([]);

  await s.upload('b.csv', 'id,y 3,d');
  expect(s.warnings.splice(0)).toEqual([expect.stringContaining('the keys of 1 row, now deleted')]);
  await reloadFiles(s.project, 'p', ['in/a.csv']);
  await s.upload('b.csv', 'id,x 3,e');
  expect([await s.table(), s.warnings]).toEqual(['1,a,a 3,e,d', [expect.stringContaining('the column "y"')]]);
});
