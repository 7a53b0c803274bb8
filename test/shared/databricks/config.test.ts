import { describe, expect, it } from 'vitest';
import { stagesOf } from '../../../shared/config/plan.js';
import { guardSparkQuery } from '../../../shared/databricks/spark-sql.js';
import { defineProject } from '../../../shared/index.js';

const connections = {
  lake: { type: 's3', bucket: 'lake' },
  spark: { type: 'databricks', host: 'http://127.0.0.1:9' },
};
const define = (...pipelines: object[]) =>
  defineProject({
    project: 'shop',
    connections,
    pipelines: pipelines.map((each, at) => ({ pipeline: `p${at}`, ...each })),
  });
const node = (name: string, engine: string, ...depends_on: string[]) => ({
  name,
  engine,
  depends_on,
  transform: { sql: 'SELECT 1 AS a' },
});

describe('stages', () => {
  const nodes = [
    node('a', 'embedded'),
    node('b', 'embedded', 'a'),
    node('c', 'databricks', 'b'),
    node('d', 'databricks', 'c'),
    node('e', 'embedded', 'd'),
    node('f', 'databricks', 'c', 'e'),
  ];

  it.each([
    [false, ['a', 'b <- a', 'c d <- b', 'e <- c', 'f <- c e']],
    [true, ['a b', 'c d <- a', 'e <- c', 'f <- c e']],
  ])('join neighbours on Databricks, but never around another engine (fused: %s)', async (fuse, expected) => {
    const stages = stagesOf((await define({ nodes, fuse })).plan.pipelines[0]);
    expect(
      stages.map((stage) => [stage.nodes.join(' '), stage.depends_on.join(' ')].filter(Boolean).join(' <- ')),
    ).toEqual(expected);
    expect(stages.filter((stage) => stage.waits).map((stage) => stage.name)).toEqual(['c', 'f']);
  });

  it('start anew for a read that follows a write, whose rows it must see', async () => {
    const table = { connection: 'lake', path: 't' };
    const nodes = [
      { ...node('a', 'databricks'), write: table },
      node('b', 'databricks', 'a'),
      { name: 'c', depends_on: ['b'], read: table },
      { name: 'd', depends_on: ['c'], read: table },
    ];
    const { plan } = await define({ engine: 'databricks', nodes });
    expect(stagesOf(plan.pipelines[0]).map((stage) => stage.nodes.join(' '))).toEqual(['a b', 'c d']);
  });
});

describe('validation', () => {
  const write = { connection: 'lake', path: 't' };

  it.each([
    [{ engine: 'databricks', transform: { sql: 'SELECT hash(1)' } }, /hash\(\) does not carry over to Spark/],
    [{ engine: 'databricks', transform: { sql: 'SELECT [1][1]' } }, /indexing/],
    [{ engine: 'databricks', read: { ...write, format: 'json' } }, /JSON needs a "schema"/],
    [
      { engine: 'databricks', read: write, write: { ...write, format: 'parquet' } },
      /cannot append plain files exactly once/,
    ],
    [
      { engine: 'databricks', read: write, write: { ...write, options: { 'delta.constraints.a': 'a > 0' } } },
      /would ignore the option "delta.constraints.a"/,
    ],
    [{ read: write, model_artifacts: [{ name: 'm' }, { name: 'm', path: 'a' }] }, /saves one version of "m"/],
    [{ transform: { dialect: 'spark', sql: 'SELECT 1' } }, /needs "engine: databricks"/],
    [
      { read: write, write: { table: 'a.b.c', catalog: { type: 'unity' } } },
      /a managed table needs "engine: databricks"/,
    ],
    [{ task: { notebook: '/a', job_id: 1 } }, /exactly one of/],
    [{ read: write, model_artifacts: [{ name: 'm' }] }, /needs "model_registry_path"/],
    [
      { read: { connection: 'spark', format: 'query', options: { query: 'DROP TABLE t' } } },
      /Only one SELECT/,
    ],
  ])('refuses %j', async (rest, message) => {
    await expect(define({ nodes: [{ name: 'n', ...rest }] })).rejects.toThrow(message);
  });

  it("keeps a node embedded, and says why, when only the pipeline's choice would move it", async () => {
    const { plan, warnings } = await define({
      engine: 'databricks',
      nodes: [{ name: 'n', transform: { sql: 'SELECT hash(1)' } }],
    });
    expect(plan.pipelines[0].nodes[0].engine).toBe('embedded');
    expect(warnings).toEqual([expect.stringContaining('stays on the embedded engine: hash()')]);
  });

  it('keeps a stream embedded that has an end, which Spark would read past', async () => {
    const read = { connection: 'lake', path: 's', format: 'delta_stream', options: { endingVersion: 3 } };
    const { warnings } = await define({
      engine: 'databricks',
      streaming: {},
      nodes: [{ name: 'n', read, write }],
    });
    expect(warnings).toEqual([expect.stringContaining('Spark would ignore the option "endingVersion"')]);
  });

  it('warns when both engines write one table on S3', async () => {
    const { warnings } = await define(
      ...['embedded', 'databricks'].map((engine) => ({ nodes: [{ ...node('n', engine), write }] })),
    );
    expect(warnings).toEqual([
      expect.stringContaining(
        's3://lake/t is written by the embedded engine (p0.n) and by Databricks (p1.n)',
      ),
    ]);
  });

  it('warns that after_load makes the embedded engine write a table on S3 too', async () => {
    const trigger = { upload: { connection: 'lake', prefix: 'in/', after_load: { delete: true } } };
    const { warnings } = await define({
      trigger,
      nodes: [{ name: 'n', engine: 'databricks', read: {}, write }],
    });
    expect(warnings).toEqual([
      expect.stringContaining('embedded engine ("after_load" of p0) and by Databricks'),
    ]);
  });
});

describe('the guard for Spark SQL', () => {
  it('takes one query, with its comments gone and its parameters marked', () => {
    const query = guardSparkQuery(
      String.raw`SELECT 'it\'s; $not', ${'`a;b`'}, update FROM t /* x; */ WHERE d = $day; -- end`,
    );
    expect(query).toMatchObject({
      sql: String.raw`(SELECT 'it\'s; $not', ${'`a;b`'}, update FROM t   WHERE d = :day)`,
      params: ['day'],
    });
  });

  it.each([
    'SELECT 1; DROP TABLE t',
    'WITH a AS (SELECT 1) INSERT INTO t SELECT * FROM a',
    'FROM t INSERT OVERWRITE TABLE u SELECT *',
    'WITH a AS (SELECT 1) UPDATE t SET x = 1',
    'SELECT 1) UNION (SELECT 2',
    "SELECT 'open",
    'SELECT 0x44524f50',
    'VACUUM t',
    '',
  ])('refuses %s', (sql) => {
    expect(() => guardSparkQuery(sql)).toThrow(expect.objectContaining({ code: 'SQL_REFUSED' }));
  });
});
