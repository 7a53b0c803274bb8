import { readFileSync, rmSync } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { LocalStore } from '../../../shared/storage/local.js';
import { OUT, feed, streamProject } from '../../support/streams.js';

const ids = (count: number, from = 0) => Array.from({ length: count }, (_, at) => ({ id: from + at }));
const CHECKPOINT = '.lakestep/checkpoints/s/e';

async function copying(size: number, more = []) {
  const input = feed('id INT');
  const nodes = [
    { name: 'e', read: { ...input.read, options: { maxRowsPerTrigger: size } }, write: OUT },
    ...more,
  ];
  return { input, nodes, ...(await streamProject({ nodes })) };
}

const TOTAL = {
  name: 'total',
  depends_on: ['e'],
  streaming: { output_mode: 'complete' },
  transform: { sql: 'SELECT count(*) AS n, sum(id) AS ids FROM e' },
  write: { ...OUT, path: 'total' },
};

it('loses and doubles nothing when it breaks off after each write to storage in turn', async () => {
  const { input, drain, table } = await copying(2, [TOTAL]);
  const { put } = LocalStore.prototype;
  let left = Infinity;
  const spy = vi.spyOn(LocalStore.prototype, 'put').mockImplementation(async function (key, ...rest) {
    if (left <= 0) throw new Error('The process has died.');
    const result = await put.call(this, key, ...rest);
    if (!key.includes('streams/') && --left === 0) throw new Error('The process has died.');
    return result;
  });
  let sent = 0;
  let crashes = 0;
  for (let writes = 1; writes <= 8; writes++) {
    input.add(ids(1, sent++));
    left = writes;
    await drain().catch(() => crashes++);
    // More rows arrive before the restart, so a range that was not fixed would now be another.
    input.add(ids(1, sent++));
    left = Infinity;
    await drain();
  }
  spy.mockRestore();
  expect(crashes).toBeGreaterThanOrEqual(6);
  expect(await table()).toEqual(ids(sent));
  expect(await table('total')).toEqual([{ n: sent, ids: (sent * (sent - 1)) / 2 }]);
});

it('writes each row once when runners with different batch sizes race', async () => {
  const { input, nodes, change, drain, table, files } = await copying(5, [TOTAL]);
  input.add(ids(48));
  const other = await change({
    nodes: [{ ...nodes[0], read: { ...input.read, options: { maxRowsPerTrigger: 3 } } }, TOTAL],
  });
  await Promise.all([drain(), other.drain()]);
  expect(await table()).toEqual(ids(48));
  expect(await table('total')).toEqual([{ n: 48, ids: 1128 }]);
  expect(files(`${CHECKPOINT}/commits`).length).toBeLessThanOrEqual(10);
  expect(files(`${CHECKPOINT}/state`).length).toBeLessThanOrEqual(6);
});

describe('a checkpoint', () => {
  it('of another query is refused, with what differs', async () => {
    const { input, nodes, change, drain } = await copying(5);
    input.add(ids(1));
    await drain();
    const other = await change({
      nodes: [
        {
          ...nodes[0],
          name: 'f',
          write: { ...OUT, path: 'other' },
          streaming: { checkpoint_location: CHECKPOINT },
        },
      ],
    });
    await expect(other.drain()).rejects.toMatchObject({
      name: 'StreamingError',
      code: 'CHECKPOINT_MISMATCH',
      context: {
        pipeline: 's',
        node: 'f',
        run: expect.any(String),
        field: 'node',
        expected: 'f',
        actual: 'e',
      },
    });
    const moved = await change({ nodes: [{ ...nodes[0], read: feed('id INT').read }] });
    await expect(moved.drain()).rejects.toMatchObject({ context: { field: 'source' } });
  });

  it('that is newer, damaged or foreign is refused', async () => {
    const { input, drain, path, write, table } = await copying(1);
    input.add(ids(3));
    await drain();
    const header = readFileSync(path(`${CHECKPOINT}/query.json`), 'utf8');
    write(`${CHECKPOINT}/query.json`, header.replace('"version":1', '"version":2'));
    await expect(drain()).rejects.toMatchObject({ code: 'CHECKPOINT_VERSION' });
    write(`${CHECKPOINT}/query.json`, header);
    rmSync(path(`${CHECKPOINT}/commits`), { recursive: true });
    await expect(drain()).rejects.toThrow('the commit of batch 0 is missing');
    rmSync(path(`${CHECKPOINT}/query.json`));
    await expect(drain()).rejects.toThrow('another program such as Spark');
    expect(await table()).toEqual(ids(3));
  });

  it('stays with its query when the pipeline gains another', async () => {
    const { input, nodes, change } = await copying(5);
    const streaming = {
      trigger: 'available_now',
      checkpoint_location: { connection: 'lake', path: 'marks' },
    };
    input.add(ids(2));
    await (await change({ streaming })).drain();
    const two = await change({
      streaming,
      nodes: [...nodes, { name: 'f', read: input.read, write: { ...OUT, path: 'f' } }],
    });
    await two.drain();
    expect([await two.table(), await two.table('f')]).toEqual([ids(2), ids(2)]);
  });
});
