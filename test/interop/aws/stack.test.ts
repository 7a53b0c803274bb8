import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { GetPartitionsCommand, GetTableCommand, GlueClient } from '@aws-sdk/client-glue';
import {
  CreateBucketCommand,
  GetBucketNotificationConfigurationCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  PutBucketNotificationConfigurationCommand,
  PutObjectCommand,
} from '@aws-sdk/client-s3';
import { CreateSecretCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { CreateQueueCommand, SendMessageBatchCommand } from '@aws-sdk/client-sqs';
import { PutParameterCommand, SSMClient } from '@aws-sdk/client-ssm';
import fc from 'fast-check';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { allows, statementsOf } from '../../support/aws/iam.js';
import { runStack, uploadEvent } from '../../support/aws/local-stack.js';
import { synth } from '../../support/aws/synth.js';
import { startPostgres } from '../../support/databases.mjs';
import { startMoto } from '../../support/servers.mjs';
import { ROOT } from '../../support/tools.mjs';
import { lines, node, rows } from '../../support/workspace.js';

const CONFIG = join(ROOT, 'test/interop/aws/project/lakestep.yaml');
const SECRET = 'the-partners-secret';
let moto, assembly, stack;

const put = (Bucket: string, Key: string, Body: string | Uint8Array) =>
  stack.s3.send(new PutObjectCommand({ Bucket, Key, Body }));
const keys = async (Prefix: string, Bucket = 'depot-lake') =>
  ((await stack.s3.send(new ListObjectsV2Command({ Bucket, Prefix }))).Contents ?? []).map(({ Key }) => Key);
const table = (path: string) => lines(`s3://depot-lake/${path}`, { sql: 'SELECT * FROM input ORDER BY ALL' });
const commits = async (path: string) =>
  (await keys(`data/${path}/_delta_log/`)).filter((key) => key.endsWith('.json')).length;

async function announce(pipeline: string, names: string[], bucket = 'depot-landing', more = {}) {
  const QueueUrl = stack.queueUrl(`Pipelines/${pipeline}/Uploads/Queue`);
  for (let at = 0; at < names.length; at += 10) {
    const Entries = names
      .slice(at, at + 10)
      .map((key, id) => ({ Id: `m${id}`, MessageBody: JSON.stringify(uploadEvent(bucket, key)), ...more }));
    await stack.sqs.send(new SendMessageBatchCommand({ QueueUrl, Entries }));
  }
}

async function onLaptop(...args: string[]) {
  const { code, stderr } = await node([join(ROOT, 'dist/cli.js'), ...args, '-c', CONFIG, '-e', 'laptop']);
  expect(code, stderr).toBe(0);
}

async function lastRecord(pipeline: string) {
  const Key = (await keys(`data/_lakestep/runs/${pipeline}/`)).at(-1);
  return JSON.parse(
    await (await stack.s3.send(new GetObjectCommand({ Bucket: 'depot-lake', Key }))).Body.transformToString(),
  );
}

beforeAll(async () => {
  [moto, assembly] = await Promise.all([startMoto(), synth(CONFIG, 'cloud')]);
  for (const [name, value] of Object.entries(moto.env)) vi.stubEnv(name, value);
  stack = await runStack(assembly, moto);
  for (const Bucket of ['partner', 'depot-legacy']) await stack.s3.send(new CreateBucketCommand({ Bucket }));
  await put('partner', 'fees.csv', 'fee\n1\n');
  await new SSMClient(moto.client).send(
    new PutParameterCommand({ Name: '/depot/partner-id', Value: 'partner-id', Type: 'SecureString' }),
  );
  await new SecretsManagerClient(moto.client).send(
    new CreateSecretCommand({ Name: 'depot/partner', SecretString: JSON.stringify({ secret: SECRET }) }),
  );
});
afterEach(() => expect(stack.gateway.denied.splice(0)).toEqual([]));
afterAll(async () => {
  stack?.stop();
  assembly?.remove();
  await moto?.stop();
});

describe.each([
  { name: 'as it should go', day: '2025-09-01', next: '2025-09-02', first: 1, failing: false },
  {
    name: 'with each step failing once after its work',
    day: '2025-09-02',
    next: '2025-09-03',
    first: 5,
    failing: true,
  },
])('$name', ({ day, next, first, failing }) => {
  const failed = new Set<string>();
  beforeAll(() => {
    stack.hooks.afterTask = (execution: string, state: string) => {
      if (failing && failed.size < failed.add(`${execution} ${state}`).size)
        throw Object.assign(new Error('The answer was lost.'), { name: 'Lambda.ServiceException' });
    };
    return () => void (stack.hooks.afterTask = () => {});
  });

  test('an upload gives the table that lakestep run gives', async () => {
    const key = `orders/${day} a+b.csv`;
    const body = ['5.25', '100.00', '250.50', '-1.00'].map(
      (amount, at) => `${first + at},${day},${amount}\n`,
    );
    await put('depot-landing', key, `id,day,amount\n${body.join('')}`);
    await announce('orders', [key]);
    expect(await stack.poll('orders', 1)).toEqual({ received: 1, kept: [] });
    await onLaptop('run', 'orders', '--upload', `s3://depot-landing/${key}`);

    expect(await table('data/orders')).toEqual(await table('laptop/orders'));
    expect(await table('data/orders')).toHaveLength(failing ? 6 : 3);
    expect(await table('data/orders_quarantine')).toHaveLength(failing ? 2 : 1);
    const record = await lastRecord('orders');
    expect(record.nodes.map(({ node, rows }) => `${node} ${rows}`)).toEqual([
      'raw 4',
      'big 2',
      'small 2',
      'save 3',
    ]);
    expect(await keys('data/_lakestep/staging/')).toEqual([]);
    expect(failed.size).toBe(failing ? 6 : 0);
  });

  test('a schedule gives the tables that lakestep run gives, however often it fires', async () => {
    const time = `${next}T07:00:00Z`;
    for (let repeat = 0; repeat < 2; repeat++)
      expect(await stack.fire('totals', time)).toMatchObject({ status: 'SUCCEEDED' });
    await onLaptop('backfill', 'totals', '--from', next);
    for (const path of ['totals', 'export'])
      expect(await table(`data/${path}`)).toEqual(await table(`laptop/${path}`));
    expect((await table('data/totals')).at(-1)).toBe(
      `{"day":"${day}","total":712.50,"all_orders":${failing ? 6 : 3}}`,
    );
    expect(await table('data/totals')).toHaveLength(failing ? 2 : 1);
  });
});

test('Glue has the Delta table, and the Parquet table with its partitions', async () => {
  const glue = new GlueClient(moto.client);
  const get = async (Name: string) =>
    (await glue.send(new GetTableCommand({ DatabaseName: 'depot_cloud', Name }))).Table;
  const orders = await get('orders');
  expect(orders.Parameters['spark.sql.sources.provider']).toBe('delta');
  expect(orders.StorageDescriptor.Location).toBe('s3://depot-lake/data/orders/');
  expect(orders.StorageDescriptor.Columns.map(({ Name, Type }) => `${Name} ${Type}`)).toEqual([
    'id bigint',
    'day date',
    'amount decimal(10,2)',
    'size string',
  ]);
  expect((await get('export')).PartitionKeys).toEqual([{ Name: 'day', Type: 'date' }]);
  const { Partitions } = await glue.send(
    new GetPartitionsCommand({ DatabaseName: 'depot_cloud', TableName: 'export' }),
  );
  expect(Partitions.map(({ Values }) => Values)).toEqual([['2025-09-01'], ['2025-09-02']]);
});

test('no secret is in the template, a payload or a log, and metrics are in the logs', () => {
  const output = stack.output.join('');
  expect(JSON.stringify([assembly.template, stack.payloads]) + output).not.toContain(SECRET);
  const metrics = output.split('\n').filter((line) => line.startsWith('{"_aws"'));
  expect(JSON.parse(metrics[0])).toMatchObject({
    Project: 'depot',
    Environment: 'cloud',
    Pipeline: 'orders',
    Runs: 1,
    Failures: 0,
    RowsWritten: 3,
    RowsQuarantined: 1,
    BytesRead: 91,
  });
});

test('a failed run is recorded with its reason, and a fault that cannot pass is not retried', async () => {
  const before = stack.payloads.length;
  const upload = { key: 'orders/gone.csv', size: 9, etag: 'x', identity: 'gone' };
  expect(await stack.execute('orders', { uploads: [upload] })).toMatchObject({
    status: 'FAILED',
    error: 'OBJECT_NOT_FOUND',
  });
  expect(await lastRecord('orders')).toMatchObject({
    status: 'failed',
    nodes: [{ node: 'raw' }],
    error: { code: 'OBJECT_NOT_FOUND', context: { node: 'raw' } },
  });
  expect(stack.payloads.slice(before).flatMap((each) => each.step ?? [])).toEqual(['start', 'finish']);
});

test('200 uploads, delivered twice and shuffled to 8 concurrent handlers, give each row once', async () => {
  const names = Array.from({ length: 200 }, (_, id) => `clicks/${id}.csv`);
  for (const [id, key] of names.entries()) await put('depot-landing', key, `id,page\n${id},home\n`);
  const twice = [...names, ...names];
  await announce(
    'clicks',
    fc.sample(fc.shuffledSubarray(twice, { minLength: 400 }), { seed: 4, numRuns: 1 })[0],
  );
  async function drain(instance: number) {
    const { received, kept } = await stack.poll('clicks', 25, instance);
    return received === 0 ? [] : [...kept, ...(await drain(instance))];
  }
  let kept = (await Promise.all(Array.from({ length: 8 }, (_, instance) => drain(instance)))).flat();
  // A message that lost a race too often comes back after a pause, and then has no rival.
  for (; kept.length > 0; kept = await drain(0)) await stack.release('clicks', kept);
  expect(
    (await rows('s3://depot-lake/data/clicks', { sql: 'SELECT id FROM input ORDER BY id' })).map(
      ({ id }) => id,
    ),
  ).toEqual(names.map((_, id) => id));
  expect(await commits('clicks')).toBeLessThan(60);
  expect(await stack.deadLetters('clicks')).toEqual([]);
});

test.each([
  { pipeline: 'clicks', header: 'id,page', tail: ',home', where: 'in a state machine' },
  { pipeline: 'views', header: 'id', tail: '', where: 'in one function' },
])(
  'a bad file $where ends in the dead-letter queue, and its batch is loaded once',
  async ({ pipeline, header, tail }) => {
    const files = {
      a: `${header}\n1001${tail}\n`,
      bad: `${header}\nten${tail}\n`,
      b: `${header}\n1002${tail}\n`,
      other: 'colour\nred\n',
      c: `${header}\n1003${tail}\n`,
    };
    const names = Object.keys(files).map((name) => `${pipeline}/${name}.csv`);
    for (const [at, body] of Object.values(files).entries()) await put('depot-landing', names[at], body);
    await announce(pipeline, [...names, names[0]]);
    expect(await stack.poll(pipeline)).toEqual({ received: 6, kept: [] });

    const loaded = await rows(`s3://depot-lake/data/${pipeline}`, {
      sql: 'SELECT id FROM input WHERE id IS NULL OR id > 999 ORDER BY id',
    });
    expect(loaded).toEqual([{ id: 1001 }, { id: 1002 }, { id: 1003 }]);
    expect(await stack.deadLetters(pipeline)).toMatchObject([
      { key: `${pipeline}/bad.csv`, reason: expect.stringContaining('"ten"') },
      { key: `${pipeline}/other.csv`, reason: expect.stringMatching(/"(id|colour)"/) },
    ]);
  },
);

test('a pipeline that overwrites takes its uploads from a FIFO queue', async () => {
  await put('depot-legacy', 'stock/now.csv', 'item\nnew\n');
  await put('depot-legacy', 'stock/empty.csv', new Uint8Array());
  await announce('stock', ['stock/empty.csv', 'stock/now.csv'], 'depot-legacy', {
    MessageGroupId: 'uploads',
  });
  for (let at = 0; at < 2; at++) expect(await stack.poll('stock', 1)).toEqual({ received: 1, kept: [] });
  expect(await table('data/stock')).toEqual(['{"item":"new"}']);
  expect(await stack.deadLetters('stock')).toMatchObject([{ code: 'FILE_EMPTY' }]);
});

describe.each([
  { where: 'in a state machine', suffix: '', ender: 'Control' },
  { where: 'in one function', suffix: '_fused', ender: 'Uploads/Load' },
])('the ledger $where', ({ suffix, ender }) => {
  const [bills, prices, scans, copies] = ['bills', 'prices', 'scans', 'copies'].map((name) => name + suffix);
  const REJECTED_ID = `"row" ->> 'id'`;
  const values = async (path: string, columns: string) =>
    (await rows(`s3://depot-lake/data/${path}`, { sql: `SELECT ${columns} FROM input ORDER BY ALL` })).map(
      (row) => Object.values(row).join(),
    );
  const events = new Map<string, object>();
  async function upload(key: string, body: string) {
    const { ETag } = await put('depot-landing', key, body);
    events.set(key, uploadEvent('depot-landing', key, ETag.replaceAll('"', '')));
  }
  /** Delivers a file's latest event, and gives the reasons of the dead letters. */
  async function deliver(pipeline: string, key: string) {
    const MessageBody = JSON.stringify(events.get(key));
    await announce(pipeline, [key], undefined, {
      MessageBody,
      ...(pipeline === prices && { MessageGroupId: 'uploads' }),
    });
    expect(await stack.poll(pipeline, 1), String(stack.gateway.denied)).toEqual({ received: 1, kept: [] });
    return (await stack.deadLetters(pipeline)).map(({ reason }) => reason);
  }

  test('gives a second table the saved rows, replaces a file with its rejects, and deletes it', async () => {
    const key = `${bills}/a.csv`;
    await put('partner', 'gate.csv', 'state\nshut\n');
    await upload(key, 'id\n1\n2\n-1\n');
    expect(await deliver(bills, key)).toEqual([expect.stringContaining('shut')]);
    const first = await values(bills, 'id, token');
    expect([first.length, await keys(`${bills}/`, 'depot-landing')]).toEqual([2, [key]]);

    await put('partner', 'gate.csv', 'state\ntrue\n');
    expect(await deliver(bills, key)).toEqual([]);
    expect(await values(`${bills}_audit`, 'id, token')).toEqual(first);
    expect(await values(`${bills}_quarantine`, REJECTED_ID)).toEqual(['-1']);
    expect(await keys(`${bills}/`, 'depot-landing')).toEqual([]);

    await upload(key, 'id\n3\n-2\n');
    for (let repeat = 0; repeat < 2; repeat++) expect(await deliver(bills, key)).toEqual([]);
    for (const path of [bills, `${bills}_audit`]) expect(await values(path, 'id')).toEqual(['3']);
    expect(await values(`${bills}_quarantine`, REJECTED_ID)).toEqual(['-2']);
    expect(await keys(`${bills}/`, 'depot-landing')).toEqual([]);
  });

  test('keeps the newer values when a file comes late to an upsert', async () => {
    const [older, newer] = [`${prices}/z.csv`, `${prices}/a.csv`];
    await upload(older, 'id,v\n1,old\n2,old\n');
    // S3 gives whole seconds.
    await sleep(1000);
    await upload(newer, 'id,v\n1,new\n');
    for (const key of [newer, older]) expect(await deliver(prices, key)).toEqual([]);
    expect(await values(prices, 'id, v')).toEqual(['1,new', '2,old']);
  });

  test('moves a file when the last of two pipelines has it, whichever that is', async () => {
    const names = [`${scans}/new/1.csv`, `${scans}/new/2.csv`];
    for (const [at, order] of [
      [scans, copies],
      [copies, scans],
    ].entries()) {
      await upload(names[at], `id\n${at + 1}\n`);
      for (const [turn, pipeline] of order.entries()) {
        expect(await deliver(pipeline, names[at])).toEqual([]);
        expect(await keys(`${scans}/`, 'depot-landing')).toEqual(turn === 0 ? [names[at]] : []);
      }
    }
    expect(await keys(`data/done/${scans}/`)).toEqual(names.map((key) => `data/done/${key}`));
    expect(await keys(`data/_lakestep/done/${copies}/`)).toEqual([]);
    for (const pipeline of [scans, copies]) {
      expect(await deliver(pipeline, names[0])).toEqual([]);
      expect(await values(pipeline, 'id')).toEqual(['1', '2']);
    }
  });

  test('lets only the function that ends a run delete an upload, and only one that after_load covers', () => {
    const whoMay = (action: string, key: string) =>
      Object.entries(assembly.resources('AWS::Lambda::Function'))
        .filter(([, fn]) =>
          allows(statementsOf(assembly.template, fn), action, `arn:aws:s3:::depot-landing/${key}`),
        )
        .map(([path]) => path);
    const enders = (...pipelines: string[]) => pipelines.map((name) => `Pipelines/${name}/${ender}`);
    expect(whoMay('s3:DeleteObject', `${bills}/a.csv`)).toEqual(enders(bills));
    expect(whoMay('s3:DeleteObject', `${scans}/new/a.csv`)).toEqual(enders(scans, copies));
    expect(whoMay('s3:DeleteObject', `${scans}/kept/a.csv`)).toEqual([]);
    expect(whoMay('s3:DeleteObject', `${prices}/a.csv`)).toEqual([]);
    for (const key of [`${bills}/a.csv`, `${scans}/new/a.csv`])
      expect(whoMay('s3:PutObject', key)).toEqual([]);
  });
});

test('a fused schedule is one call, and its time is its identity', async () => {
  for (const hour of ['05', '05', '06']) await stack.fire('tick', `2025-09-01T${hour}:00:00Z`);
  expect(await table('data/ticks')).toEqual([
    '{"fired":"2025-09-01T05:00:00Z"}',
    '{"fired":"2025-09-01T06:00:00Z"}',
  ]);
});

test('a database read fans out over its partitions, and the next run goes on from its cursor', async () => {
  const database = await startPostgres();
  onTestFinished(() => database.stop());
  await new SecretsManagerClient(moto.client).send(
    new CreateSecretCommand({
      Name: 'depot/database',
      SecretString: JSON.stringify({ url: database.url, ...database.options }),
    }),
  );
  await database.run('CREATE TABLE people AS SELECT generate_series(1, 90) AS id');
  const before = stack.payloads.length;
  expect(await stack.execute('people', {})).toMatchObject({ status: 'SUCCEEDED' });
  expect(
    stack.payloads
      .slice(before)
      .flatMap((each) => each.part ?? [])
      .sort(),
  ).toEqual([0, 1, 2]);
  await database.run('INSERT INTO people SELECT generate_series(91, 100)');
  expect(await stack.execute('people', {})).toMatchObject({ status: 'SUCCEEDED' });
  expect(await table('data/people')).toEqual(Array.from({ length: 100 }, (_, at) => `{"id":${at + 1}}`));
});

test("a bucket's own notification survives a deploy, an update and a destroy", async () => {
  const Bucket = 'depot-legacy';
  await stack.sqs.send(new CreateQueueCommand({ QueueName: 'theirs' }));
  const own = {
    Id: 'theirs',
    QueueArn: 'arn:aws:sqs:us-east-1:123456789012:theirs',
    Events: ['s3:ObjectCreated:*'],
    Filter: { Key: { FilterRules: [{ Name: 'prefix', Value: 'a/' }] } },
  };
  await stack.s3.send(
    new PutBucketNotificationConfigurationCommand({
      Bucket,
      NotificationConfiguration: { QueueConfigurations: [own] },
    }),
  );
  const answers = [];
  const server = createServer(async (request, response) =>
    response.end(void answers.push(await json(request))),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const [{ id, Properties }] = Object.values(assembly.resources('Custom::LakestepBucketEvents'));
  const request = {
    ResponseURL: `http://127.0.0.1:${server.address().port}`,
    StackId: 's',
    RequestId: 'r',
    LogicalResourceId: id,
  };

  for (const RequestType of ['Create', 'Update', 'Delete']) {
    await stack.invoke('Buckets/Events', { ...request, RequestType, ResourceProperties: Properties });
    expect(answers.pop()).toMatchObject({
      Status: 'SUCCESS',
      LogicalResourceId: id,
      PhysicalResourceId: `${Bucket}-events`,
    });
    expect(await stack.s3.send(new GetBucketNotificationConfigurationCommand({ Bucket }))).toMatchObject({
      QueueConfigurations: [own],
    });
  }
  await stack.invoke('Buckets/Events', {
    ...request,
    RequestType: 'Create',
    ResourceProperties: { Bucket: 'partner' },
  });
  expect(answers.pop()).toMatchObject({
    Status: 'FAILED',
    Reason: expect.stringContaining('bucket partner'),
  });
  expect(stack.gateway.denied.splice(0)).toHaveLength(1);
});
