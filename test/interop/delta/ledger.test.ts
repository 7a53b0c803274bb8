// The ledger beside other engines, and under many writers.
import { readdirSync, utimesSync } from 'node:fs';
import Database from 'libsql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  defineProject,
  listFiles,
  loadProject,
  setTableProperties,
  tableDetail,
  unloadFiles,
} from '../../../shared/index.js';
import { raw, shop } from '../../support/shop.js';
import { OUT, streamProject } from '../../support/streams.js';
import { ROOT } from '../../support/tools.mjs';
import { node, sorted, workspace } from '../../support/workspace.js';
import { startPeer } from './peer.js';

const at = (path: string) => `delta.\`${path}\``;

/** What each engine does to a table. */
const ENGINES = {
  spark: (ask) => ({
    ids: async (path) =>
      (await ask('sql', `SELECT id FROM ${at(path)} ORDER BY id`)).map(({ id }) => id).join(' '),
    optimize: (path) => ask('sql', `OPTIMIZE ${at(path)}`),
    async vacuum(path) {
      await ask('sql', 'SET spark.databricks.delta.retentionDurationCheck.enabled = false');
      await ask('sql', `VACUUM ${at(path)} RETAIN 0 HOURS`);
    },
    checkpoint: (path) => ask('checkpoint', path),
    restore: (path, to) =>
      ask(
        'sql',
        `RESTORE TABLE ${at(path)} TO ${typeof to === 'number' ? `VERSION AS OF ${to}` : `TIMESTAMP AS OF '${to}'`}`,
      ),
  }),
  delta_rs: (ask) => ({
    ids: async (path) =>
      (await ask('sql', path, 'SELECT id FROM t ORDER BY id')).map(({ id }) => id).join(' '),
    optimize: (path) => ask('compact', path),
    vacuum: (path) => ask('vacuum', path),
    async checkpoint(path) {
      await ask('call', path, 'create_checkpoint');
      await ask('call', path, 'cleanup_metadata');
    },
    restore: (path, to) => ask('call', path, 'restore', to),
  }),
};

/** Dates the commits a minute apart, from an hour ago, and gives a time just after one of them. */
function timeOf(path: string, version: number) {
  const start = Math.floor(Date.now() / 1000) - 3600;
  for (const name of readdirSync(`${path}/_delta_log`).filter((each) => /^\d+\.json$/.test(each)))
    utimesSync(`${path}/_delta_log/${name}`, start, start + 60 * parseInt(name));
  return new Date((start + 60 * version + 30) * 1000).toISOString().replace('.000Z', '+00:00');
}

