// A cursor stays true to its table and to its database.
import { copyFileSync } from 'node:fs';
import Database from 'libsql';
import { expect, it } from 'vitest';
import { copy, defineProject, restoreTable } from '../../../shared/index.js';
import { sorted, warnings, workspace } from '../../support/workspace.js';

const UPSERT = { mode: 'upsert', keys: ['id'] };

/** A SQLite table of `id`, `at` and `v`, and runs of a pipeline whose config can differ each time. */
function orders(values: string) {
  const space = workspace();
  const { messages, log } = warnings();
  function sql(statement: string, file = 'a.db') {
    const db = new Database(space.path(file));
    db.exec(statement);
    db.close();
  }
  sql(`CREATE TABLE orders (id INTEGER, at TIMESTAMP, v TEXT); INSERT INTO orders VALUES ${values}`);
  async function run({
    name = 'raw',
    path = 'orders',
    file = 'a.db',
    options = {},
    write = {},
    node = {},
  } = {}) {
    const read = { connection: 'db', path, options: { cursor_column: 'at', ...options } };
    const config = {
      project: 'shop',
      connections: { db: { type: 'jdbc', url: `jdbc:sqlite:${file}` }, lake: { type: 'local' } },
      pipelines: [
        {
          pipeline: 'p',
          nodes: [{ name, read, write: { connection: 'lake', path: 't', ...write }, ...node }],
        },
      ],
    };
    return (await (await defineProject(config, { root: space.root, log })).run('p')).nodes[0].rows;
  }
  const ids = async () => (await sorted(space.path('t'))).map(({ id }) => id).join(' ');
  return { ...space, sql, run, ids, warnings: messages };
}

const row = (id: number, day = id, v = "'x'", year = 2025) => `(${id}, '${year}-01-0${day} 10:00:00', ${v})`;

it('a renamed node takes its cursor along, and back again', async () => {
  const o = orders(row(1));
  for (const [at, name] of ['raw', 'orders', 'raw'].entries()) {
    await o.run({ name });
    o.sql(`INSERT INTO orders VALUES ${row(at + 2)}`);
  }
  expect([await o.ids(), o.warnings]).toEqual(['1 2 3', []]);
  await expect(o.run({ name: 'new', path: '(SELECT * FROM orders) o' })).rejects.toThrow(
    'set "cursor_name" to p/raw',
  );
});

it('another database is refused, and one that has only moved has a way on (case 79)', async () => {
  const o = orders(row(2));
  await o.run();
  copyFileSync(o.path('a.db'), o.path('b.db'));
  o.sql(`INSERT INTO orders VALUES ${row(3)}`, 'b.db');
  const error = await o.run({ file: 'b.db' }).catch((thrown) => thrown);
  expect([error.code, await o.ids()]).toEqual(['CURSOR_MISMATCH', '2']);
  const options = { cursor_moved_from: /"cursor_moved_from" to ([\w-]+)/.exec(error.message)[1] };
  expect([await o.run({ file: 'b.db', options }), await o.run({ file: 'b.db' })]).toEqual([1, 0]);
  copyFileSync(o.path('a.db'), o.path('c.db'));
  await expect(o.run({ file: 'c.db', options })).rejects.toMatchObject({ code: 'CURSOR_MISMATCH' });
});

it('a cursor in the future gives a warning, whose advice works (case 80)', async () => {
  const o = orders(`${row(1)}, ${row(2, 2, "'x'", 2205)}`);
  await o.run({ write: UPSERT });
  o.sql(`UPDATE orders SET at = '2025-01-02 10:00:00' WHERE id = 2; INSERT INTO orders VALUES ${row(3)}`);
  await o.run({ write: UPSERT });
  expect(o.warnings.splice(0)).toEqual(
    Array(2).fill(
      expect.stringMatching(/2205-01-02 10:00:00, which is in the future.*"cursor_name".*"cursor_start"/),
    ),
  );
  await o.run({ write: UPSERT, options: { cursor_name: 'second', cursor_start: '2025-01-02' } });
  expect([await o.ids(), o.warnings]).toEqual(['1 2 3', []]);
});

