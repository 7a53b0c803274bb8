// Against a stand-in that follows the Kinesis API where moto does not: a closed shard keeps its records,
// its last page has no iterator, sequence numbers have 56 digits, and a page may be empty before the end.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { feed, streamProject } from '../../support/streams.js';

const FIRST = 49_600n * 10n ** 51n;

async function kinesis(node = {}) {
  let shards = [];
  let count = 0;
  const operations = {
    ListShards({ NextToken = '0' }) {
      const at = Number(NextToken);
      const { ShardId, parents, closed } = shards[at];
      const SequenceNumberRange = {
        StartingSequenceNumber: '0',
        EndingSequenceNumber: closed ? '9'.repeat(56) : undefined,
      };
      return {
        Shards: [
          { ShardId, ParentShardId: parents[0], AdjacentParentShardId: parents[1], SequenceNumberRange },
        ],
        NextToken: shards[at + 1] && String(at + 1),
      };
    },
    GetShardIterator: ({ ShardId, ShardIteratorType: type, StartingSequenceNumber = 0 }) => ({
      ShardIterator: `${ShardId} ${BigInt(StartingSequenceNumber) + (type.startsWith('AFTER') ? 1n : 0n)} empty`,
    }),
    GetRecords({ ShardIterator, Limit }) {
      const [id, from, empty] = ShardIterator.split(' ');
      const shard = shards.find(({ ShardId }) => ShardId === id);
      const left = shard.records.filter(({ SequenceNumber }) => BigInt(SequenceNumber) >= BigInt(from));
      const Records = left.slice(0, empty ? 0 : Math.min(Limit, 2));
      const next = Records.length > 0 ? BigInt(Records.at(-1).SequenceNumber) + 1n : from;
      const more = left.length > Records.length;
      return {
        Records,
        MillisBehindLatest: more ? 1000 : 0,
        NextShardIterator: more || !shard.closed ? `${id} ${next}` : undefined,
      };
    },
  };
  const server = createServer(async (request, response) => {
    const answer = operations[request.headers['x-amz-target'].split('.')[1]](await json(request));
    response.setHeader('content-type', 'application/x-amz-json-1.1').end(JSON.stringify(answer));
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');

  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const options = {
    streamName: 's',
    endpoint,
    region: 'us-east-1',
    access_key_id: 'test-key-id',
    secret_access_key: 'test-secret-key',
    initialPosition: 'earliest',
    maxRecordsPerTrigger: 4,
  };
  const output = feed();
  const stream = await streamProject({
    nodes: [
      {
        name: 'e',
        read: { format: 'kinesis', options, parse_json: true, json_schema: 'id INT' },
        write: output.write,
        ...node,
      },
    ],
  });
  return {
    ...stream,
    ids: () => output.rows().map(({ id }) => id),
    open(...parents) {
      for (const parent of parents) parent.closed = true;
      const shard = {
        ShardId: `shardId-${String(count++).padStart(12, '0')}`,
        parents: parents.map(({ ShardId }) => ShardId),
        records: [],
      };
      shards.push(shard);
      return shard;
    },
    put: (shard, ...ids) =>
      shard.records.push(
        ...ids.map((id) => ({
          SequenceNumber: String(FIRST + BigInt(id * 7)),
          PartitionKey: 'k',
          ApproximateArrivalTimestamp: 1e9,
          Data: btoa(`{"id":${id}}`),
        })),
      ),
    expire: (gone) => (shards = shards.filter((shard) => shard !== gone)),
  };
}

it('reads parents before children through a split and a merge', async () => {
  const { open, put, expire, drain, ids } = await kinesis();
  const root = open();
  put(root, 1, 2);
  await drain();
  put(root, 3, 4, 5, 6, 7);
  const [left, right] = [open(root), open(root)];
  put(left, 8);
  put(right, 9, 10, 11, 12, 13);
  const merged = open(left, right);
  put(merged, 14);
  await drain();
  expire(root);
  put(merged, 15);
  await drain();
  expect(ids()).toEqual(Array.from({ length: 15 }, (_, at) => at + 1));
});

it('fetches an unfinished batch again, and fails when part of it or a shard has expired', async () => {
  let broken = true;
  const fails = (batches) => {
    if (broken) throw new Error('Broken.');
    return batches;
  };
  const { open, put, expire, drain, ids } = await kinesis({ transform: { function: fails } });
  const shard = open();
  put(shard, 1, 2, 3);
  await expect(drain()).rejects.toThrow('Broken');
  broken = false;
  const first = shard.records.shift();
  await expect(drain()).rejects.toThrow('1 of the 3 records');
  shard.records.unshift(first);
  put(shard, 4);
  await drain();
  expect(ids()).toEqual([1, 2, 3, 4]);
  open(shard);
  expire(shard);
  await expect(drain()).rejects.toMatchObject({ code: 'STREAM_DATA_LOSS' });
});
