import { existsSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { defineProject } from '../../../shared/index.js';
import { rows, sorted, warnings, workspace } from '../../support/workspace.js';

const ORDERS = 'id,status,amount\n1,new,5\n2,odd,6\n,new,7\n4,paid,-1\n5,new,1\n5,paid,2\n6,,3\n';
const write = { connection: 'here', path: 'orders' };

async function setUp(nodes, files: Record<string, string> = { 'in/a.csv': ORDERS }) {
  const space = workspace(files);
  const { messages, log } = warnings();
  const open = (own) =>
    defineProject(
      {
        project: 'shop',
        connections: { here: { type: 'local', base_path: '.' } },
        pipelines: [
          { pipeline: 'p', trigger: { upload: { connection: 'here', prefix: 'in/' } }, nodes: own },
        ],
      },
      { root: space.root, log },
    );
  const project = await open(nodes);
  const load = (names = ['in/a.csv'], options = {}, using = project) =>
    using.ingest('p', names.map(space.path), options);
  const ids = async () => (await sorted(space.path('orders'), 'id')).map((row) => row.id);
  const held = () => sorted(space.path('orders_quarantine'), 'source, "row"');
  return { space, project, messages, load, ids, held, open };
}

const single = (checks) => [{ name: 'n', read: {}, expect: checks, write }];
const ALL = {
  not_null: ['id'],
  unique: ['id'],
  accepted_values: { status: ['new', 'paid'] },
  sql: 'amount > 0',
};

describe('expect', () => {
  test('fails with every broken check, and writes nothing', async () => {
    const { load, space } = await setUp(single(ALL));
    const [{ error }] = await load();
    expect(error.code).toBe('EXPECTATION_FAILED');
    for (const part of [
      'id is null in 1 row',
      'id is not unique in 2 rows',
      'status is not one of new, paid in 1 row, such as {"id":2,"status":"odd","amount":6}',
      'amount > 0 is not true in 1 row',
    ])
      expect(error.message).toContain(part);
    expect(existsSync(space.path('orders'))).toBe(false);
  });

  test('warns and keeps every row', async () => {
    const { load, ids, messages } = await setUp(single({ ...ALL, columns: ['tax'], on_fail: 'warn' }));
    await load();
    expect(await ids()).toHaveLength(7);
    expect(messages).toHaveLength(5);
  });

  test.each([
    [{ not_empty: true }, 'id\n', 'there are no rows'],
    [{ columns: ['tax'], on_fail: 'quarantine' }, ORDERS, 'column "tax" is missing'],
    [{ accepted_values: { id: [1.5, 'x'] } }, 'id\n2\n', 'id is not one of'],
    [{ sql: 'a > 0' }, 'id,a\n1,2\n2,\n', 'a > 0 is not true in 1 row'],
    [{ not_null: ['idd'] }, ORDERS, 'Did you mean "id"?'],
  ])('%j refuses the file', async (checks, content, message) => {
    const { load } = await setUp(single(checks), { 'in/a.csv': content });
    expect((await load())[0].error.message).toContain(message);
  });

  test.each([false, true])('quarantines with source, row and reason (isolate: %s)', async (isolate) => {
    const { load, ids, held, space } = await setUp([
      { name: 'raw', read: {} },
      { name: 'good', depends_on: ['raw'], expect: { ...ALL, on_fail: 'quarantine' } },
      { name: 'save', depends_on: ['good'], write },
    ]);
    await load(undefined, { isolate });
    expect((await load())[0].status).toBe('already-loaded');
    expect(await ids()).toEqual([1, 6]);
    const bad = await held();
    expect(bad).toHaveLength(5);
    expect(bad[0]).toMatchObject({
      source: space.path('in/a.csv'),
      row: '{"id":2,"status":"odd","amount":6}',
      reason: 'status is not one of new, paid',
      node: 'good',
    });
  });

  test('a batch shares one run, and each bad row names its own file', async () => {
    const files = { 'in/a.csv': 'id\n1\n-1\n', 'in/b.csv': 'id\n2\n-2\n' };
    const { load, ids, held, space } = await setUp(single({ sql: 'id > 0', on_fail: 'quarantine' }), files);
    const [a, b] = await load(Object.keys(files));
    expect(a.record.id).toBe(b.record.id);
    expect(await ids()).toEqual([1, 2]);
    expect((await held()).map(({ source, row }) => [source, row])).toEqual([
      [space.path('in/a.csv'), '{"id":-1}'],
      [space.path('in/b.csv'), '{"id":-2}'],
    ]);
  });

  test.each([
    ['the same checks', 'id > 0', [1, 2], 2],
    ['stricter checks', 'id > 1', [2], 3],
    ['looser checks', 'id > -9', [-2, -1, 1, 2], 0],
  ])(
    'after a crash between the two tables, a retry with %s accounts for each row once',
    async (_, sql, good, bad) => {
      const files = { 'in/a.csv': 'id\n1\n-1\n', 'in/b.csv': 'id\n2\n-2\n' };
      const checks = (condition) => single({ sql: condition, on_fail: 'quarantine' });
      const { load, ids, held, space, open } = await setUp(checks('id > 0'), {
        ...files,
        'orders/_delta_log': 'in the way',
      });
      expect((await load())[0].status).toBe('failed');
      expect(await held()).toHaveLength(1);
      rmSync(space.path('orders/_delta_log'));
      await load(Object.keys(files), {}, await open(checks(sql)));
      expect(await ids()).toEqual(good);
      expect(await held()).toHaveLength(bad);
    },
  );

  test('a repeated scheduled run leaves quarantine alone, whatever the source holds by then', async () => {
    const nodes = [
      { ...single({ sql: 'id > 0', on_fail: 'quarantine' })[0], read: { connection: 'here', path: 'in' } },
    ];
    const { project, space } = await setUp(nodes, { 'in/a.csv': 'id\n1\n-1\n' });
    const scheduledTime = new Date('2025-01-01');
    await project.run('p', { scheduledTime });
    space.write('in/b.csv', 'id\n-2\n');
    await project.run('p', { scheduledTime });
    expect(await rows(space.path('orders_quarantine'))).toHaveLength(1);
  });

  test('checks across rows keep uploads apart', async () => {
    for (const [checks, batchable] of [
      [{ unique: 'id' }, false],
      [{ not_empty: true }, false],
      [{ not_null: 'id' }, true],
    ])
      expect((await setUp(single(checks))).project.plan.pipelines[0].batchable).toBe(batchable);
  });

  test.each([
    [{}, 'give at least one of'],
    [{ not_nul: ['id'] }, 'Did you mean "not_null"?'],
    [{ sql: 'id > $low' }, 'parameter "low" is not declared'],
    [{ not_null: 'id', quarantine: { connection: 'here', path: 'q' } }, 'needs "on_fail: quarantine"'],
    [{ on_fail: 'quarantine', quarantine: write }, 'also the target of a write'],
  ])('%j is a config error', async (checks, message) => {
    await expect(setUp(single(checks))).rejects.toThrow(message);
  });
});
