import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { tableFromArrays } from 'apache-arrow';
import { expect, test } from 'vitest';
import { stageNeeds } from '../../../infra/permissions.js';
import { defineFileFormat, defineProject } from '../../../shared/index.js';
import { sorted, warnings, workspace } from '../../support/workspace.js';

const fixed = defineFileFormat({
  name: 'fixed',
  schema: 'id INT, name STRING',
  *readFile({ path }, { options: { width = 3 } }) {
    for (const line of readFileSync(path, 'utf8').trimEnd().split('\n')) {
      if (line === 'torn') throw new Error('a record is torn');
      yield line === 'arrow'
        ? tableFromArrays({ id: Int32Array.of(9), name: ['z'] })
        : [line.slice(0, width), line.slice(width)];
    }
  },
});

async function reading(read, files = {}, { node = {}, pipeline = {}, plugin = fixed } = {}) {
  const space = workspace(files);
  const nodes = [{ name: 'n', read, write: { connection: 'lake', path: 't' }, ...node }];
  const connections = { in: { type: 'local', base_path: 'in' }, lake: { type: 'local', base_path: 'lake' } };
  const project = await defineProject(
    {
      project: 'p',
      plugins: { fixed: plugin },
      connections,
      pipelines: [{ pipeline: 'p', nodes, ...pipeline }],
    },
    { root: space.root, log: warnings().log },
  );
  return { ...space, project, table: (name = 't') => sorted(space.path(`lake/${name}`)) };
}

test('decodes the files of a folder that the filter leaves, gzipped or not', async () => {
  const { project, table, path } = await reading(
    { format: 'fixed', connection: 'in', path: 'd', partition_filter: 'day > 1', options: { width: 2 } },
    { 'in/d/day=1/a': 'torn', 'in/d/day=2/a': '12ab\narrow', 'in/d/day=3/a.gz': gzipSync('34cd') },
  );
  expect((await project.run('p')).nodes[0].read).toMatchObject({ files: 2, filesPruned: 1 });
  expect(await table()).toEqual([
    { id: 9, name: 'z', day: 2 },
    { id: 12, name: 'ab', day: 2 },
    { id: 34, name: 'cd', day: 3 },
  ]);
  expect(
    await sorted(path('in/d/day=2/a'), 'ALL', {
      project,
      format: 'fixed',
      columns: ['id'],
      options: { width: 1 },
    }),
  ).toEqual([{ id: 1 }, { id: 9 }]);
  expect(stageNeeds(project.plan, project.plan.pipelines[0], ['n'])).toContainEqual({
    kind: 'read',
    at: expect.objectContaining({ connection: 'in', path: 'd' }),
  });
});

test('loads each upload once, fails a bad one alone, and quarantines a bad value', async () => {
  const files = { 'in/a': '101a', 'in/b': '102b\ntorn', 'in/c': '103c\nxxxd' };
  const { project, table, path } = await reading({ format: 'fixed', connection: 'in' }, files, {
    node: { expect: { on_fail: 'quarantine' } },
    pipeline: { trigger: { upload: { connection: 'in' } } },
  });
  const ingest = () =>
    project.ingest(
      'p',
      Object.keys(files).map((name) => path(name)),
    );
  const outcomes = await ingest();
  expect(outcomes.map(({ status }) => status)).toEqual(['loaded', 'failed', 'loaded']);
  expect(outcomes[1].error.message).toBe(`${path('in/b')} failed: a record is torn`);
  await ingest();
  expect(await table()).toEqual([
    { id: 101, name: 'a' },
    { id: 103, name: 'c' },
  ]);
  expect(await table('t_quarantine')).toMatchObject([{ source: path('in/c'), line: 2 }]);
});

test('is the file_format of a stream', async () => {
  const { project, table, write } = await reading(
    { format: 'file_stream', connection: 'in', path: 'd', options: { file_format: 'fixed', width: 1 } },
    { 'in/d/1': '1a' },
    { pipeline: { streaming: { trigger: 'available_now' } } },
  );
  await project.run('p');
  write('in/d/2', '2b');
  await project.run('p');
  expect(await table()).toEqual([
    { id: 1, name: 'a' },
    { id: 2, name: 'b' },
  ]);
});

test('says when a format has no connection, or a source has one', async () => {
  const loose = await reading({ format: 'fixed' });
  await expect(loose.project.run('p')).rejects.toThrow('its read needs a "connection"');
  const plugin = { name: 'fixed', schema: 'id INT', reader: () => ({ read: () => [[1]] }) };
  const source = await reading({ format: 'fixed', connection: 'in', path: 'd' }, {}, { plugin });
  await expect(source.project.run('p')).rejects.toThrow('cannot read from connection "in"');
});