describe.each(['spark', 'delta_rs'] as const)('%s', (name) => {
  let peer: Awaited<ReturnType<typeof startPeer>>;
  beforeAll(async () => void (peer = await startPeer(name)));
  afterAll(() => peer?.stop());
  const other = ENGINES[name]((...request) => peer.ask(...request));

  test('reads, optimizes, vacuums and checkpoints a table between our loads', async () => {
    const s = await shop({ upload: { on_change: 'replace' } });
    const ids = Array.from({ length: 20 }, (_, id) => id + 10);
    for (const id of ids) await s.upload(`${id}.csv`, `id ${id}`);
    await setTableProperties(s.lake(), {
      'delta.setTransactionRetentionDuration': 'interval 1 second',
      'delta.logRetentionDuration': 'interval 1 second',
    });
    for (const work of [other.optimize, other.vacuum, other.checkpoint]) {
      await work(s.lake());
      expect(await s.backfill()).toBe(ids.map(() => 'already-loaded').join());
      expect(await s.upload('10.csv', `id ${--ids[0]}`)).toBe('loaded');
      expect(await other.ids(s.lake())).toBe(ids.join(' '));
    }
    await unloadFiles(s.project, 'p', ['in/29.csv']);
    expect(await other.ids(s.lake())).toBe(ids.slice(0, -1).join(' '));
    expect(await tableDetail(s.lake())).toMatchObject({ minReaderVersion: 1, minWriterVersion: 2 });
    expect(s.warnings).toEqual([]);
  });

  test.each(['version', 'time'])('restores by %s, and the later files are unloaded', async (by) => {
    const s = await shop({ nodes: [raw({ add_metadata: true })] });
    for (const id of [1, 2, 3]) await s.upload(`${id}.csv`, `id ${id}`);
    await other.restore(s.lake(), by === 'time' ? timeOf(s.lake(), 0) : 0);
    await other.checkpoint(s.lake());
    expect(await s.backfill()).toBe('already-loaded,unloaded,unloaded');
    await s.upload('4.csv', 'id 4');
    expect(await s.backfill({ reload: true })).toBe('already-loaded,loaded,loaded,already-loaded');
    expect(await other.ids(s.lake())).toBe('1 2 3 4');

    // This undoes the first restore, so the first loads of 2 and 3 count again.
    await other.restore(s.lake(), 2);
    expect(await s.backfill({ reload: true })).toBe('already-loaded,already-loaded,already-loaded,loaded');
    await unloadFiles(s.project, 'p', ['in/2.csv']);
    expect(await other.ids(s.lake())).toBe('1 3 4');
  });

  test('restores a table, and its cursor goes back', async () => {
    const { root, path } = workspace();
    const db = new Database(path('a.db'));
    db.exec('CREATE TABLE t (id INTEGER)');
    const read = { connection: 'db', path: 't', options: { cursor_column: 'id' } };
    const project = await defineProject(
      {
        project: 'shop',
        connections: { db: { type: 'jdbc', url: 'jdbc:sqlite:a.db' }, lake: { type: 'local' } },
        pipelines: [{ pipeline: 'p', nodes: [{ name: 'raw', read, write: OUT }] }],
      },
      { root },
    );
    for (const id of [1, 2, 3]) {
      if (id === 3) await other.restore(path('out'), 0);
      db.exec(`INSERT INTO t VALUES (${id})`);
      await project.run('p');
    }
    db.close();
    await project.run('p');
    expect(await other.ids(path('out'))).toBe('1 2 3');
  });

  test('restores a table, and its stream writes the lost batch again', async () => {
    const read = { format: 'file_stream', connection: 'landing', path: 'in', schema: 'id INT' };
    const s = await streamProject({ nodes: [{ name: 'e', read, write: OUT }] });
    for (const id of [1, 2, 3]) {
      if (id === 3) await other.restore(s.path('lake/out'), 0);
      s.write(`landing/in/${id}.csv`, `id\n${id}\n`);
      await s.drain();
    }
    await s.drain();
    expect(await other.ids(s.path('lake/out'))).toBe('1 2 3');
    expect(s.warnings).toEqual([expect.stringContaining('They are written again')]);
  });
});

test('200 writers in 8 processes load each file once, though two get each, and none fails', async () => {
  const ids = Array.from({ length: 200 }, (_, id) => id);
  const { path, root } = workspace({
    ...Object.fromEntries(ids.map((id) => [`in/${id}.csv`, `id\n${id}\n`])),
    'lakestep.yaml': JSON.stringify({
      project: 'shop',
      connections: { lake: { type: 'local' } },
      pipelines: [
        { pipeline: 'p', trigger: { upload: { connection: 'lake', prefix: 'in/' } }, nodes: [raw()] },
      ],
    }),
  });
  // Writer n loads file n. Then it gets the event of a file that a writer in another process has.
  const script = `
    const project = await (await import(${JSON.stringify(`${ROOT}/dist/index.js`)})).loadProject('lakestep.yaml');
    const load = async (id) => (await project.ingest('p', ['in/' + (id % 200) + '.csv']))[0];
    const writer = async (id) => [await load(id), await load(id + 1)];
    const outcomes = await Promise.all(Array.from({ length: 25 }, (_, at) => writer(8 * at + Number(process.argv[1]))));
    console.log(outcomes.flat().map(({ status, error }) => error?.message ?? status).join('\\n'));`;
  const results = await Promise.all(
    ids
      .slice(0, 8)
      .map((id) =>
        node(['--input-type=module', '-e', script, String(id)], { cwd: root, env: { LAKESTEP_LOG: 'warn' } }),
      ),
  );
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual(Array(8).fill([0, '']));
  expect(results.flatMap(({ stdout }) => stdout.trim().split('\n')).sort()).toEqual([
    ...ids.map(() => 'already-loaded'),
    ...ids.map(() => 'loaded'),
  ]);
  expect((await sorted(path('t'))).map(({ id }) => id)).toEqual(ids);
  const files = await listFiles(await loadProject(path('lakestep.yaml')), 'p');
  expect(files.map(({ version }) => version).sort((a, b) => a - b)).toEqual(ids);
});
