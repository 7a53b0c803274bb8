import { rmSync } from 'node:fs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { reloadFiles, restoreTable, unloadFiles } from '../../../shared/index.js';
import { LocalStore } from '../../../shared/storage/local.js';
import { TABLE, raw, shop } from '../../support/shop.js';

const DELETE = { upload: { after_load: { delete: true } } };
const MOVE = { after_load: { move_to: { connection: 'landing', path: 'done' } } };
const second = (write = {}, upload = {}) => ({
  pipeline: 'q',
  trigger: { upload: { connection: 'landing', prefix: 'in/a', ...upload } },
  nodes: [raw({ path: 'u', ...write })],
});

it('deletes a loaded file, keeps a bad one, and still knows a repeated event', async () => {
  const s = await shop(DELETE);
  await s.upload('a.csv', 'id 1');
  await s.upload('bad.csv', 'id x');
  expect([s.files('landing'), await s.deliver('a.csv'), await s.deliver('never.csv')]).toEqual([
    ['in/bad.csv'],
    'already-loaded',
    'OBJECT_NOT_FOUND',
  ]);
  expect((await s.list()).map(({ key, status }) => `${key} ${status}`)).toEqual([
    'in/a.csv loaded',
    'in/bad.csv failed',
  ]);
});

it.each([
  ['a table', {}],
  ['plain files', { format: 'csv' }],
])('waits for another pipeline that writes %s, and for that very version', async (_, write) => {
  const s = await shop({ ...DELETE, pipelines: [second(write)] });
  const other = () => s.project.ingest('q', [s.path('landing/in/a.csv')]);
  await s.upload('a.csv', 'id 1');
  await s.upload('b.csv', 'id 2');
  expect(s.files('landing')).toEqual(['in/a.csv']);
  s.put('a.csv', 'id 3');
  await other();
  expect(s.files('landing')).toEqual(['in/a.csv']);
  await s.deliver('a.csv');
  expect([s.files('landing'), await s.table(), await s.table('u')]).toEqual([[], '1 2 3', '3']);
});

it('keeps content that arrives just before the delete', async () => {
  const s = await shop(DELETE);
  const { deleteVersion } = LocalStore.prototype;
  const spy = vi.spyOn(LocalStore.prototype, 'deleteVersion').mockImplementationOnce(function (object) {
    s.put('a.csv', 'id 22');
    return deleteVersion.call(this, object);
  });
  onTestFinished(() => spy.mockRestore());
  await s.upload('a.csv', 'id 1');
  expect([s.files('landing'), await s.backfill(), await s.table()]).toEqual([['in/a.csv'], 'loaded', '1 22']);
});

it('with "after", a later run takes the files whose time has come, and none that is unloaded', async () => {
  const s = await shop({
    nodes: [raw({ add_metadata: true })],
    upload: { after_load: { delete: true, after: '7 days' } },
  });
  await s.upload('a.csv', 'id 1');
  await s.upload('b.csv', 'id 2');
  await unloadFiles(s.project, 'p', ['in/b.csv']);
  expect(s.files('landing')).toEqual(['in/a.csv', 'in/b.csv']);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 8 * 86_400_000 });
  onTestFinished(() => void vi.useRealTimers());
  await s.upload('c.csv', 'id 3');
  expect(s.files('landing')).toEqual(['in/b.csv', 'in/c.csv']);
});

