import { readFileSync } from 'node:fs';
import { tableFromArrays } from 'apache-arrow';
import { describe, expect, it } from 'vitest';
import { copy } from '../../../shared/index.js';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { newRun } from '../../../shared/pipeline/run/run.js';
import { runStage } from '../../../shared/pipeline/stage/run-stage.js';
import { project, toLake } from '../../support/project.js';

const orders = { 'landing/orders.csv': 'id,kind,amount\n1,a,10\n2,b,20\n3,a,30\n' };
const readOrders = { name: 'orders', read: { connection: 'landing', path: 'orders.csv' } };
const optional = (rest = {}) => ({
  name: 'extra',
  read: { connection: 'landing', path: 'none.csv', optional: true, ...rest },
});

describe.each([false, true])('a pipeline (isolated: %s)', (isolate) => {
  it('runs a diamond of SQL steps, files and parameters', async () => {
    const nodes = [
      {
        name: 'joined',
        depends_on: ['totals', 'big'],
        transform: { sql_file: 'join.sql' },
        write: toLake('out/{{kind}}'),
      },
      {
        name: 'totals',
        depends_on: ['orders'],
        transform: {
          sql: 'SELECT kind, sum(amount) AS total, INTERVAL 1 DAY AS span FROM orders GROUP BY kind',
        },
      },
      {
        name: 'big',
        depends_on: ['orders'],
        transform: { steps: ['FROM orders WHERE amount > $least', 'FROM previous WHERE kind <> $kind'] },
      },
      readOrders,
    ];
    const files = {
      ...orders,
      'join.sql':
        "SELECT id, total, typeof(total) AS type, DATE '2024-01-01' + span AS next FROM big JOIN totals USING (kind);",
    };
    const p = await project(nodes, files, { params: { least: 0, kind: 'x' } });
    const record = await p.run({ isolate, params: { least: '15', kind: "' OR true --" } });
    const rest = { type: 'HUGEINT', next: '2024-01-02T00:00:00' };
    expect(await p.table("out/' OR true --")).toEqual([
      { id: 2, total: 20, ...rest },
      { id: 3, total: 40, ...rest },
    ]);
    expect(p.files('.lakestep')).toEqual([`runs/p/${record.id}.json`]);
  });

  it('gives every consumer of a transform the same rows', async () => {
    const writes = ['t', 'u'].map((name) => ({ name, depends_on: ['ids'], write: toLake(name) }));
    const p = await project([{ name: 'ids', transform: { sql: 'SELECT uuid() AS id' } }, ...writes]);
    await p.run({ isolate });
    expect(await p.table('t')).toEqual(await p.table('u'));
  });

  it('treats a missing optional source as empty, with a warning', async () => {
    const sql = 'SELECT o.id, e.note FROM orders o LEFT JOIN extra e ON e.id = o.id WHERE o.id = 1';
    const p = await project(
      [
        readOrders,
        optional(),
        { name: 'joined', depends_on: ['orders', 'extra'], transform: { sql }, write: toLake() },
        {
          name: 'counted',
          depends_on: ['extra'],
          transform: { sql: 'SELECT count(*) AS n FROM extra' },
          write: toLake('n'),
        },
        {
          name: 'copied',
          depends_on: ['extra'],
          transform: { sql: 'SELECT * FROM extra WHERE id > 0' },
          write: toLake('none'),
        },
      ],
      orders,
    );
    await p.run({ isolate });
    expect(await p.table()).toEqual([{ id: 1, note: null }]);
    expect(await p.table('n')).toEqual([{ n: 0 }]);
    expect(p.files('lake').filter((name) => name.startsWith('none'))).toEqual([]);
    expect(p.warnings[0]).toMatch(/none\.csv.*optional/);
  });
});

