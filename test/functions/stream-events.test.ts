import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { createHandler } from '../../functions/aws/index.js';
import { OUT, streamProject } from '../support/streams.js';
import { ROOT } from '../support/tools.mjs';

const sample = (name: string) => JSON.parse(readFileSync(join(ROOT, `events/samples/${name}.json`), 'utf8'));
const JSON_ID = { parse_json: true, json_schema: 'id INT' };
const KINESIS = { format: 'kinesis', options: { streamName: 'clicks' }, ...JSON_ID };

async function receiving(read, ...more) {
  const stream = await streamProject({
    streaming: { event_source: {} },
    nodes: [{ name: 'e', read, write: OUT }, ...more],
  });
  return {
    ...stream,
    handle: createHandler(stream.project),
    ids: async (name = 'out') => (await stream.table(name)).map(({ id }) => id),
  };
}

/** Sequence numbers that differ only past a double's digits. */
function records(shard: number, ...ids: number[]) {
  const [record] = sample('kinesis').Records;
  const Records = ids.map((id) => {
    const sequenceNumber = String(BigInt(record.kinesis.sequenceNumber) + BigInt(id));
    const kinesis = { ...record.kinesis, sequenceNumber, data: btoa(`{"id":${id}}`) };
    return { ...record, eventID: `shardId-00000000000${shard}:${sequenceNumber}`, kinesis };
  });
  return { Records };
}

it('takes Kafka offsets 0, 1 (no value) and 4, and resumes at 5', async () => {
  const options = { 'kafka.bootstrap.servers': '127.0.0.1:1', subscribe: 'clicks', includeHeaders: true };
  const { handle, table, path } = await receiving({ format: 'kafka', options, ...JSON_ID });
  await handle(sample('kafka'));
  await handle(sample('kafka'));
  expect(await table('out', '"offset"')).toMatchObject([
    {
      id: 0,
      key: 'YQ==',
      topic: 'clicks',
      offset: 0,
      timestamp: '2025-09-01T00:00:00.123Z',
      headers: [{ key: 'trace', value: 'AP8=' }],
    },
    { id: null, offset: 1, headers: null },
    { id: 4, key: null, offset: 4, timestampType: 1 },
  ]);
  const commit = JSON.parse(
    readFileSync(path('.lakestep/checkpoints/s/e/commits/000000000000.json'), 'utf8'),
  );
  expect(commit.position.next).toEqual({ 'clicks/0': '5' });

  const remade = sample('kafka');
  remade.records['clicks-0'][0].timestamp += 60_000;
  await expect(handle(remade)).rejects.toMatchObject({ code: 'STREAM_DATA_LOSS' });
});

it('gives the bytes of a message that is not parsed, and no headers unless asked', async () => {
  const options = { 'kafka.bootstrap.servers': '127.0.0.1:1', subscribe: 'clicks' };
  const { handle, table } = await receiving({ format: 'kafka', options });
  await handle(sample('kafka'));
  const rows = await table('out', '"offset"');
  expect(rows.map(({ value }) => value)).toEqual([btoa('{"id":0}'), null, btoa('{"id":4}')]);
  expect(Object.keys(rows[0]).join()).toBe('key,value,topic,partition,offset,timestamp,timestampType');
});

it('adds nothing twice when Kinesis delivers again in other boundaries, from shards at once', async () => {
  const { handle, ids, table } = await receiving(KINESIS);
  await handle(sample('kinesis'));
  expect(await table()).toMatchObject([
    {
      id: 1,
      stream: 'clicks',
      shardId: 'shardId-000000000003',
      approximateArrivalTimestamp: '2025-09-01T00:00:00.123Z',
    },
  ]);
  await Promise.all([handle(records(0, 2, 3, 4)), handle(records(1, 20, 21))]);
  await Promise.all([handle(records(0, 2)), handle(records(1, 21, 22)), handle(records(1, 21, 22))]);
  await handle(records(0, 3, 4, 5));
  expect(await ids()).toEqual([1, 2, 3, 4, 5, 20, 21, 22]);
});

it('finishes a batch that broke off between two tables, though only half of it comes again', async () => {
  let broken = true;
  const fails = (batches) => {
    if (broken) throw new Error('Out of time.');
    return batches;
  };
  const { handle, ids } = await receiving(KINESIS, {
    name: 'second',
    depends_on: ['e'],
    transform: { function: fails },
    write: { ...OUT, path: 'second' },
  });
  await expect(handle(records(0, 1, 2, 3, 4))).rejects.toThrow('Out of time');
  broken = false;
  await handle(records(0, 1, 2));
  await handle(records(0, 3, 4, 5));
  expect([await ids(), await ids('second')]).toEqual([
    [1, 2, 3, 4, 5],
    [1, 2, 3, 4, 5],
  ]);
});

it('does not answer for messages that no query takes', async () => {
  const { handle } = await receiving(KINESIS);
  await expect(handle(sample('kafka'))).rejects.toThrow('No query with an "event_source" reads "clicks"');
  await expect(handle({ Records: [{ eventSource: 'aws:kinesis' }] })).rejects.toMatchObject({
    code: 'EVENT_INVALID',
  });
});
