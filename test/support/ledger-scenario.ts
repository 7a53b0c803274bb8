// What the ledger must do on every cloud's storage, whether a run is one call or a call for each node.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  backfillFiles,
  defineProject,
  listFiles,
  type Project,
  reloadFiles,
  restoreTable,
  unloadFiles,
} from '../../shared/index.js';
import { runtimeOf } from '../../shared/library/runtimes.js';
import { getBytes, listAll } from '../../shared/storage/object-store.js';
import { rows, workspace } from './workspace.js';

export interface Cloud {
  /** The config of a connection to the bucket `landing` or `lake`. */
  connection(bucket: string): object;
  /** Stores an object in `landing` with the cloud's own client, and gives its event. */
  upload(key: string, text: string): Promise<object>;
  /** Gives the function that takes one event to the end of its runs. What it logs goes to `log`. */
  handler(project: Project, options: { isolate: boolean; log }): Promise<(event: object) => Promise<unknown>>;
}

const range = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, at) => from + at);
const named = (outcomes) => outcomes.map(({ key, status, error }) => `${key} ${error?.message ?? status}`);

/** A pipeline of two nodes in a folder of its own. Files and tables are written as rows parted by spaces. */
async function deploy(cloud: Cloud, isolate: boolean, upload: object, write: object = {}) {
  const path_prefix = randomUUID();
  const complaints: string[] = [];
  const log = ({ level, message }) => void (/warn|error/.test(level) && complaints.push(message));
  const nodes = [
    { name: 'raw', read: { format: 'csv' } },
    { name: 'save', depends_on: ['raw'], write: { connection: 'lake', path: 't', ...write } },
  ];
  const trigger = { upload: { connection: 'landing', prefix: 'in/', ...upload } };
  const project = await defineProject(
    {
      project: 'shop',
      state: { connection: 'lake', path: 'state' },
      connections: {
        landing: { ...cloud.connection('landing'), path_prefix },
        lake: { ...cloud.connection('lake'), path_prefix },
      },
      pipelines: [{ pipeline: 'p', fuse: !isolate, trigger, nodes }],
    },
    { root: workspace().root, log },
  );
  const storeOf = async (connection: string) =>
    (await runtimeOf(project).stores.locate({ connection })).store;
  const [landing, lake] = [await storeOf('landing'), await storeOf('lake')];
  const deliver = await cloud.handler(project, { isolate, log });
  const put = (file: string, content: string) =>
    cloud.upload(`${path_prefix}/in/${file}`, `${content.replaceAll(' ', '\n')}\n`);
  return {
    ...{ project, complaints, landing, lake, put, deliver },
    /** Stores a file and delivers its event, which it returns. */
    async upload(file: string, content: string) {
      const event = await put(file, content);
      await deliver(event);
      return event;
    },
    async ingest(...files: string[]) {
      const addresses = files.map((file) => landing.uri(`in/${file}`));
      return named(await project.ingest('p', addresses, { isolate }));
    },
    backfill: async (options = {}) => named(await backfillFiles(project, 'p', options)),
    list: async (options = {}) =>
      (await listFiles(project, 'p', options)).map(
        ({ key, status, rows, version }) => `${key} ${status} ${rows} ${version}`,
      ),
    async table(columns = 'id') {
      const found = await rows('lake:t', { project, sql: `SELECT ${columns} FROM input ORDER BY ALL` });
      return found.map((row) => Object.values(row).join()).join(' ');
    },
    keys: async (store = landing, prefix = '') => (await listAll(store, prefix)).map(({ key }) => key),
  };
}

