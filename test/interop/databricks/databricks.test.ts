import { GetPartitionsCommand, GetTableCommand, GlueClient } from '@aws-sdk/client-glue';
import { CreateSecretCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import pMap from 'p-map';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  adoptFiles,
  copy,
  defineProject,
  listModels,
  reloadFiles,
  restoreTable,
  schema,
  unloadFiles,
} from '../../../shared/index.js';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { newRun } from '../../../shared/pipeline/run/run.js';
import { executeRun } from '../../../shared/pipeline/stage/execute-run.js';
import { runStage } from '../../../shared/pipeline/stage/run-stage.js';
import { ingest } from '../../../shared/pipeline/triggers/ingest.js';
import { CredentialCache } from '../../../shared/secrets/credential-cache.js';
import { databricksStoreType } from '../../../shared/storage/workspace/connection.js';
import { runStack } from '../../support/aws/local-stack.js';
import { synth } from '../../support/aws/synth.js';
import { azureApp } from '../../support/azure-app.js';
import { startMoto } from '../../support/servers.mjs';
import { UPSERT, raw, shop } from '../../support/shop.js';
import { storeContract } from '../../support/store-contract.js';
import { ROOT } from '../../support/tools.mjs';
import { lines, rows, sorted, workspace } from '../../support/workspace.js';
import { FILE_CASES, REFUSED_FILES } from './files.js';
import { FILES, ORDERS_SCHEMA, PARAMS, QUERIES } from './queries.js';
import { TOKEN, startWorkspace } from './stand-in.js';

let databricks, moto;
beforeAll(async () => {
  await Promise.all([
    startWorkspace().then((started) => (databricks = started)),
    startMoto().then((started) => (moto = started)),
  ]);
  await databricks.mount(moto.url);
  await new S3Client({ ...moto.client, forcePathStyle: true }).send(
    new CreateBucketCommand({ Bucket: 'lake' }),
  );
});
afterAll(() => Promise.all([databricks?.stop(), moto?.stop()]));

const at = (path: string, rest = {}) => ({ connection: 'here', path, ...rest });

async function project(
  pipelines: object[],
  { files = FILES, connection = {}, ...rest }: Record<string, object> = {},
) {
  const space = workspace(files);
  const connections = {
    here: { type: 'local' },
    spark: { ...databricks.connection, ...connection },
    ...rest.connections,
  };
  const config = {
    project: `p${randomUUID().slice(0, 8)}`,
    model_registry_path: 'models',
    connections,
    pipelines,
  };
  space.write('lakestep.yaml', JSON.stringify(config).replaceAll('${', '$$${'));
  const defined = await defineProject(config, { root: space.root, variables: { x: '${x}' } });
  const runs = async () => (await databricks.seen()).runs.filter(({ name }) => name.includes(config.project));
  return { ...space, ...defined, project: defined, runs };
}

async function contents(path: string) {
  return {
    columns: (await schema(path)).map(({ name, type }) => `${name} ${type}`),
    rows: (await lines(path)).sort(),
  };
}

/** A project of one pipeline with a node for each case, which has a folder of its own and writes to `out` there. */
async function fileProject(engine: string, cases: object) {
  const nodes = Object.entries(cases).map(
    ([name, { read, sql, write = { format: 'parquet', mode: 'overwrite' } }]) => ({
      name,
      read: read && { ...read, ...at(`${name}/${read.path ?? 'in'}`) },
      transform: sql && { sql },
      write: at(`${name}/out`, write),
    }),
  );
  const p = await project([{ pipeline: 'files', engine, nodes }]);
  for (const [name, { files = {}, made = {}, partitionBy }] of Object.entries(cases)) {
    for (const [path, content] of Object.entries(files)) p.write(`${name}/${path}`, content);
    for (const [path, sql] of Object.entries(made))
      await copy(p.path('customers.csv'), p.path(`${name}/${path}`), { sql, partitionBy });
  }
  return p;
}

