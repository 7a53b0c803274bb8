import { beforeAll, expect, it } from 'vitest';
import { withEngine } from '../../../shared/engine/engine.js';
import { guardQuery } from '../../../shared/sql/guard.js';
import { inputKeptBy } from '../../../shared/sql/keeps-rows.js';
import { open, putParquet } from '../../support/remote-lake.js';

beforeAll(async () => {
  for (const part of [1, 2]) await putParquet(`counted/part=${part}/a.parquet`, 'FROM range(10) t(k)');
});

// A fused stage never runs the filter by itself, so it cannot count the filter's rows. Isolated stages can.
it.each([
  { isolate: false, filtered: undefined },
  { isolate: true, filtered: 6 },
])('gives the rows in and out that are known, and no others: %j', async ({ isolate, filtered }) => {
  const steps = [
    'SELECT k, abs(k) AS a FROM input',
    'FROM input WHERE k > 3',
    'SELECT DISTINCT k % 3 AS r FROM input',
    'SELECT r + 1 AS s FROM input',
  ];
  const project = await open(undefined, [
    {
      name: 'n0',
      read: { connection: 'lake', path: 'counted', format: 'parquet', partition_filter: 'part = 1' },
    },
    ...steps.map((sql, at) => ({ name: `n${at + 1}`, depends_on: [`n${at}`], transform: { sql } })),
    { name: 'save', depends_on: ['n4'], write: { connection: 'lake', path: `counts_${isolate}` } },
  ]);
  const { nodes } = await project.run('p', { isolate });
  expect(nodes.map(({ node, rowsIn, rows }) => ({ node, rowsIn, rows }))).toEqual([
    { node: 'n0', rowsIn: 10, rows: 10 },
    { node: 'n1', rowsIn: 10, rows: 10 },
    { node: 'n2', rowsIn: 10, rows: filtered },
    { node: 'n3', rowsIn: filtered, rows: 3 },
    { node: 'n4', rowsIn: 3, rows: 3 },
    { node: 'save', rowsIn: 3, rows: 3 },
  ]);
  expect(nodes[0].read).toMatchObject({ files: 1, filesPruned: 1 });
});

it('takes no query that changes the number of rows for one that keeps it', () =>
  withEngine({}, async (engine) => {
    const inputs = new Map([['t', await engine.relation('SELECT 1 AS k')]]);
    for (const sql of [
      'SELECT sum(k) AS s, s AS again FROM t',
      'SELECT count(*), current_date FROM t',
      'SELECT * REPLACE (sum(k) AS k) FROM t',
      'SELECT k, unnest([1, 2]) FROM t',
      "SELECT k, regexp_split_to_table('a b', ' ') FROM t",
      'SELECT k FROM t GROUP BY ALL',
      'SELECT 1 FROM t GROUP BY ()',
      'SELECT k FROM t QUALIFY row_number() OVER () > 1',
      'FROM t USING SAMPLE 1',
      'FROM t TABLESAMPLE 1',
      'FROM t LIMIT 1',
      'FROM t, t u',
      'FROM t UNION ALL FROM t',
      'WITH t AS (FROM t WHERE false) FROM t',
    ])
      expect(inputKeptBy(await guardQuery(sql, ['t']), inputs), sql).toBeNull();
  }));