export function ledgerScenario(name: string, cloud: Cloud) {
  describe.each([false, true])(`the ledger on ${name}, with isolate: %s`, (isolate) => {
    it('corrects, unloads, reloads and restores files that shared a commit and are folded into a segment', async () => {
      const s = await deploy(cloud, isolate, { on_change: 'replace' });
      const get = vi.spyOn(Object.getPrototypeOf(s.lake), 'get');
      onTestFinished(() => get.mockRestore());
      const [a, b] = [await s.put('a.csv', 'id 1 2'), await s.put('b.csv', 'id 3')];
      expect(await s.ingest('a.csv', 'b.csv')).toEqual(['in/a.csv loaded', 'in/b.csv loaded']);
      expect(await s.list()).toEqual(['in/a.csv loaded 2 0', 'in/b.csv loaded 1 0']);

      // The 16th commit folds the ledger, so all that follows finds these files in a segment.
      for (const id of range(11, 25)) await s.upload(`${id}.csv`, `id ${id}`);
      const others = range(11, 25).join(' ');
      expect(await s.keys(s.lake, 't/_lakestep/ledger/segments/')).toHaveLength(1);
      get.mockClear();
      await s.deliver(a);
      const segmentReads = get.mock.calls.filter(([key]) => key.includes('/segments/'));
      expect(segmentReads).toMatchObject([[expect.any(String), { range: { start: 0 } }]]);

      await s.upload('a.csv', 'id 4');
      await s.deliver(a);
      expect(await s.table()).toBe(`3 4 ${others}`);

      expect(await unloadFiles(s.project, 'p', ['in/b.csv'])).toMatchObject([{ rows: 1, version: 17 }]);
      await s.deliver(b);
      expect(await s.list({ status: 'unloaded' })).toEqual(['in/b.csv unloaded null null']);
      expect(await s.table()).toBe(`4 ${others}`);
      expect(named(await reloadFiles(s.project, 'p', ['in/b.csv']))).toEqual(['in/b.csv loaded']);
      expect((await s.list()).slice(-2)).toEqual(['in/a.csv loaded 1 16', 'in/b.csv loaded 1 18']);

      await restoreTable('lake:t', { project: s.project, version: 14 });
      const due = async (options = {}) =>
        (await s.backfill(options)).filter((each) => !each.endsWith('already-loaded')).sort();
      expect(await due()).toEqual(['in/25.csv unloaded', 'in/a.csv unloaded']);
      expect(await s.table()).toBe(`1 2 3 ${range(11, 24).join(' ')}`);
      expect(await due({ reload: true })).toEqual(['in/25.csv loaded', 'in/a.csv loaded']);
      expect([await due({ reload: true }), await s.table(), s.complaints]).toEqual([[], `3 4 ${others}`, []]);
    });

    it('keeps the newer values when a file comes late to an upsert, and deletes what is loaded', async () => {
      const s = await deploy(
        cloud,
        isolate,
        { after_load: { delete: true } },
        { mode: 'upsert', keys: ['id'] },
      );
      // S3 and Azure give whole seconds. The older file has the later name, so only the time can order them.
      const older = await s.put('z.csv', 'id,v 1,old 2,old');
      await sleep(1000);
      const newer = await s.upload('a.csv', 'id,v 1,new');
      expect(await s.keys()).toEqual(['in/z.csv']);
      for (const event of [older, newer, older]) await s.deliver(event);
      expect([await s.table('id, v'), await s.keys(), s.complaints]).toEqual(['1,new 2,old', [], []]);
      expect(await s.list()).toEqual(['in/a.csv loaded 1 0', 'in/z.csv loaded 2 1']);
    });

    it('moves each content of a file, knows its events afterwards, and reloads it from there', async () => {
      const after_load = { move_to: { connection: 'landing', path: 'done' } };
      const s = await deploy(cloud, isolate, { on_change: 'replace', after_load });
      const events = [await s.upload('a b.csv', 'id 1'), await s.upload('a b.csv', 'id 2')];
      for (const event of events) await s.deliver(event);
      const moved = await s.keys();
      const contents = moved
        .filter((key) => !key.startsWith('done/_lakestep/'))
        .map(async (key) => [key.replace(/[0-9a-f]{12}/, 'digest'), String(await getBytes(s.landing, key))]);
      expect(Object.fromEntries(await Promise.all(contents))).toEqual({
        'done/in/a b.csv': 'id\n1\n',
        'done/digest/in/a b.csv': 'id\n2\n',
      });
      expect(await s.list()).toEqual(['in/a b.csv loaded 1 1']);

      await unloadFiles(s.project, 'p', ['in/a b.csv']);
      expect([await s.backfill(), await s.table()]).toEqual([['in/a b.csv unloaded'], '']);
      expect(await s.backfill({ reload: true })).toEqual(['in/a b.csv loaded']);
      expect([await s.table('id, _source_file'), await s.keys(), s.complaints]).toEqual([
        '2,in/a b.csv',
        moved,
        [],
      ]);
    });
  });
}