it('reads and writes files as the embedded engine does', async () => {
  const [embedded, spark] = await pMap(['embedded', 'databricks'], async (engine) => {
    const p = await fileProject(engine, FILE_CASES);
    await p.run('files');
    return pMap(Object.keys(FILE_CASES), async (name) => [name, await contents(p.path(`${name}/out`))]);
  });
  expect(Object.fromEntries(spark)).toEqual(Object.fromEntries(embedded));
});

it('refuses what Spark would read or write otherwise, and leaves the target as it was', async () => {
  await pMap(Object.entries(REFUSED_FILES), async ([name, { message, ...own }]) => {
    const p = await fileProject('databricks', { [name]: own });
    const files = () => p.files().filter((file) => file.startsWith(name));
    const before = files();
    await expect(p.run('files'), name).rejects.toThrow(message);
    expect(files(), name).toEqual(before);
  });
});

it("gives Glue the columns and partitions of Spark's Parquet files", async () => {
  const catalog = { type: 'glue', database: 'shop', table: 'export', endpoint: moto.url };
  const write = {
    connection: 'lake',
    path: 'export',
    format: 'parquet',
    mode: 'overwrite',
    partition_by: ['p'],
    catalog,
  };
  const p = await project(
    [
      {
        pipeline: 'export',
        engine: 'databricks',
        nodes: [{ name: 'n', transform: { sql: "SELECT 1 AS a, 'x' AS p" }, write }],
      },
    ],
    { connections: { lake: { type: 's3', bucket: 'lake', endpoint: moto.url } } },
  );
  await p.run('export');
  const [glue, table] = [new GlueClient(moto.client), { DatabaseName: 'shop' }];
  expect((await glue.send(new GetTableCommand({ ...table, Name: 'export' }))).Table).toMatchObject({
    StorageDescriptor: { Columns: [{ Name: 'a', Type: 'int' }] },
    PartitionKeys: [{ Name: 'p', Type: 'string' }],
  });
  expect(await glue.send(new GetPartitionsCommand({ ...table, TableName: 'export' }))).toMatchObject({
    Partitions: [{ Values: ['x'] }],
  });
});

it('gives equal tables on both engines', async () => {
  // Most queries read and write Parquet, which Spark does several times faster than Delta.
  const sources = {
    orders: at('orders.parquet'),
    customers: at('customers.parquet'),
    delta_orders: at('orders', { format: 'delta' }),
    inferred: at('orders.csv'),
  };
  const pipeline = (engine: string) => ({
    pipeline: engine,
    engine,
    params: PARAMS,
    nodes: [
      ...Object.entries(sources).map(([name, read]) => ({ name, read })),
      ...Object.entries(QUERIES).map(([name, sql]) => ({
        name,
        depends_on: Object.keys(sources).filter((source) => new RegExp(`(FROM|JOIN) ${source}`).test(sql)),
        transform: { sql },
        write: at(
          `${engine}/${name}`,
          /names|inferred/.test(name) ? {} : { format: 'parquet', mode: 'overwrite' },
        ),
      })),
    ],
  });
  const p = await project([pipeline('embedded'), pipeline('databricks')]);
  for (const target of ['orders', 'orders.parquet'])
    await copy(p.path('orders.csv'), p.path(target), { schema: ORDERS_SCHEMA });
  await copy(p.path('customers.csv'), p.path('customers.parquet'));
  const [, { nodes }] = await Promise.all([p.run('embedded'), p.run('databricks')]);
  expect(nodes.filter((node) => !node.databricks)).toEqual([]);
  for (const name of Object.keys(QUERIES)) {
    const expected = await contents(p.path(`embedded/${name}`));
    expect.soft(expected, name).toHaveProperty('rows.0');
    expect.soft(await contents(p.path(`databricks/${name}`)), name).toEqual(expected);
  }
});

