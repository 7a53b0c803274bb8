import { utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { sorted, workspace } from '../support/workspace.js';

const CONFIG = `project: p
connections: { here: { type: local, base_path: . } }
pipelines:
  - pipeline: files
    trigger: { upload: { connection: here, prefix: in/, suffix: .csv } }
    nodes:
      - name: n
        read: { schema: id INT }
        write: { connection: here, path: ids, catalog: { type: glue, database: d, table: ids } }
  - pipeline: latest
    trigger: { upload: { connection: here, prefix: in/ } }
    nodes: [{ name: n, read: {}, write: { connection: here, path: latest, mode: overwrite } }]
  - pipeline: days
    trigger: { schedule: { cron: 0 1 * * *, timezone: Asia/Tokyo } }
    params: { day: yesterday }
    nodes: [{ name: n, transform: { sql: SELECT $day AS day }, write: { connection: here, path: days } }]
`;

test('backfill loads the files that are not loaded yet, past a bad one', async () => {
  const home = workspace({
    'lakestep.yaml': CONFIG,
    'in/a.csv': 'id\n1\n',
    'in/b.csv': 'id\nx\n',
    'in/deep/c.csv': 'id\n3\n',
    'in/notes.txt': 'no',
  });
  const first = await home.cli('backfill', 'files');
  expect(first).toMatchObject({
    code: 1,
    stdout: '2 files loaded, 0 already loaded, 1 failed\n',
    stderr: expect.stringContaining('b.csv line 2'),
  });
  home.write('in/b.csv', 'id\n2\n');
  expect((await home.cli('backfill', 'files', '--dry-run')).stdout).toBe('in/b.csv\n');
  expect(await home.cli('backfill', 'files')).toMatchObject({
    code: 0,
    stdout: '1 file loaded, 2 already loaded, 0 failed\n',
  });
  expect(await sorted(home.path('ids'))).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
});

test("backfill runs a schedule's past days once each, and none that is still to come", async () => {
  const home = workspace({ 'lakestep.yaml': CONFIG });
  await home.cli('run', 'days', '--scheduled-time', '2025-09-01T16:00:00Z');
  expect((await home.cli('backfill', 'days', '--from', '2025-09-01', '--to', '2025-09-02')).stdout).toBe(
    '2025-08-31T16:00:00.000Z loaded\n2025-09-01T16:00:00.000Z already-loaded\n',
  );
  expect((await home.cli('backfill', 'days', '--from', '2999-01-01')).stdout).toContain('has not fired');
  expect((await home.cli('backfill', 'days', '--from', '2025-02-30')).code).toBe(2);
  expect(await sorted(home.path('days'))).toEqual([{ day: '2025-08-31' }, { day: '2025-09-01' }]);
});

test('backfill never overwrites newer rows with an older file', async () => {
  const home = workspace({ 'lakestep.yaml': CONFIG, 'in/a.csv': 'id\n2\n', 'in/b.csv': 'id\n1\n' });
  utimesSync(home.path('in/b.csv'), 1, 1);
  await home.cli('run', 'latest', '--upload', 'in/a.csv');
  expect(await home.cli('backfill', 'latest')).toMatchObject({
    stdout: '0 files loaded, 1 already loaded, 1 superseded, 0 failed\n',
    stderr: expect.stringContaining('in/b.csv is not loaded, since a newer file has taken its place'),
  });
  expect(await sorted(home.path('latest'))).toEqual([{ id: 2 }]);
});
