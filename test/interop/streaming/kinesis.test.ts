import { CreateStreamCommand, KinesisClient, PutRecordsCommand } from '@aws-sdk/client-kinesis';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startMoto } from '../../support/servers.mjs';
import { OUT, streamProject } from '../../support/streams.js';
import { MESSAGES, expectExactlyOnce, killedProject } from './kills.js';

let moto, client;
beforeAll(async () => {
  moto = await startMoto();
  client = new KinesisClient({ ...moto.client, requestHandler: new NodeHttpHandler() });
});
afterAll(() => moto?.stop());

async function put(StreamName, from, count) {
  for (let at = from; at < from + count; at += 500) {
    const Records = Array.from({ length: Math.min(500, from + count - at) }, (_, index) => ({
      PartitionKey: String(at + index),
      Data: Buffer.from(`{"id":${at + index}}`),
    }));
    await client.send(new PutRecordsCommand({ StreamName, Records }));
  }
}

function readOf(streamName, options = {}) {
  const { endpoint, region, credentials } = moto.client;
  const access = {
    endpoint,
    region,
    access_key_id: credentials.accessKeyId,
    secret_access_key: credentials.secretAccessKey,
  };
  return {
    format: 'kinesis',
    parse_json: true,
    json_schema: 'id BIGINT',
    options: { streamName, initialPosition: 'earliest', ...access, ...options },
  };
}

it('starts at the latest record by default, and names a stream that is missing', async () => {
  const { drain, table } = await streamProject({
    nodes: [{ name: 'e', read: readOf('late', { initialPosition: undefined }), write: OUT }],
  });
  await expect(drain()).rejects.toThrow(/Kinesis stream late cannot be read.*not found/);
  await client.send(new CreateStreamCommand({ StreamName: 'late', ShardCount: 1 }));
  await put('late', 0, 2);
  await drain();
  await put('late', 2, 1);
  await drain();
  expect(await table()).toEqual([
    {
      id: 2,
      partitionKey: '2',
      stream: 'late',
      shardId: 'shardId-000000000000',
      sequenceNumber: '3',
      approximateArrivalTimestamp: expect.stringMatching(/Z$/),
    },
  ]);
});

it('loads 100,000 records of 32 shards exactly once through 20 kills', async () => {
  // In moto, a put takes longer the more its shard holds.
  await client.send(new CreateStreamCommand({ StreamName: 'many', ShardCount: 32 }));
  await put('many', 0, MESSAGES);
  await expectExactlyOnce(await killedProject(readOf('many', { maxRecordsPerTrigger: 1500 })), 33);
});