it('goes embedded, Spark, embedded from the command line, as one Databricks run', async () => {
  const nodes = [
    {
      name: 'totals',
      read: at('customers.csv'),
      transform: { sql: 'SELECT id, sum(id) AS total, NULL AS none FROM input GROUP BY id' },
    },
    { name: 'table', read: at('t', { format: 'delta' }) },
    {
      name: 'joined',
      engine: 'databricks',
      depends_on: ['totals', 'table'],
      transform: { sql: 'SELECT t.*, o."at" FROM totals t JOIN "table" o USING (id)' },
    },
    {
      name: 'spread',
      engine: 'databricks',
      depends_on: ['joined'],
      transform: {
        dialect: 'spark',
        sql: 'SELECT *, $n AS n FROM joined LATERAL VIEW explode(array(1, 2)) AS part WHERE id = 2',
      },
    },
    { name: 'save', depends_on: ['spread'], write: at('out'), model_artifacts: [{ name: 'spread' }] },
  ];
  const spark_conf = { 'fs.azure.account.key.shop.dfs.core.windows.net': '{{secrets/vault/shop-key}}' };
  const oauth = {
    token: undefined,
    client_id: 'client-id',
    client_secret: 'client-secret-value',
    spark_conf,
  };
  const p = await project([{ pipeline: 'mixed', params: { n: 7 }, nodes }], { connection: oauth });
  await copy(p.path('orders.csv'), p.path('t'), { schema: ORDERS_SCHEMA });
  expect(await p.cli('run', 'mixed')).toMatchObject({ code: 0, stderr: expect.stringContaining('/run/') });
  const row = { id: 2, total: 2, none: null, at: '2024-02-29T08:00:00.000001Z', n: 7 };
  expect(await sorted(p.path('out'))).toEqual([
    { ...row, part: 1 },
    { ...row, part: 2 },
  ]);
  expect(await listModels({ project: p.project })).toMatchObject([
    { inputs: [{ node: 'table', version: 0 }] },
  ]);

  const { requests, conf } = await databricks.seen(Object.keys(spark_conf)[0]);
  expect(conf).toBe('secret of vault/shop-key');
  expect(await p.runs()).toHaveLength(1);
  expect(JSON.stringify([requests, await p.runs()])).not.toMatch(
    new RegExp(`${TOKEN}|client-secret-value|secret of`),
  );
});

describe('embedded, Spark, embedded', () => {
  const nodes = [
    { name: 'first', transform: { sql: 'SELECT unnest([1, 2, 3]) AS n' } },
    {
      name: 'heavy',
      engine: 'databricks',
      depends_on: ['first'],
      transform: { sql: 'SELECT sum(n) / 4 AS n FROM first' },
    },
    { name: 'last', depends_on: ['heavy'], write: at('t') },
  ];

  it('runs from the Durable orchestrator, on its timers', async () => {
    const p = await project([{ pipeline: 'mixed', nodes }]);
    // The driver of the replay fires timers at once, so each poll waits here until Spark has ended.
    const untilEnded = async (step, work) => {
      if (step.after)
        await vi.waitFor(async () => expect((await p.runs())[0].code).toBeDefined(), {
          timeout: 120_000,
          interval: 500,
        });
      return work();
    };
    const { output, history } = await (await azureApp(p.project)).orchestrate('mixed', {}, untilEnded);
    expect(output).toMatchObject({ status: 'succeeded' });
    expect(JSON.stringify(history)).toContain('FireAt');
    expect(await rows(p.path('t'))).toEqual([{ n: 1.5 }]);
  });

  it("runs from the template's state machine and bundle", async () => {
    await new SecretsManagerClient(moto.client).send(
      new CreateSecretCommand({ Name: 'databricks', SecretString: TOKEN }),
    );
    const spark = {
      ...databricks.connection,
      token: { provider: 'aws_secrets_manager', name: 'databricks' },
    };
    const config = {
      project: 'mixed',
      state: { connection: 'here' },
      connections: { here: { type: 's3', bucket: 'mixed-lake' }, spark },
      pipelines: [{ pipeline: 'mixed', nodes }],
    };
    const assembly = await synth(workspace().write('lakestep.yaml', JSON.stringify(config)));
    onTestFinished(assembly.remove);
    const stack = await runStack(assembly, moto);
    onTestFinished(() => stack.stop());
    expect(await stack.execute('mixed', {})).toMatchObject({ status: 'SUCCEEDED' });
    expect(stack.gateway.denied).toEqual([]);
    const reader = await defineProject({
      project: 'a',
      connections: { lake: { type: 's3', bucket: 'mixed-lake', endpoint: moto.url } },
    });
    expect(await rows('lake:t', { project: reader })).toEqual([{ n: 1.5 }]);
  });
});

