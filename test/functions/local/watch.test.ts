import { closeSync, openSync, writeSync } from 'node:fs';
import { expect, it } from 'vitest';
import { TriggerWatcher } from '../../../functions/local/watch.js';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { project, toLake } from '../../support/project.js';

async function watching() {
  const p = await project([{ name: 'n', read: { format: 'csv' }, write: toLake() }]);
  const watcher = new TriggerWatcher(runtimeOf(p.project), p.project.plan.pipelines[0], 1000);
  return {
    ...p,
    poll: async (now: number) => (await watcher.poll(now)).map(({ key, status }) => `${key} ${status}`),
  };
}

it('loads a file once it has stopped changing, and only once', async () => {
  const w = await watching();
  w.write('landing/a.csv', 'id\n1\n');
  w.write('landing/b.csv.part', 'id\n9\n');
  expect(await w.poll(0)).toEqual([]);
  w.write('landing/a.csv', 'id\n1\n2\n');
  expect([await w.poll(1500), await w.poll(2000), await w.poll(2500), await w.poll(9000)]).toEqual([
    [],
    [],
    ['a.csv loaded'],
    [],
  ]);
  expect(await w.table()).toEqual([{ id: 1 }, { id: 2 }]);
});

it('waits for a writer that pauses with the file open', async () => {
  const w = await watching();
  const descriptor = openSync(w.write('landing/a.csv', 'id\n1'), 'a');
  expect([await w.poll(0), await w.poll(60_000)]).toEqual([[], []]);
  writeSync(descriptor, '23\n');
  closeSync(descriptor);
  expect([await w.poll(61_000), await w.poll(62_000)]).toEqual([[], ['a.csv loaded']]);
  expect(await w.table()).toEqual([{ id: 123 }]);
});

it('tries a bad file again only when it has changed', async () => {
  const w = await watching();
  w.write('landing/a.csv', 'id\n"1\n');
  expect([await w.poll(0), await w.poll(1000), await w.poll(5000)]).toEqual([[], ['a.csv failed'], []]);
  w.write('landing/a.csv', 'id\n"1"\n');
  expect([await w.poll(6000), await w.poll(7000)]).toEqual([[], ['a.csv loaded']]);
});
