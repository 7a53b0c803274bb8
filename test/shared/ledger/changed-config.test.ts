// Corrections, unloads and restores after the config has changed.
import { renameSync } from 'node:fs';
import { expect, it } from 'vitest';
import { backfillFiles, deleteRows, reloadFiles, restoreTable, unloadFiles } from '../../../shared/index.js';
import { TABLE, UPSERT, raw, shop } from '../../support/shop.js';

const STAMPS = { add_metadata: true };
const REPLACE = { upload: { on_change: 'replace' } };
const more = (write = {}, sql = 'FROM raw') => ({
  name: 'more',
  depends_on: ['raw'],
  transform: { sql },
  write: { ...TABLE, path: 'u', ...STAMPS, ...write },
});
const conditionIn = (warning: string) => /rows where (.*)\.$/.exec(warning)[1];

it('an unloaded file stays out of a node that is added, until it is reloaded', async () => {
  const before = await shop({ nodes: [raw(STAMPS)] });
  for (const id of [1, 2]) await before.upload(`${id}.csv`, `id ${id}`);
  await unloadFiles(before.project, 'p', ['in/1.csv']);
  const s = await before.change({ nodes: [raw(STAMPS), more()] });
  expect([await s.backfill(), await s.table('u')]).toEqual(['unloaded,loaded', '2']);
  await s.backfill({ reload: true });
  expect([await s.table(), await s.table('u')]).toEqual(['1 2', '1 2']);
});

it("an upsert without stamps takes an earlier file's off its rows, so a correction of that file leaves them", async () => {
  const s = await shop({ nodes: [raw({ ...UPSERT, ...STAMPS })] });
  await s.upload('a.csv', 'id,v 1,a 2,a');
  await (await s.change({ nodes: [raw(UPSERT)] })).upload('b.csv', 'id,v 1,b');
  await (await s.change(REPLACE)).upload('a.csv', 'id,v 3,c');
  expect(await s.table()).toBe('1,b 3,c');
});

it.each(['replace', 'unload'])(
  'a %s warns of the rows of a node that was removed, and names them',
  async (action) => {
    const before = await shop({
      ...REPLACE,
      nodes: [raw(), more({ path: 't' }, 'SELECT -id AS id FROM raw')],
    });
    for (const id of [1, 2]) await before.upload(`${id}.csv`, `id ${id}`);
    const s = await before.change({ nodes: [raw()] });
    await (action === 'replace' ? s.upload('1.csv', 'id') : unloadFiles(s.project, 'p', ['in/1.csv']));
    expect(s.warnings).toEqual([expect.stringContaining('"shop/p/more" wrote')]);
    await deleteRows(s.lake(), conditionIn(s.warnings[0]));
    expect(await s.table()).toBe('-2 2');
  },
);

it('after a move, a file that restores took away and brought back is loaded, and a correction names its old rows', async () => {
  const before = await shop(REPLACE);
  for (const id of [1, 2]) await before.upload(`${id}.csv`, `id ${id}`);
  await restoreTable(before.lake(), { version: 0 });
  await before.backfill({ reload: true });
  await restoreTable(before.lake(), { version: 1 });
  renameSync(before.path('landing'), before.path('inbox'));
  const s = await before.change({ landing: 'inbox' });
  expect(await s.backfill({ reload: true })).toBe('already-loaded,already-loaded');

  await s.project.ingest('p', [s.write('inbox/in/2.csv', 'id\n3\n')]);
  await deleteRows(s.lake(), conditionIn(s.warnings.at(-1)));
  expect(await s.table()).toBe('1 3');
});

it('a reload that fails between two tables shows as failed, until it is repeated', async () => {
  const before = await shop({ nodes: [raw(STAMPS), more()] });
  await before.upload('a.csv', 'id 1');
  const doubled = raw(STAMPS, { transform: { sql: 'SELECT 2 * id AS id FROM raw' } });
  const broken = await before.change({ nodes: [doubled, more({}, "SELECT 'x' AS id FROM raw")] });
  await reloadFiles(broken.project, 'p', ['in/a.csv']);
  expect(await broken.list()).toMatchObject([
    { status: 'failed', error: expect.stringContaining('Only some tables') },
  ]);
  const s = await before.change({ nodes: [doubled, more()] });
  await reloadFiles(s.project, 'p', ['in/a.csv']);
  expect([(await s.list())[0].status, await s.table(), await s.table('u')]).toEqual(['loaded', '2', '2']);
});