it('drains a Delta stream on Spark, each row once', async () => {
  const nodes = [
    {
      name: 'n',
      read: at('source', { format: 'delta_stream' }),
      transform: { sql: 'SELECT id FROM input WHERE id < 4' },
      write: at('t'),
    },
  ];
  const p = await project([{ pipeline: 'stream', engine: 'databricks', streaming: {}, nodes }]);
  for (const sql of ['FROM input WHERE id = 1', 'FROM input WHERE id > 1']) {
    await copy(p.path('customers.csv'), p.path('source'), { sql });
    await p.run('stream');
  }
  expect(await p.runs()).toHaveLength(2);
  expect(await sorted(p.path('t'))).toEqual([{ id: 1 }, { id: 2 }]);
});

it('has doctor print the grants that are missing', async () => {
  const writes = ['locked.a.t', 'spark_catalog.default.t'].map((table, name) => ({
    name: `n${name}`,
    transform: { sql: 'SELECT 1 AS a' },
    write: { connection: 'here', table, catalog: { type: 'unity' } },
  }));
  const { code, stdout } = await (await project([{ pipeline: 'p', nodes: writes }])).cli('doctor');
  expect(code).toBe(1);
  expect(stdout).toContain('GRANT USE CATALOG ON CATALOG `locked` TO `client-id`;');
  expect(stdout).toContain('GRANT EXTERNAL USE SCHEMA ON SCHEMA `spark_catalog`.`default` TO `client-id`;');
});

it('writes in every mode, under the txn that the embedded engine knows', async () => {
  const files = { 'in/day=01/a [1].csv': 'k,v,w\n1,a,x\n2,b,y\n', 'more.csv': 'k,v,day\n2,B,02\n3,c,02\n' };
  const upload = { trigger: { upload: { connection: 'here', prefix: 'in/', suffix: '.csv' } } };
  const step = (name: string, after: string | undefined, write: object, sql = 'FROM input') => ({
    name,
    ...(after ? { depends_on: [after] } : { read: at('more.csv') }),
    transform: { sql },
    write: at('t', write),
  });
  const load = (engine: string) => ({
    pipeline: 'load',
    engine,
    ...upload,
    nodes: [{ name: 'n', read: {}, write: at('t', { partition_by: ['day'] }) }],
  });
  const modes = [
    step('ignored', undefined, { mode: 'ignore' }),
    step('upserted', 'ignored', { mode: 'upsert', keys: ['k'] }),
    step(
      'replaced',
      'upserted',
      { mode: 'overwrite', replace_where: 'k >= $from' },
      "SELECT 4 AS k, 'd' AS v, '02' AS day",
    ),
  ];
  const p = await project(
    [load('databricks'), { pipeline: 'modes', engine: 'databricks', params: { from: 3 }, nodes: modes }],
    { files },
  );
  const [first] = await p.ingest('load', [p.path('in/day=01/a [1].csv')]);
  expect(first.error).toBeUndefined();
  expect(first).toMatchObject({ status: 'loaded', record: { nodes: [{ rows: 2 }] } });
  const embedded = await defineProject(
    { project: p.plan.project, connections: { here: { type: 'local' } }, pipelines: [load('embedded')] },
    { root: p.root },
  );
  expect(await embedded.ingest('load', [p.path('in/day=01/a [1].csv')])).toMatchObject([
    { status: 'already-loaded' },
  ]);

  const scheduledTime = new Date('2025-09-01T00:00:00Z');
  const skipped = async () =>
    (await p.run('modes', { scheduledTime })).nodes.map((node) => node.write?.skipped);
  expect([await skipped(), await skipped()]).toEqual([
    [true, false, false],
    [true, true, true],
  ]);
  expect(await sorted(p.path('t'))).toEqual([
    { k: 1, v: 'a', w: 'x', day: '01' },
    { k: 2, v: 'B', w: 'y', day: '02' },
    { k: 4, v: 'd', w: null, day: '02' },
  ]);
});

