// The real CDK command line against MiniStack, which runs CloudFormation, EventBridge, SQS, Lambda and Step Functions.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as s3Api from '@aws-sdk/client-s3';
import { SFNClient, StartExecutionCommand } from '@aws-sdk/client-sfn';
import { CreateQueueCommand, ReceiveMessageCommand, SQSClient } from '@aws-sdk/client-sqs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort, startServer } from '../../support/servers.mjs';
import { ROOT, exec, pythonBin } from '../../support/tools.mjs';
import { lines } from '../../support/workspace.js';

const SHOP = join(ROOT, 'examples/shop');
const PATIENCE = { timeout: 180_000, interval: 500 };

async function startMiniStack(folder: string) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const aws = { AWS_ENDPOINT_URL: url, AWS_ENDPOINT_URL_S3: url, AWS_REGION: 'us-east-1', CDK_HOME: folder };
  for (const [name, value] of Object.entries(aws)) vi.stubEnv(name, value);
  // One loopback port and nothing else: no other listener, and no Docker daemon of this machine.
  const own = {
    BIND_HOST: '127.0.0.1',
    MINISTACK_HOST: '127.0.0.1',
    GATEWAY_PORT: String(port),
    IOT_MTLS_ENABLED: '0',
    SFTP_ENABLED: '0',
  };
  const env = {
    ...process.env,
    ...own,
    DOCKER_HOST: `unix://${folder}/none`,
    TMPDIR: folder,
    S3_DATA_DIR: folder,
  };
  return startServer(join(await pythonBin('ministack'), 'ministack'), [], port, { env });
}

test('cdk deploy gives running pipelines, and cdk destroy leaves the data and the notification of an existing bucket', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'deploy-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const server = await startMiniStack(folder);
  onTestFinished(() => server.stop());
  const [s3, sqs] = [new s3Api.S3Client({ forcePathStyle: true }), new SQSClient()];
  const Bucket = 'shop-landing';
  await s3.send(new s3Api.CreateBucketCommand({ Bucket }));
  const { QueueUrl } = await sqs.send(new CreateQueueCommand({ QueueName: 'theirs' }));
  const theirs = {
    Id: 'theirs',
    QueueArn: `arn:aws:sqs:us-east-1:${QueueUrl.split('/').at(-2)}:theirs`,
    Events: ['s3:ObjectCreated:*'],
  };
  await s3.send(
    new s3Api.PutBucketNotificationConfigurationCommand({
      Bucket,
      NotificationConfiguration: { QueueConfigurations: [theirs] },
    }),
  );
  const notifications = () => s3.send(new s3Api.GetBucketNotificationConfigurationCommand({ Bucket }));

  const [config, assembly, outputs] = ['lakestep.yaml', 'cdk.out', 'outputs.json'].map((name) =>
    join(folder, name),
  );
  const settings = `aws: { existing_buckets: [${Bucket}], batch_window_seconds: 1 }\n`;
  writeFileSync(config, readFileSync(join(SHOP, 'lakestep.yaml'), 'utf8') + settings);
  const cdk = (cwd: string, ...args: string[]) =>
    exec(join(ROOT, 'node_modules/.bin/cdk'), [...args, '--no-notices'], { cwd });
  await cdk(folder, 'bootstrap', `aws://${QueueUrl.split('/').at(-2)}/us-east-1`);
  await cdk(
    ROOT,
    'deploy',
    '-c',
    'env=prod',
    '-c',
    `config=${config}`,
    '-o',
    assembly,
    '-O',
    outputs,
    '--require-approval',
    'never',
  );
  const output = (name: string) =>
    Object.entries(JSON.parse(readFileSync(outputs, 'utf8'))['lakestep-shop-prod']).find(([key]) =>
      key.includes(name),
    )[1];
  expect(await notifications()).toMatchObject({
    QueueConfigurations: [theirs],
    EventBridgeConfiguration: {},
  });

  const Body = readFileSync(join(SHOP, 'data/landing/sales/2025-09-01.csv'));
  await s3.send(new s3Api.PutObjectCommand({ Bucket, Key: 'sales/good.csv', Body }));
  await s3.send(
    new s3Api.PutObjectCommand({ Bucket, Key: 'sales/bad.csv', Body: `${Body}9,someday,a,b,1,1\n` }),
  );
  const table = (name: string) =>
    vi.waitFor(
      () => lines(`s3://shop-lake/${name}`, { format: 'delta', sql: 'SELECT * FROM input ORDER BY ALL' }),
      PATIENCE,
    );
  const dead = new ReceiveMessageCommand({
    QueueUrl: output('salesDeadLetterQueue'),
    MessageAttributeNames: ['All'],
  });
  const letter = await vi.waitUntil(async () => (await sqs.send(dead)).Messages?.[0], PATIENCE);
  expect(letter.MessageAttributes.reason.StringValue).toMatch(/sales\/bad.csv line 9, column "date"/);
  const local = {
    schema: 'order_id BIGINT, date DATE, store STRING, product STRING, quantity INT, amount DECIMAL(10,2)',
  };
  const expected = (sql: string) => lines(join(SHOP, 'data/landing/sales/2025-09-01.csv'), { ...local, sql });
  const sales = await expected('SELECT * FROM input WHERE amount > 0 ORDER BY ALL');
  expect(await table('sales')).toEqual(sales);

  const input = JSON.stringify({ scheduledTime: '2025-09-02T03:00:00Z' });
  await new SFNClient().send(
    new StartExecutionCommand({ stateMachineArn: output('dailytotalsStateMachine'), input }),
  );
  expect(await table('totals')).toEqual(
    await expected(
      "SELECT date, sum(amount) AS total FROM input WHERE amount > 0 AND date = '2025-09-01' GROUP BY date",
    ),
  );

  await cdk(folder, 'destroy', '--app', assembly, '--force');
  await expect(sqs.send(dead)).rejects.toThrow();
  expect(await notifications()).toMatchObject({ QueueConfigurations: [theirs] });
  expect(await table('sales')).toEqual(sales);
});