it("a renamed node's rejects are still replaced, reloaded and unloaded with their file", async () => {
  const checked = (name: string) => raw({}, { name, expect: { sql: ['id > 0'], on_fail: 'quarantine' } });
  const before = await shop({ ...REPLACE, nodes: [checked('raw')] });
  for (const id of [1, 2, 3]) await before.upload(`${id}.csv`, `id ${id} -${id}`);
  const s = await before.change({ pipeline: 'q', nodes: [checked('orders')] });
  await s.upload('1.csv', 'id 1');
  await reloadFiles(s.project, 'q', ['in/2.csv']);
  await unloadFiles(s.project, 'q', ['in/3.csv']);
  expect(await s.table('t_quarantine', 'row')).toBe('{"id":-2}');
});

/** Pipelines that write table `t`, each with the files whose names start with its letter. */
async function feeds(first: string, second: string, write = {}, more = {}, earlier = undefined) {
  const config = {
    upload: { prefix: `in/${first}`, on_change: 'replace' },
    nodes: [raw(write)],
    pipelines: [
      {
        pipeline: 'q',
        trigger: { upload: { connection: 'landing', prefix: `in/${second}`, on_change: 'replace' } },
        nodes: [raw(write, more)],
      },
    ],
  };
  const s = await (earlier ? earlier.change(config) : shop(config));
  const toQ = async () =>
    (await backfillFiles(s.project, 'q')).map(({ status, error }) => error?.code ?? status).join();
  return { ...s, toQ };
}

it('files that pass to another pipeline are not loaded again, and it can replace and unload them', async () => {
  const before = await feeds('a', 'b');
  await before.upload('a.csv', 'id 1');
  before.put('b.csv', 'id 2');
  await before.toQ();
  const s = await feeds('b', 'a', {}, {}, before);
  expect([await s.backfill(), await s.toQ()]).toEqual(['already-loaded', 'already-loaded']);
  s.put('a.csv', 'id 3');
  await s.toQ();
  await unloadFiles(s.project, 'p', ['in/b.csv']);
  expect([await s.table(), s.warnings]).toEqual(['3', []]);
});

it('files that pass to a pipeline with other SQL are refused, until the ids say whose they are', async () => {
  const before = await feeds('a', 'b');
  await before.upload('a.csv', 'id 1');
  const transform = { sql: 'SELECT id FROM raw' };
  expect(await (await feeds('b', 'a', {}, { transform }, before)).toQ()).toBe('WRITER_AMBIGUOUS');
  const s = await feeds(
    'b',
    'a',
    { id: 'new' },
    { transform, write: { ...TABLE, id: 'shop/p/raw' } },
    before,
  );
  expect([await s.toQ(), await s.table()]).toEqual(['already-loaded', '1']);
});

it.each([
  [UPSERT, '1,new 2,old'],
  [{ mode: 'overwrite' }, '1,new'],
])("a late file does not undo another pipeline's newer one: %j", async (write, expected) => {
  const s = await feeds('a', 'b', write);
  s.put('b.csv', 'id,v 1,old 2,old');
  await s.upload('a.csv', 'id,v 1,new');
  await s.toQ();
  expect(await s.table()).toBe(expected);
});

it.each([UPSERT, { mode: 'overwrite' }])(
  'a file that is older than an appended one is refused by %j',
  async (write) => {
    const before = await shop();
    before.put('a.csv', 'id,v 1,old');
    await before.upload('b.csv', 'id,v 1,new');
    const s = await before.change({ nodes: [raw(write)] });
    expect([await s.deliver('a.csv'), await s.table()]).toEqual(['FILE_TOO_LATE', '1,new']);
  },
);

it('ignored content stays out of a node that is added, with a warning whose advice works', async () => {
  const before = await shop({ upload: { on_change: 'ignore' }, nodes: [raw(STAMPS)] });
  for (const id of [1, 2]) await before.upload('a.csv', `id ${id}`);
  const s = await before.change({ nodes: [raw(STAMPS), more()] });
  expect([await s.backfill(), s.warnings]).toEqual([
    'ignored',
    [expect.stringContaining('"more" lacks in/a.csv')],
  ]);
  await reloadFiles(s.project, 'p', ['in/a.csv']);
  expect([await s.table(), await s.table('u')]).toEqual(['2', '2']);
});