describe('the ledger', () => {
  /** One pipeline on each engine, over the same files and table. Only the embedded engine can stamp rows. */
  async function engines(write = {}, upload = {}) {
    const embedded = await shop({
      project: `p${randomUUID().slice(0, 8)}`,
      connections: { spark: databricks.connection },
      nodes: [raw({ ...write, add_metadata: true })],
      upload,
    });
    return { embedded, spark: await embedded.change({ nodes: [raw(write, { engine: 'databricks' })] }) };
  }
  const listed = async (s) => (await s.list()).map(({ key, status, rows }) => `${key} ${status} ${rows}`);

  it('lets neither engine load what the other has, through a rename, an unload and a restore', async () => {
    const { embedded, spark } = await engines();
    expect([await embedded.upload('a.csv', 'id 1'), await spark.deliver('a.csv')]).toEqual([
      'loaded',
      'already-loaded',
    ]);
    expect([await spark.upload('b.csv', 'id 2'), await embedded.deliver('b.csv')]).toEqual([
      'loaded',
      'already-loaded',
    ]);
    for (const engine of ['embedded', 'databricks']) {
      const renamed = await spark.change({ nodes: [raw({}, { name: 'renamed', engine })] });
      expect(await renamed.deliver('a.csv', 'b.csv'), engine).toBe('already-loaded,already-loaded');
      expect(await listed(renamed), engine).toEqual(['in/a.csv loaded 1', 'in/b.csv loaded null']);
    }

    await restoreTable(spark.lake(), { version: 0 });
    expect([await spark.backfill(), await spark.table()]).toEqual(['already-loaded,unloaded', '1']);
    expect(await listed(spark)).toEqual(['in/a.csv loaded 1', 'in/b.csv unloaded null']);
    expect(await spark.backfill({ reload: true })).toBe('already-loaded,loaded');
    for (const s of [spark, embedded])
      expect(await s.backfill({ reload: true })).toBe('already-loaded,already-loaded');
    expect(await spark.table()).toBe('1 2');

    await expect(reloadFiles(spark.project, 'p', ['in/b.csv'])).rejects.toMatchObject({
      code: 'ROWS_NOT_STAMPED',
    });
    expect(await reloadFiles(spark.project, 'p', ['in/a.csv'])).toMatchObject([
      { error: { message: expect.stringContaining('Spark cannot take its rows out') } },
    ]);

    // After a load by Spark, the embedded engine sets a txn id too, and Spark's reload must rise above it.
    await embedded.upload('c.csv', 'id 3');
    await unloadFiles(spark.project, 'p', ['in/c.csv']);
    expect([await spark.deliver('c.csv'), await spark.table()]).toEqual(['unloaded', '1 2']);
    expect(await reloadFiles(spark.project, 'p', ['in/c.csv'])).toMatchObject([{ status: 'loaded' }]);
    expect([await embedded.deliver('c.csv'), await spark.table()]).toEqual(['already-loaded', '1 2 3']);
    expect((await listed(spark)).at(-1)).toBe('in/c.csv loaded null');
  });

  it('is asked again when a stage starts, so a run that was planned before an unload writes nothing', async () => {
    const { embedded, spark } = await engines();
    embedded.put('a.csv', 'id 1');
    const runtime = runtimeOf(spark.project);
    const outcomes = await ingest(runtime, runtime.plan.pipelines[0], [{ key: 'in/a.csv' }], {
      async execute(run) {
        await embedded.deliver('a.csv');
        await unloadFiles(embedded.project, 'p', ['in/a.csv']);
        return executeRun(runtime, run);
      },
    });
    expect([outcomes, await spark.table()]).toEqual([[{ key: 'in/a.csv', status: 'unloaded' }], '']);
  });

  it('refuses a late upsert that Spark would write, or that is older than a load by Spark', async () => {
    const { embedded, spark } = await engines(UPSERT);
    embedded.put('mon.csv', 'id,v 1,mon 2,mon');
    await embedded.upload('tue.csv', 'id,v 1,tue');
    expect([await spark.deliver('mon.csv'), await spark.table()]).toEqual(['FILE_TOO_LATE', '1,tue']);
    embedded.put('wed.csv', 'id,v 1,wed');
    expect(await spark.upload('thu.csv', 'id,v 1,thu')).toBe('loaded');
    for (const s of [spark, embedded]) expect(await s.deliver('wed.csv')).toBe('FILE_TOO_LATE');

    // The order is known only through the file until the load is recorded, so after_load waits for that.
    const tidying = await spark.change({ upload: { after_load: { delete: true } } });
    await tidying.deliver('thu.csv');
    expect(spark.files('landing')).toEqual(['in/mon.csv', 'in/thu.csv', 'in/wed.csv']);
    await adoptFiles(spark.project, 'p');
    await tidying.deliver('thu.csv');
    expect(spark.files('landing')).toEqual(['in/mon.csv', 'in/wed.csv']);
    expect([await spark.deliver('wed.csv'), await spark.table()]).toEqual(['FILE_TOO_LATE', '1,thu']);
  });

  it("still knows Spark's load when after_load has taken the file away", async () => {
    const { spark } = await engines(UPSERT, {
      after_load: { move_to: { connection: 'landing', path: 'done' } },
    });
    spark.put('mon.csv', 'id,v 1,mon');
    expect(await spark.upload('tue.csv', 'id,v 1,tue')).toBe('loaded');
    expect([spark.files('landing/done/in'), spark.files('landing/in')]).toEqual([['tue.csv'], ['mon.csv']]);
    expect(await listed(spark)).toEqual(['in/mon.csv failed null', 'in/tue.csv loaded null']);
    expect(await spark.deliver('tue.csv', 'mon.csv')).toBe('already-loaded,FILE_TOO_LATE');
    expect(await spark.table()).toBe('1,tue');
  });
});

