import { once } from 'node:events';
import { cpSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DuckDBInstance } from '@duckdb/node-api';
import { Field, Int32, Schema, Utf8, tableFromArrays } from 'apache-arrow';
import { describe, expect, onTestFinished, test } from 'vitest';
import { copy, defineDataSink, defineDataSource, defineProject, loadProject } from '../../../shared/index.js';
import { ROOT } from '../../support/tools.mjs';
import { lines, rows, sorted, warnings, workspace } from '../../support/workspace.js';

async function using(plugin, more = {}) {
  const { log } = warnings();
  const variables = { KEY: 'hunter-two' };
  const project = await defineProject(
    { project: 'p', plugins: { mine: plugin }, ...more },
    { log, variables, root: workspace().root },
  );
  return { project, format: 'mine' };
}
const yielding = (schema, items) =>
  defineDataSource({ name: 'mine', schema, reader: () => ({ read: () => items }) });

describe('a custom source', () => {
  test('mixes arrays, objects and Arrow tables', async () => {
    const schema = new Schema([new Field('id', new Int32()), new Field('name', new Utf8())]);
    const table = tableFromArrays({ name: ['c'], id: Float64Array.of(3) });
    expect(await sorted('x', 'id', await using(yielding(schema, [[1, 'a'], { id: 2 }, table])))).toEqual([
      { id: 1, name: 'a' },
      { id: 2, name: null },
      { id: 3, name: 'c' },
    ]);
  });

  test('keeps every JavaScript value exact', async () => {
    const schema = 'a BIGINT, b DECIMAL(30,2), c DATE, d TIMESTAMP, e BINARY, f MAP<STRING,ARRAY<DOUBLE>>';
    const row = [
      2n ** 63n - 1n,
      '12345678901234567890.12',
      new Date('2024-02-29'),
      new Date(1),
      Uint8Array.of(255),
      new Map([['k', [NaN, 1e300]]]),
    ];
    expect(await lines('x', await using(yielding(schema, [row])))).toEqual([
      '{"a":9223372036854775807,"b":12345678901234567890.12,"c":"2024-02-29","d":"1970-01-01T00:00:00.001Z","e":"/w==","f":{"k":["NaN",1e+300]}}',
    ]);
  });

  test.each([
    [[[1], [2.5]], 'Source mine row 2, column "id": "2.5" is not a valid BIGINT'],
    [[[2 ** 60]], 'use a bigint'],
    [[[1, 2]], 'a row has 2 values, but the schema has 1 column'],
    [[7], 'must yield batches or rows'],
    [[tableFromArrays({ id: Float64Array.of(2.5) })], '"2.5" does not fit BIGINT'],
    [[tableFromArrays({ other: Int32Array.of(1) })], 'without its column "id"'],
  ])('refuses bad items (%#)', async (items, message) => {
    await expect(rows('x', await using(yielding('id BIGINT', items)))).rejects.toThrow(message);
  });

  test('is offered filters and columns, and what it ignores is applied anyway', async () => {
    const seen = {};
    const source = defineDataSource({
      name: 'mine',
      schema: 'id INT, tag STRING, rest STRING',
      reader: ({ columns }) => ({
        pushFilters: (filters) => (Object.assign(seen, { filters, columns }), []),
        read: () => [1, 2, 3, 4].map((id) => ({ id, tag: 'a' })),
      }),
    });
    const where = 'ID > 1 AND id % 2 = 0';
    expect(await rows('x', { ...(await using(source)), where, columns: ['tag'] })).toHaveLength(2);
    expect(seen).toEqual({
      columns: ['id', 'tag'],
      filters: [{ type: 'GreaterThan', column: ['id'], value: { type: 'number', value: '1' } }],
    });
  });

  test('reads partitions some at a time, and may reuse its buffers', async () => {
    let [active, most] = [0, 0];
    const source = defineDataSource<number>({
      name: 'mine',
      schema: 'id INT',
      reader: () => ({
        partitions: () => [0, 1, 2, 3, 4],
        async *read(part) {
          most = Math.max(most, ++active);
          const id = new Int32Array(1);
          for (const at of [0, 1]) yield tableFromArrays({ id: id.fill(part * 2 + at) });
          await sleep(1);
          active--;
        },
      }),
    });
    const found = await sorted('x', 'id', { ...(await using(source)), options: { parallelism: 3 } });
    expect(found.map(({ id }) => id)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    expect(most).toBe(3);
  });

  test('stops all partitions after a failure, closes, and hides secrets', async () => {
    const events = [];
    const source = defineDataSource<number>({
      name: 'mine',
      schema: 'id INT',
      reader: ({ options }) => ({
        partitions: () => [0, 1],
        async *read(part) {
          try {
            for (; part === 0; await sleep(1)) yield [1];
            throw new Error(`bad key ${options.token}`);
          } finally {
            events.push(part);
          }
        },
        close: () => void events.push('closed'),
      }),
    });
    await expect(rows('x', { ...(await using(source)), options: { token: '${KEY}' } })).rejects.toThrow(
      'Source mine partition 1 failed: bad key ***',
    );
    expect(events).toEqual([1, 0, 'closed']);
  });

  test.each([
    [{ csv: yielding('a INT', []) }, 'is a built-in format'],
    [{ api: 'missing.ts' }, 'file missing.ts does not exist'],
  ])('is checked with the config (%#)', async (plugins, message) => {
    await expect(defineProject({ project: 'p', plugins })).rejects.toThrow(message);
  });
});

describe('a custom sink', () => {
  function recording(failAt = '') {
    const events = [];
    const note = (name) => (item) => {
      events.push(name === 'write' ? item.numRows : name);
      if (name === failAt) throw new Error('full');
    };
    const writer = ({ writeId, schema }) => (
      events.push(writeId, schema),
      { write: note('write'), commit: note('commit'), abort: note('abort') }
    );
    return { events, sink: defineDataSink({ name: 'mine', writer }) };
  }

  test('gets batches of the size asked for, under an id that a repeat keeps', async () => {
    const { events, sink } = recording();
    const nodes = [
      {
        name: 'n',
        transform: { sql: 'FROM range(5) t(id)' },
        write: { format: 'mine', options: { batchSize: 2 } },
      },
    ];
    const { project } = await using(sink, { pipelines: [{ pipeline: 'p', nodes }] });
    for (const time of [0, 0, 1]) await project.run('p', { scheduledTime: new Date(time) });
    expect(events.slice(1, 6)).toEqual(['id BIGINT', 2, 2, 1, 'commit']);
    expect([events[6] === events[0], events[12] === events[0]]).toEqual([true, false]);
  });

  test('is aborted after a failure, and refuses modes that it lacks', async () => {
    const { events, sink } = recording('write');
    const { project } = await using(sink);
    const file = workspace().write('a.csv', 'id\n1\n');
    await expect(copy(file, 'x', { project, to: 'mine' })).rejects.toThrow('Sink mine failed: full');
    expect(events.slice(2)).toEqual([1, 'abort']);
    await expect(copy(file, 'x', { project, to: 'mine', mode: 'overwrite' })).rejects.toThrow(
      'no mode overwrite',
    );
  });
});

describe('the examples', () => {
  function example(variables = {}) {
    const space = workspace({ 'data/.keep': '' });
    cpSync(join(ROOT, 'examples/plugins'), space.root, { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), space.path('node_modules'));
    return { space, project: loadProject(space.path('lakestep.yaml'), { variables, log: warnings().log }) };
  }

  test('a paged API', async () => {
    const asked = [];
    const server = createServer(({ url, headers }, response) => {
      const { page, status } = Object.fromEntries(new URL(url, 'http://127.0.0.1').searchParams);
      asked.push([page, status, headers.authorization]);
      response.end(
        JSON.stringify({
          pages: 3,
          items: [{ id: page, status, opened_at: '2025-01-01T00:00:00Z', tags: ['a'] }],
        }),
      );
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close().closeAllConnections());
    await once(server, 'listening');
    const { space, project } = example({
      API_URL: `http://127.0.0.1:${server.address().port}/`,
      API_TOKEN: 'swordfish',
    });
    const record = await (await project).run('tickets');
    expect(record.nodes[0].read).toMatchObject({ partitions: 3, filtersPushed: 1 });
    expect(asked.sort()).toEqual(['1', '2', '3'].map((page) => [page, 'open', 'Bearer swordfish']));
    expect((await sorted(space.path('data/lake/tickets'), 'id')).map(({ id }) => id)).toEqual([1, 2, 3]);
    expect(JSON.stringify((await project).plan)).not.toContain('swordfish');
  });

  test('a DuckDB file', async () => {
    const { space, project } = example();
    const database = await DuckDBInstance.create(space.path('data/shop.duckdb'));
    const connection = await database.connect();
    await connection.run(
      "CREATE TABLE orders AS SELECT id, 1.50 AS price, TIMESTAMP '2025-01-01 10:00:00.123456' AS placed FROM range(3) t(id)",
    );
    connection.closeSync();
    database.closeSync();
    await (await project).run('orders');
    expect(await lines(space.path('data/lake/orders'))).toEqual([
      '{"id":2,"price":1.50,"placed":"2025-01-01T10:00:00.123456"}',
    ]);
  });
});