it('an overwrite of the table stops the cursor, until it is started anew (case 81)', async () => {
  const o = orders(row(1));
  await o.run();
  o.sql(`INSERT INTO orders VALUES ${row(2)}`);
  await copy(`jdbc:sqlite:${o.path('a.db')}`, o.path('t'), {
    options: { dbtable: 'orders' },
    mode: 'overwrite',
  });
  o.sql(`INSERT INTO orders VALUES ${row(3)}`);
  await expect(o.run()).rejects.toMatchObject({ code: 'CURSOR_MISMATCH' });
  const options = { cursor_name: 'second', cursor_start: '2025-01-03' };
  expect([await o.run({ options }), await o.run({ options }), await o.ids()]).toEqual([1, 0, '1 2 3']);
});

it('a bad row inside the lag is quarantined once (case 82)', async () => {
  const o = orders(`${row(1)}, ${row(2, 2, 'NULL')}`);
  const config = {
    write: UPSERT,
    options: { lag: '5 days' },
    node: { expect: { not_null: ['v'], on_fail: 'quarantine' } },
  };
  await o.run(config);
  await o.run(config);
  o.sql(`INSERT INTO orders VALUES ${row(3, 3, 'NULL')}`);
  await o.run(config);
  expect((await sorted(o.path('t_quarantine'), 'row')).map(({ row }) => JSON.parse(row).id)).toEqual([2, 3]);
});

it("an upsert loads a later row with the cursor's own value, and an append warns of it (case 83)", async () => {
  const [merged, appended] = [orders(row(1)), orders(row(1))];
  for (const [o, write] of [
    [merged, UPSERT],
    [appended, {}],
  ]) {
    expect([await o.run({ write }), await o.run({ write })]).toEqual([1, 0]);
    o.sql(`INSERT INTO orders VALUES ${row(2, 1)}`);
    await o.run({ write });
    expect(await o.run({ write })).toBe(0);
  }
  expect([await merged.ids(), merged.warnings]).toEqual(['1 2', []]);
  expect([await appended.ids(), appended.warnings]).toEqual([
    '1',
    [expect.stringContaining('1 row with at = 2025-01-01 10:00:00 came after')],
  ]);
});

it('a cursor on a plugin is a config error (case 84)', async () => {
  const plugins = { api: { name: 'api', schema: 'id INT', reader: () => ({ read: () => [{ id: 1 }] }) } };
  const config = { project: 'shop', plugins, connections: { lake: { type: 'local' } } };
  const read = { format: 'api', options: { cursorColumn: 'id' } };
  const pipelines = [
    { pipeline: 'p', nodes: [{ name: 'raw', read, write: { connection: 'lake', path: 't' } }] },
  ];
  await expect(defineProject({ ...config, pipelines })).rejects.toThrow('works only on a database');
  await expect(
    copy('x', workspace().path('t'), { ...read, project: await defineProject(config) }),
  ).rejects.toThrow('works only on a database');
});

it('a new cursor_name that would append the same rows again is refused, and its advice works', async () => {
  const o = orders(row(1));
  await o.run();
  await expect(o.run({ options: { cursor_name: 'mine' } })).rejects.toThrow('set "cursor_name" to p/raw');
  o.sql(`INSERT INTO orders VALUES ${row(2)}`);
  await o.run({ options: { cursor_name: 'p/raw' } });
  expect(await o.ids()).toBe('1 2');
});

it('a bad row that is read again after a restore is quarantined once', async () => {
  const o = orders(row(1));
  const node = { expect: { not_null: ['v'], on_fail: 'quarantine' } };
  await o.run({ node });
  o.sql(`INSERT INTO orders VALUES ${row(2, 2, 'NULL')}, ${row(3)}`);
  await o.run({ node });
  await restoreTable(o.path('t'), { version: 0 });
  await o.run({ node });
  expect([await o.ids(), (await sorted(o.path('t_quarantine'))).length]).toEqual(['1 3', 1]);
});