it("fails with Spark's own error and the run's page, and commits nothing", async () => {
  const cases = {
    lossy: [{ sql: 'SELECT 7.6 AS id' }, /Column "id": "7\.6" does not fit BIGINT/],
    unequal: [
      { sql: 'SELECT CAST(rate AS VARCHAR) AS name FROM input' },
      /does not carry over to Spark: the engines print floats/,
    ],
    three_valued: [
      { sql: 'SELECT id IN (SELECT customer FROM input) AS id FROM input' },
      /Spark gives false where DuckDB gives NULL/,
    ],
    reaching: [{ dialect: 'spark', sql: 'SELECT * FROM csv.`customers.csv`' }, /not one of its inputs/],
    unknown: [{ dialect: 'spark', sql: 'SELECT nope FROM input' }, /UNRESOLVED_COLUMN/],
  };
  const p = await project(
    Object.entries(cases).map(([pipeline, [transform]]) => ({
      pipeline,
      engine: 'databricks',
      nodes: [{ name: 'n', read: at('orders.csv'), transform, write: at('t') }],
    })),
  );
  await copy(p.path('customers.csv'), p.path('t'));
  await pMap(Object.entries(cases), async ([name, [, message]]) => {
    const error = await p.run(name).catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error.message).toContain(`See ${databricks.url}/run/`);
  });
  expect(await rows(p.path('t'))).toHaveLength(3);
});