it('fails fast on a missing source, and records the failure', async () => {
  const p = await project([{ ...optional({ optional: false }), write: toLake() }]);
  await expect(p.run()).rejects.toMatchObject({
    code: 'SOURCE_NOT_FOUND',
    context: { pipeline: 'p', node: 'extra' },
  });
  const record = JSON.parse(readFileSync(p.path(`.lakestep/${p.files('.lakestep')[0]}`), 'utf8'));
  expect(record).toMatchObject({ version: 1, status: 'failed', error: { code: 'SOURCE_NOT_FOUND' } });
});

it('pins a table between stages without copying it, and can repeat any stage', async () => {
  const nodes = [
    { name: 'source', read: toLake('s', { format: 'delta' }) },
    { name: 'save', depends_on: ['source'], write: toLake() },
  ];
  const p = await project(nodes, { 'a.csv': 'id\n1\n' });
  const run = newRun(p.project.plan.pipelines[0]);
  for (const node of ['source', 'source', 'save', 'save']) {
    await copy(p.path('a.csv'), p.path('lake/s'));
    await runStage(runtimeOf(p.project), JSON.parse(JSON.stringify({ run, nodes: [node] })));
  }
  expect(p.files('.lakestep').filter((name) => !name.endsWith('.json'))).toEqual([]);
  expect(await p.table()).toEqual([{ id: 1 }]);
});

describe('a TypeScript transform', () => {
  it('is loaded from a file, and gets and gives Arrow batches', async () => {
    const code = `
      import { tableFromArrays } from 'apache-arrow';
      import { defineTransform } from 'lakestep';
      import { factor } from './factor.ts';
      export const scale = defineTransform(async function* (batches, { params }) {
        for await (const batch of batches) {
          const amounts: BigInt64Array = batch.getChild('amount')!.toArray();
          yield tableFromArrays({ amount: amounts.map((each) => each * factor), unit: [...amounts].map(() => params.unit) });
        }
      });`;
    const nodes = [
      {
        ...readOrders,
        transform: { steps: [{ function: 'scale.ts#scale' }, 'FROM previous LIMIT 2'] },
        write: toLake(),
      },
    ];
    const p = await project(
      nodes,
      { ...orders, 'scale.ts': code, 'factor.ts': 'export const factor: bigint = 100n;' },
      { params: { unit: 'cent' } },
    );
    await p.run();
    expect(await p.table()).toEqual([
      { amount: 1000, unit: 'cent' },
      { amount: 2000, unit: 'cent' },
    ]);
  });

  it('can stand in a typed config, and sees a missing input as null', async () => {
    const transform = { function: (_, { inputs }) => tableFromArrays({ missing: [inputs.extra === null] }) };
    const p = await project([optional(), { name: 'n', depends_on: ['extra'], transform, write: toLake() }]);
    await p.run();
    expect(await p.table()).toEqual([{ missing: true }]);
  });

  it('keeps every type when it passes batches on, and the columns when there are no rows', async () => {
    const sql = `SELECT 9007199254740993 AS i, 1.10 AS d, TIMESTAMPTZ '2024-03-01 09:15:00.000001Z' AS t,
      DATE '2024-03-01' AS day, {'a': [1, NULL]} AS s, MAP {'k': 'v'} AS m, 'x'::BLOB AS b`;
    const node = (name: string, steps: unknown[]) => ({ name, transform: { steps }, write: toLake(name) });
    const same = { function: (batches) => batches };
    const p = await project([
      node('t', [sql, same]),
      node('u', [sql]),
      node('e', [`${sql} WHERE false`, same, 'SELECT i FROM previous']),
    ]);
    await p.run();
    expect(await p.table('t')).toEqual(await p.table('u'));
    expect(await p.table('e')).toEqual([]);
  });

  it('commits nothing when it throws half-way', async () => {
    async function* failing(batches) {
      yield* batches;
      throw new Error('no exchange rate');
    }
    const p = await project([{ ...readOrders, transform: { function: failing }, write: toLake() }], orders);
    await expect(p.run()).rejects.toMatchObject({
      code: 'TRANSFORM_FAILED',
      message: expect.stringContaining('no exchange rate'),
    });
    expect(p.files().filter((name) => name.startsWith('lake/'))).toEqual([]);
  });
});