describe('a moved file', () => {
  it('never replaces other content, and can be reloaded from where it is', async () => {
    const s = await shop({ upload: { ...MOVE, on_change: 'replace' } });
    await s.upload('day=1/a.csv', 'id 1');
    await s.upload('day=1/a.csv', 'id 2');
    const moved = s.files('landing');
    expect(moved.map((file) => file.replace(/[0-9a-f]{12,}/, 'digest')).sort()).toEqual([
      'done/_lakestep/moved/digest',
      'done/digest/in/day=1/a.csv',
      'done/in/day=1/a.csv',
    ]);
    await unloadFiles(s.project, 'p', ['in/day=1/a.csv']);
    expect(await reloadFiles(s.project, 'p', ['in/day=1/a.csv'])).toMatchObject([{ status: 'loaded' }]);
    expect([await s.table('t', 'id, day, _source_file'), s.files('landing')]).toEqual([
      '2,1,in/day=1/a.csv',
      moved,
    ]);
  });

  it('is named by a backfill after a restore, and loaded by one with reload', async () => {
    const s = await shop({ upload: MOVE });
    await s.upload('a.csv', 'id 1');
    await s.upload('b.csv', 'id 2');
    await restoreTable(s.lake(), { version: 0 });
    expect([
      await s.backfill(),
      await s.backfill({ reload: true }),
      await s.backfill(),
      await s.table(),
    ]).toEqual(['unloaded', 'loaded', '', '1 2']);
  });

  it.each([
    ['replace', '0 2'],
    ['append', '0 1 2'],
  ])('comes back after a restore with the contents that on_change: %s keeps', async (on_change, expected) => {
    const s = await shop({ upload: { ...MOVE, on_change }, nodes: [raw({ add_metadata: true })] });
    await s.upload('0.csv', 'id 0');
    for (const id of [1, 2]) await s.upload('a.csv', `id ${id}`);
    for (const version of [1, 0]) {
      await restoreTable(s.lake(), { version });
      await s.backfill({ reload: true });
      expect([await s.backfill({ reload: true }), await s.table()]).toEqual(['', expected]);
    }
    await restoreTable(s.lake(), { version: 1 });
    await reloadFiles(s.project, 'p', ['in/a.csv']);
    expect(await s.table()).toBe('0 2');
  });

  it('is not taken for an earlier content that was never moved', async () => {
    const before = await shop();
    await before.upload('0.csv', 'id 0');
    await before.upload('a.csv', 'id 1');
    const s = await before.change({ upload: { ...MOVE, on_change: 'append' } });
    await s.upload('a.csv', 'id 2');
    await restoreTable(s.lake(), { version: 0 });
    expect([await s.backfill({ reload: true }), await s.table()]).toEqual(['loaded,unloaded', '0 2']);
  });

  it('reaches a node that is added later, where a deleted one gives a warning', async () => {
    const first = await shop(DELETE);
    await first.upload('a.csv', 'id 1');
    await (await first.change({ upload: MOVE })).upload('b.csv', 'id 2');
    const s = await first.change({
      upload: MOVE,
      nodes: [raw(), { name: 'more', depends_on: ['raw'], write: { ...TABLE, path: 'u' } }],
    });
    expect([await s.backfill(), await s.table(), await s.table('u')]).toEqual(['loaded', '1 2', '2']);
    expect(s.warnings).toEqual([expect.stringMatching(/lacks 1 file .* in\/a.csv/)]);
  });

  it('is named by a backfill when its table has been deleted', async () => {
    const s = await shop({ upload: MOVE });
    await s.backfill();
    await s.upload('a.csv', 'id 1');
    rmSync(s.lake(), { recursive: true });
    await s.backfill();
    expect(s.warnings).toEqual([expect.stringMatching(/done\/in\/a.csv.*move them back/)]);
  });

  it('can be reloaded by a pipeline that did not move it', async () => {
    const s = await shop({ upload: MOVE, pipelines: [second({ add_metadata: true })] });
    await s.upload('a.csv', 'id 1');
    await s.project.ingest('q', [s.path('landing/in/a.csv')]);
    await unloadFiles(s.project, 'q', ['in/a.csv']);
    await reloadFiles(s.project, 'q', ['in/a.csv']);
    expect([s.files('landing/in'), await s.table('u')]).toEqual([[], '1']);
  });

  it('stays, with a warning, if it cannot be stored, until a backfill can', async () => {
    const s = await shop({ upload: MOVE });
    s.write('landing/done', 'in the way');
    expect([await s.upload('a.csv', 'id 1'), s.warnings]).toEqual([
      'loaded',
      [expect.stringContaining('"after_load" failed')],
    ]);
    await new LocalStore(s.root).delete(['landing/done']);
    await s.backfill();
    expect([s.files('landing/in'), s.files('landing/done/in')]).toEqual([[], ['a.csv']]);
  });
});

const stream = {
  pipeline: 'q',
  streaming: { trigger: 'once' },
  nodes: [
    {
      name: 'e',
      read: { format: 'file_stream', connection: 'landing', path: 'in' },
      write: { ...TABLE, path: 'u' },
    },
  ],
};
it.each([
  [{ upload: { after_load: { after: '1 day' } } }, 'give either "move_to" or "delete: true"'],
  [
    { upload: { after_load: { move_to: { connection: 'landing', path: 'in/done' } } } },
    'would fire this trigger again',
  ],
  [{ upload: { after_load: { move_to: { connection: 'landing' } } } }, 'would fire this trigger again'],
  [{ upload: { after_load: { move_to: { connection: 'nowhere' } } } }, 'nowhere'],
  [{ ...DELETE, pipelines: [second({}, MOVE)] }, 'has another "after_load"'],
  [{ ...DELETE, pipelines: [stream] }, 'reads the same folder'],
])('is a config error where it could lose a file (%#)', (config, message) =>
  expect(shop(config)).rejects.toThrow(message),
);