it('stays embedded until the input, after pruning, passes the threshold', async () => {
  const files = { 'in/day=1/a.csv': 'n\n1\n', 'in/day=2/a.csv': `n\n${'2\n'.repeat(600)}` };
  const nodes = [
    {
      name: 'n',
      read: at('in', { format: 'csv', partition_filter: 'day <= $day' }),
      transform: { sql: 'SELECT count(*) AS n FROM input' },
      write: at('t'),
    },
  ];
  const p = await project([{ pipeline: 'count', engine: 'auto', params: { day: 2 }, nodes }], {
    files,
    connection: { auto_threshold: '1KB' },
  });
  expect((await p.cli('plan')).stdout).toContain(
    'engine auto for n: Databricks, since its input after pruning is 1.2 KB, over the threshold of 1 KB',
  );
  await p.run('count', { params: { day: '1' } });
  expect(await p.runs()).toHaveLength(0);
  await p.run('count');
  expect(await p.runs()).toHaveLength(1);
  expect(await sorted(p.path('t'))).toEqual([{ n: 1 }, { n: 601 }]);
});

describe("the user's own tasks", () => {
  const task = (value: object) => [
    { pipeline: 'own', params: { day: '2025-09-01' }, nodes: [{ name: 'n', task: value }] },
  ];

  it.each([
    [
      { notebook: '/Workspace/train' },
      { cluster_id: 'c1' },
      { existing_cluster_id: 'c1', notebook_task: { base_parameters: { day: 'on 2025-09-01' } } },
    ],
    [
      { notebook: '/Workspace/train' },
      { new_cluster: { spark_version: '17.3.x-scala2.13', num_workers: 2 } },
      { new_cluster: { num_workers: 2 } },
    ],
    [{ job_id: 7 }, {}, { run_job_task: { job_id: 7, job_parameters: { day: 'on 2025-09-01' } } }],
  ])('start %j once, however often the submit is repeated', async (own, connection, expected) => {
    const p = await project(task({ ...own, parameters: { day: 'on {{day}}' } }), { connection });
    const request = { run: newRun(p.plan.pipelines[0]), nodes: ['n'] };
    await runStage(runtimeOf(p.project), request);
    const { wait } = await runStage(runtimeOf(p.project), request);
    expect(await p.runs()).toMatchObject([{ task: expected }]);
    await vi.waitFor(
      async () => {
        expect(
          await runStage(runtimeOf(p.project), { ...request, phase: 'poll', token: wait?.token }),
        ).toMatchObject({
          nodes: [{ node: 'n' }],
        });
      },
      { timeout: 60_000 },
    );
  });

  it('give a Python file its parameters, each as one argument', async () => {
    const p = await project(
      task({ python_file: '/Workspace/own.py', parameters: { day: "it's {{day}}; $x" } }),
    );
    const code = 'import json, sys\nwith open(__file__ + ".json", "w") as out: json.dump(sys.argv[1:], out)';
    cpSync(p.write('own.py', code), databricks.path('Workspace/own.py'));
    await p.run('own');
    expect(JSON.parse(readFileSync(databricks.path('Workspace/own.py.json'), 'utf8'))).toEqual([
      "--day=it's 2025-09-01; $x",
    ]);
  });

  it('are cancelled by a timeout', async () => {
    const p = await project(task({ notebook: '/Workspace/never-ends' }), {
      connection: { timeout_minutes: 0 },
    });
    await expect(p.run('own')).rejects.toMatchObject({ code: 'DATABRICKS_TIMEOUT' });
    expect(await p.runs()).toMatchObject([{ code: 'USER_CANCELED' }]);
  });

  it('are cancelled by Ctrl-C', async () => {
    const p = await project(task({ notebook: '/Workspace/never-ends' }));
    const child = spawn(process.execPath, [join(ROOT, 'dist/cli.js'), 'run', 'own'], { cwd: p.root });
    await vi.waitFor(async () => expect(await p.runs()).toHaveLength(1), { timeout: 60_000 });
    child.kill('SIGINT');
    expect(await once(child, 'exit')).toEqual([130, null]);
    expect(await p.runs()).toMatchObject([{ code: 'USER_CANCELED' }]);
  });
});

