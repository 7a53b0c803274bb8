import { join } from 'node:path';
import Database from 'libsql';
import { describe, expect, it } from 'vitest';
import { buildRelease } from '../release/checkout.mjs';
import { expectCloudUploadToStayLoaded } from '../release/open.js';
import { RELEASES } from '../release/shop.mjs';
import { ROOT } from '../support/tools.mjs';
import { node, sorted, workspace } from '../support/workspace.js';

const CONFIG = `
project: shop
connections:
  here: { type: local }
  db: { type: jdbc, url: 'jdbc:sqlite:a.db' }
pipelines:
  - pipeline: add
    trigger: { upload: { connection: here, prefix: in/ } }
    nodes:
      - { name: raw, read: { format: csv }, write: { connection: here, path: added, options: { delta.checkpointInterval: 3 } } }
  - pipeline: merge
    trigger: { upload: { connection: here, prefix: in/ } }
    nodes:
      - { name: raw, read: { format: csv }, write: { connection: here, path: merged, mode: upsert, keys: [k] } }
  - pipeline: daily
    trigger: { schedule: { cron: '0 6 * * *' } }
    params: { day: today }
    nodes:
      - { name: day, transform: { sql: 'SELECT day($day) AS id' }, write: { connection: here, path: days } }
  - pipeline: cursor
    nodes:
      - { name: raw, read: { connection: db, path: t, options: { cursor_column: id } }, write: { connection: here, path: rows } }
  - pipeline: stream
    streaming: { trigger: { type: available_now } }
    nodes:
      - name: raw
        read: { format: file_stream, connection: here, path: in, schema: 'id INT, k INT' }
        write: { connection: here, path: streamed }
`;

describe.each(RELEASES)('what %s stored', (release) => {
  it.each(['s3', 'gcs'])('loads no upload from %s again', (cloud) =>
    expectCloudUploadToStayLoaded(release, cloud),
  );

  it('keeps each load while its code and ours write in turns, and at once', async () => {
    const { root, write, path } = workspace({ 'lakestep.yaml': CONFIG });
    const versions = [await buildRelease(release), ROOT];
    async function run(version: string, ...args: string[]) {
      const { code, stderr } = await node([join(version, 'dist/cli.js'), ...args], {
        cwd: root,
        env: { LAKESTEP_LOG: 'warn' },
      });
      expect({ args, code, stderr: stderr.match(/.*(warn|error).*/i) }).toEqual({
        args,
        code: 0,
        stderr: null,
      });
    }
    const db = new Database(path('a.db'));
    db.exec('CREATE TABLE t (id INTEGER)');
    const ids = async (table: string) => (await sorted(path(table))).map(({ id }) => id);
    const all: number[] = [];
    for (const id of [1, 2, 3, 4, 5, 6]) {
      all.push(id);
      write(`in/${id}.csv`, `id,k\n${id},0\n`);
      db.exec(`INSERT INTO t VALUES (${id})`);
      const [first, second] = id % 2 ? versions : versions.toReversed();
      const work = [
        ['backfill', 'add'],
        ['backfill', 'merge'],
        ['backfill', 'daily', '--from', '2025-09-01', '--to', `2025-09-0${id}`],
      ];
      for (const args of work) {
        if (id > 4) await Promise.all([run(first, ...args), run(second, ...args)]);
        else for (const version of [first, second]) await run(version, ...args);
      }
      for (const pipeline of ['cursor', 'stream'])
        for (const version of [first, second]) await run(version, 'run', pipeline);
      for (const table of ['added', 'days', 'rows', 'streamed']) expect(await ids(table), table).toEqual(all);
      expect(await ids('merged')).toEqual([id]);
    }
    db.close();
  });
});
