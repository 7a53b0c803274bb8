// A stream whose checkpoint and table disagree resumes rightly or refuses.
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { deleteRows, restoreTable } from '../../../shared/index.js';
import { LocalStore } from '../../../shared/storage/local.js';
import { OUT, streamProject } from '../../support/streams.js';

const MISMATCH = { code: 'CHECKPOINT_TABLE_MISMATCH' };
const reader = (name = 'e', more = {}) => ({
  name,
  read: { format: 'file_stream', connection: 'landing', path: 'in', schema: 'id INT' },
  write: OUT,
  ...more,
});

/** A stream that has loaded one file in each of `batches` batches, and a copy of its state after the first. */
async function stream(batches = 2, nodes = [reader()]) {
  const s = await streamProject({ nodes });
  const add = (id: number) => s.write(`landing/in/${id}.csv`, `id\n${id}\n`);
  for (let id = 0; id < batches; id++) {
    add(id);
    await s.drain();
    if (id === 0) cpSync(s.path('.lakestep'), s.path('backup'), { recursive: true });
  }
  const loseState = () => rmSync(s.path('.lakestep'), { recursive: true });
  return {
    ...s,
    add,
    loseState,
    putBack: () => (loseState(), cpSync(s.path('backup'), s.path('.lakestep'), { recursive: true })),
    ids: async (table = 'out') => (await s.table(table)).map(({ id }) => id).join(' '),
  };
}

it('an older checkpoint is refused, and the restore that the error names works (cases 76 and 77)', async () => {
  const s = await stream();
  s.putBack();
  s.add(2);
  const error = await s.drain().catch((thrown) => thrown);
  expect(error).toMatchObject({
    ...MISMATCH,
    message: expect.stringContaining('lakestep table restore lake:out --version 0'),
  });
  await restoreTable(s.path('lake/out'), { version: 0 });
  await s.drain();
  expect(await s.ids()).toBe('0 1 2');
});

it('a batch that was planned anew is not taken for the one that the table has', async () => {
  const s = await stream();
  s.putBack();
  const planned = { version: 1, end: { seen: {}, base: 'in', files: ['1.csv', '2.csv'] }, writers: ['e'] };
  s.write('.lakestep/checkpoints/s/e/offsets/000000000001.json', JSON.stringify(planned));
  s.add(2);
  await expect(s.drain()).rejects.toMatchObject(MISMATCH);
});

it('a lost checkpoint is refused, unless the config names a new one (case 78)', async () => {
  const s = await stream();
  s.loseState();
  await expect(s.drain()).rejects.toMatchObject(MISMATCH);
  await expect(s.drain()).rejects.toMatchObject(MISMATCH);
  expect(await s.ids()).toBe('0 1');
  const fresh = await s.change({ nodes: [reader('e', { streaming: { checkpoint_location: 'new' } })] });
  await fresh.drain();
  expect([await s.ids(), fresh.warnings]).toEqual([
    '0 0 1 1',
    [expect.stringContaining('are written again')],
  ]);
});

it('a renamed node is refused until it is given its old checkpoint', async () => {
  const s = await stream();
  s.add(2);
  await expect((await s.change({ nodes: [reader('f')] })).drain()).rejects.toThrow(
    s.path('.lakestep/checkpoints/s/e'),
  );
  await (
    await s.change({
      nodes: [reader('f', { streaming: { checkpoint_location: '.lakestep/checkpoints/s/e' } })],
    })
  ).drain();
  expect(await s.ids()).toBe('0 1 2');
});

it.each([
  ['restored', (s) => restoreTable(s.path('lake/out'), { version: 0 })],
  ['deleted', (s) => rmSync(s.path('lake/out'), { recursive: true })],
])('a table that was %s gets its batches again, and the other table does not (case 78)', async (_, lose) => {
  const s = await stream(3, [
    reader(),
    { name: 'other', depends_on: ['e'], write: { ...OUT, path: 'other' } },
  ]);
  await lose(s);
  s.add(3);
  await s.drain();
  await s.drain();
  expect([await s.ids(), await s.ids('other'), s.warnings]).toEqual([
    '0 1 2 3',
    '0 1 2 3',
    [expect.stringContaining('They are written again')],
  ]);
});

it('a restore while the stream runs is noticed before the next write', async () => {
  const s = await stream(1, [
    { ...reader(), read: { ...reader().read, options: { maxFilesPerTrigger: 1 } } },
  ]);
  [1, 2].forEach(s.add);
  const { put } = LocalStore.prototype;
  const spy = vi.spyOn(LocalStore.prototype, 'put').mockImplementation(async function (key, ...rest) {
    if (key.endsWith('offsets/000000000002.json')) await restoreTable(s.path('lake/out'), { version: 0 });
    return put.call(this, key, ...rest);
  });
  onTestFinished(() => spy.mockRestore());
  await s.drain();
  expect([await s.ids(), s.warnings]).toEqual(['0 1 2', [expect.stringContaining('They are written again')]]);
});

it('batches that the checkpoint no longer has are refused, until "lost_batches" is skip', async () => {
  const total = {
    name: 'total',
    depends_on: ['e'],
    streaming: { output_mode: 'complete' },
    transform: { sql: 'SELECT count(*) AS id FROM e' },
    write: { ...OUT, path: 'total' },
  };
  const s = await stream(5, [reader(), total]);
  await restoreTable(s.path('lake/out'), { version: 0 });
  s.add(5);
  await expect(s.drain()).rejects.toMatchObject(MISMATCH);
  await (await s.change({ streaming: { trigger: 'available_now', lost_batches: 'skip' } })).drain();
  await s.drain();
  expect([await s.ids(), await s.ids('total'), s.warnings]).toEqual(['0 5', '6', []]);
});

it('a table that is restored to the rows of an earlier checkpoint is refused', async () => {
  const s = await stream(1);
  await deleteRows(s.path('lake/out'), 'true');
  const afresh = await s.change({ streaming: { trigger: 'available_now', checkpoint_location: 'new' } });
  await afresh.drain();
  await restoreTable(s.path('lake/out'), { version: 0 });
  await expect(afresh.drain()).rejects.toMatchObject(MISMATCH);
  s.add(1);
  await s.drain();
  expect(await s.ids()).toBe('0 1');
});

it.each([[[0, 1, 2]], [[0, 2]], [[0, 1]]])(
  'restored batches are written again if the first release committed batches %j',
  async (old) => {
    const s = await stream(3);
    for (const batch of old) {
      const name = `.lakestep/checkpoints/s/e/commits/00000000000${batch}.json`;
      s.write(name, JSON.stringify({ ...JSON.parse(readFileSync(s.path(name), 'utf8')), tables: undefined }));
    }
    await restoreTable(s.path('lake/out'), { version: 0 });
    await s.drain();
    await s.drain();
    expect([await s.ids(), s.warnings.length]).toEqual(['0 1 2', 1]);
    rmSync(s.path('lake/out'), { recursive: true });
    s.add(3);
    await s.drain();
    expect(await s.ids()).toBe('0 1 2 3');
  },
);