describe('Unity Catalog', () => {
  it('registers an external table, annotates it with quoted text, and reads it by name', async () => {
    const catalog = {
      type: 'unity',
      comment: "it's \\ ${x}",
      column_comments: { 'a`b': 'odd' },
      tags: { team: "d'ata" },
      optimize: true,
      vacuum: true,
    };
    const sql = `SELECT 1 AS "a\`b", 1.50 AS price, {'Tags': ['x']} AS nested, DATE '2024-03-01' AS day`;
    const write = (create: boolean) => ({
      connection: 'lake',
      table: 'main.sales.orders',
      partition_by: ['day'],
      catalog: { ...catalog, create },
    });
    const p = await project(
      [
        ...[false, true].map((create) => ({
          pipeline: `write_${create}`,
          nodes: [{ name: 'n', transform: { sql }, write: write(create) }],
        })),
        {
          pipeline: 'read',
          nodes: [
            { name: 'n', read: { catalog: { type: 'unity', table: 'main.sales.orders' } }, write: at('t') },
          ],
        },
      ],
      { connections: { lake: { type: 's3', bucket: 'lake', endpoint: moto.url } } },
    );
    await expect(p.run('write_false')).rejects.toThrow(/has no catalog main.*create: true/);
    await p.run('write_true');
    await p.run('read');
    expect(await rows(p.path('t'))).toEqual([
      { 'a`b': 1, price: 1.5, nested: { Tags: ['x'] }, day: '2024-03-01' },
    ]);
    const { securables, statements } = await databricks.seen();
    expect(securables['main.sales.orders']).toMatchObject({
      table_type: 'EXTERNAL',
      storage_location: 's3://lake/main/sales/orders',
    });
    const table = '`main`.`sales`.`orders`';
    expect(statements.filter((text) => text.includes(table))).toEqual([
      String.raw`COMMENT ON TABLE ${table} IS 'it\'s \\ \u0024{x}'`,
      `ALTER TABLE ${table} ALTER COLUMN \`a\`\`b\` COMMENT 'odd'`,
      String.raw`ALTER TABLE ${table} SET TAGS ('team' = 'd\'ata')`,
      `OPTIMIZE ${table}`,
      `VACUUM ${table}`,
    ]);
  });

  it('leaves a managed table to Databricks, and queries it through a warehouse in chunks', async () => {
    const table = 'spark_catalog.default.managed';
    const query = (text: string) => ({ connection: 'spark', format: 'query', options: { query: text } });
    const reads = {
      by_name: { catalog: { type: 'unity', table } },
      queried: query(
        `SELECT id, at, amount, array(note) AS notes FROM ${table} WHERE store <> $store -- all; five`,
      ),
      none: query(`SELECT id FROM ${table} WHERE false`),
      wrong: query('SELECT * FROM missing'),
    };
    const p = await project([
      {
        pipeline: 'fill',
        engine: 'databricks',
        nodes: [
          {
            name: 'n',
            read: at('orders.csv', { schema: ORDERS_SCHEMA }),
            write: { table, catalog: { type: 'unity' } },
          },
        ],
      },
      ...Object.entries(reads).map(([pipeline, read]) => ({
        pipeline,
        params: { store: "' OR false --" },
        nodes: [{ name: 'n', read, write: at(pipeline) }],
      })),
    ]);
    await p.run('fill');
    await expect(p.run('by_name')).rejects.toMatchObject({ code: 'MANAGED_TABLE' });
    await expect(p.run('wrong')).rejects.toThrow(/TABLE_OR_VIEW_NOT_FOUND/);
    for (const name of ['queried', 'none']) await p.run(name);
    const expected = await rows(p.path('orders.csv'), {
      schema: ORDERS_SCHEMA,
      sql: 'SELECT id, "at", amount, [note] AS notes FROM input',
    });
    expect(await sorted(p.path('queried'), 'id')).toEqual(expected);
    expect(await schema(p.path('none'))).toMatchObject([{ name: 'id', type: 'BIGINT' }]);
  });
});

for (const path_prefix of ['/Volumes/main/raw/files', 'dbfs:/tmp/lakestep']) {
  storeContract(path_prefix, () =>
    databricksStoreType.open(
      { ...databricks.connection, path_prefix },
      { root: '.', secrets: new CredentialCache({}) },
    ),
  );
}
