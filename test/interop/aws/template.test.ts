import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { allows, statementsOf } from '../../support/aws/iam.js';
import { resolved, synth } from '../../support/aws/synth.js';
import { ROOT } from '../../support/tools.mjs';
import { workspace } from '../../support/workspace.js';

describe('the example in prod', () => {
  let stack;
  beforeAll(async () => void (stack = await synth(join(ROOT, 'examples/shop/lakestep.yaml'), 'prod')));
  afterAll(() => stack?.remove());

  test.each([
    ['sales/Stages/raw', ['read upload', 'read log']],
    ['sales/Stages/clean', []],
    ['sales/Stages/save', ['read log', 'read sales', 'write sales']],
    ['sales/Control', ['write records']],
    ['sales/Uploads/Load', ['read upload', 'read log']],
    ['daily_totals/Stages/totals', ['read log', 'read sales', 'write totals']],
  ])('%s may only %j, and use its staging', (path, expected) => {
    const statements = statementsOf(
      stack.template,
      stack.resources('AWS::Lambda::Function')[`Pipelines/${path}`],
    );
    const probes = {
      'read upload': 'shop-landing/sales/a.csv',
      'read other uploads': 'shop-landing/salesforce/a.csv',
      'write upload': 'shop-landing/sales/a.csv',
      'read log': 'shop-lake/sales/_delta_log/0.json',
      'read sales': 'shop-lake/sales/part.parquet',
      'write sales': 'shop-lake/sales/part.parquet',
      'write a neighbour': 'shop-lake/sales_old/part.parquet',
      'write totals': 'shop-lake/totals/part.parquet',
      'write records': 'shop-lake/_lakestep/runs/sales/1.json',
      'write other staging': 'shop-lake/_lakestep/staging/other/1',
    };
    const granted = Object.entries(probes).filter(([name, key]) =>
      allows(statements, name.startsWith('read') ? 's3:GetObject' : 's3:PutObject', `arn:aws:s3:::${key}`),
    );
    expect(granted.map(([name]) => name)).toEqual(expected);
  });

  test('buckets are encrypted and outlive the stack, and only staging expires', () => {
    const lake = stack.resources('AWS::S3::Bucket')['Buckets/shop-lake'];
    expect(lake).toMatchObject({
      DeletionPolicy: 'RetainExceptOnCreate',
      UpdateReplacePolicy: 'Retain',
      Properties: { BucketEncryption: {} },
    });
    expect(lake.Properties.LifecycleConfiguration.Rules.filter((rule) => rule.ExpirationInDays)).toEqual([
      { Prefix: '_lakestep/staging/', ExpirationInDays: 7, Status: 'Enabled' },
    ]);
  });

  test('uploads come in capped batches that may fail in part', () => {
    expect(Object.values(stack.resources('AWS::Lambda::EventSourceMapping'))).toMatchObject([
      {
        Properties: {
          BatchSize: 100,
          ScalingConfig: { MaximumConcurrency: 4 },
          FunctionResponseTypes: ['ReportBatchItemFailures'],
        },
      },
    ]);
  });
});

const config = (node: string, lake = '{ type: s3, bucket: lake }', rest = '') =>
  workspace({
    'lakestep.yaml': `project: p
state: { connection: lake }
connections: { lake: ${lake} }
${rest}
pipelines:
  - pipeline: p
    fuse: true
    params: { day: today }
    trigger: { schedule: { cron: 0 3 1 * MON, timezone: Europe/Paris } }
    nodes: [{ name: n, ${node} }]
`,
    '.env': 'KEY=hunter-two',
  }).path('lakestep.yaml');
const READ = 'read: { connection: lake, path: "in/{{day}}/a*.csv" }';

test('a fused pipeline is one function of the size that its nodes ask for, with no state machine', async () => {
  const { template, resources, remove } = await synth(
    config(`${READ}, resources: { memory_mb: 8192 }`, undefined, 'aws: { resources: { disk_mb: 600 } }'),
  );
  onTestFinished(remove);
  const [run, ...others] = Object.values(resources('AWS::Lambda::Function'));
  expect([others, resources('AWS::StepFunctions::StateMachine')]).toEqual([[], {}]);
  expect(run.Properties).toMatchObject({ MemorySize: 8192, EphemeralStorage: { Size: 600 }, Timeout: 900 });
  const may = (key: string) =>
    allows(statementsOf(template, run), 's3:GetObject', `arn:aws:s3:::lake/${key}`);
  expect(['in/2025-01-01/a1.csv', 'in/2025-01-01/b.csv', 'out/a.csv'].map(may)).toEqual([true, false, false]);
  const mayList = (prefix: string) =>
    allows(statementsOf(template, run), 's3:ListBucket', 'arn:aws:s3:::lake', prefix);
  expect(['in/2025-01-01/', 'in/', ''].map(mayList)).toEqual([true, false, false]);
  expect(
    resolved(Object.values(resources('AWS::Scheduler::Schedule')).map((each) => each.Properties)),
  ).toMatchObject([
    {
      ScheduleExpression: 'cron(0 3 1 * ? *)',
      ScheduleExpressionTimezone: 'Europe/Paris',
      Target: { Arn: `${run.id}.Arn` },
    },
    { ScheduleExpression: 'cron(0 3 ? * 2 *)' },
  ]);
});

const jdbc = (url: string) => `read: { format: jdbc, options: { url: "jdbc:${url}", dbtable: t } }`;
const keyed = (secret: string) =>
  `{ type: s3, bucket: lake, access_key_id: { provider: aws_ssm, name: id }, secret_access_key: ${secret} }`;

test.each([
  [/hold a secret.*connections.lake.secret_access_key/s, READ, keyed('hunter-two')],
  [/hold a secret/, READ, keyed('"${OTHER:-hunter-two}"')],
  [
    /hold a secret.*connections.lake.endpoint/s,
    READ,
    '{ type: s3, bucket: lake, endpoint: "https://me:${KEY}@example.com" }',
  ],
  [/from an environment variable/, READ, keyed('"${KEY}"')],
  [/from an environment variable/, READ, keyed('{ provider: env, name: KEY }')],
  [/hold a secret/, jdbc('postgresql://me:hunter-two@db/shop')],
  [/would go with the code|hold a secret/, jdbc('oracle:thin:me/hunter-two@//db:1521/shop')],
  [/from an environment variable/, jdbc('postgresql://me:${KEY}@db/shop')],
  [/does not have its SQLite file/, jdbc('sqlite:shop.db')],
  [/no DATABRICKS_\* variables/, 'task: { job_id: 1 }'],
  [/Connection "lake" is local storage/, READ, '{ type: local, base_path: data }'],
  [
    /"memory_mb" is 20000 for "n", but Lambda allows at most 10240/,
    `${READ}, resources: { memory_mb: 20000 }`,
  ],
  [/Give the read the "connection"/, 'read: { catalog: { type: glue, database: a, table: b } }'],
  [/"lakes", the bucket of no connection.*"lake"/, READ, undefined, 'aws: { existing_buckets: [lakes] }'],
])('synth refuses a config with %s', async (message, ...parts) => {
  const error = await synth(config(...parts)).catch((thrown) => thrown);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain('hunter-two');
});

test('cdk.json deploys the example, and asks for one of its environments', async () => {
  const { context } = JSON.parse(readFileSync(join(ROOT, 'cdk.json'), 'utf8'));
  await expect(synth(join(ROOT, context.fallbackConfig))).rejects.toThrow('-c env=NAME, one of: dev, prod');
});
