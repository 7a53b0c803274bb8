import { describe, expect, it } from 'vitest';
import { memoryStream } from '../../../shared/index.js';
import { OUT, feed, seeded, streamProject } from '../../support/streams.js';
import { rows } from '../../support/workspace.js';

const at = (minute: number) => new Date(Date.UTC(2025, 0, 1, 0, minute)).toISOString().replace('.000', '');
const rowsAt = (...minutes: (number | null)[]) =>
  minutes.map((minute) => ({ k: 'a', ts: minute === null ? null : at(minute) }));
const COUNTS = "SELECT window.start, count(*) AS n FROM e GROUP BY window(ts, '10 minutes')";

async function stateful(sql, output_mode = 'append', write = {}) {
  const input = feed('k STRING, ts TIMESTAMP');
  const node = {
    name: 'e',
    read: { ...input.read, watermark: { column: 'ts', delay: '5 minutes' } },
    transform: { sql },
    write: { ...OUT, ...write },
  };
  const stream = await streamProject({ streaming: { trigger: 'available_now', output_mode }, nodes: [node] });
  const send = async (batch) => {
    input.add(batch);
    await stream.drain();
    return stream.table();
  };
  return { ...stream, node, send };
}

describe('windows', () => {
  it('append writes a window once, when the watermark closes it, and counts late rows', async () => {
    const { send, status, warnings } = await stateful(COUNTS);
    expect(await send(rowsAt(1, 9, 14))).toEqual([]);
    expect(await send(rowsAt(2, 15))).toEqual([{ start: at(0), n: 3 }]);
    expect(await send(rowsAt(3, null, 12, 40))).toEqual([
      { start: at(0), n: 3 },
      { start: at(10), n: 3 },
    ]);
    expect(await status()).toMatchObject({
      rows: 9,
      lateRows: 2,
      stateRows: 1,
      watermark: '2025-01-01T00:35:00.000Z',
    });
    expect(warnings).toEqual([expect.stringContaining('dropped 2 rows')]);
  });

  it('update upserts sliding windows as they change, and frees the closed ones', async () => {
    const { send, status } = await stateful(COUNTS.replace("')", "', '5 minutes')"), 'update', {
      mode: 'upsert',
      keys: ['start'],
    });
    expect(await send(rowsAt(7))).toEqual([
      { start: at(0), n: 1 },
      { start: at(5), n: 1 },
    ]);
    expect((await send(rowsAt(11, 60))).map(({ n }) => n)).toEqual([1, 2, 1, 1, 1]);
    expect(await status()).toMatchObject({ stateRows: 2 });
  });

  it.each(['time_bucket(INTERVAL 1 HOUR, ts)', "date_trunc('hour', ts)"])(
    'closes groups of %s',
    async (key) => {
      const { send } = await stateful(`SELECT ${key} AS hour, count(*) AS n FROM e GROUP BY hour`);
      expect(await send(rowsAt(1, 59, 64))).toEqual([]);
      expect(await send(rowsAt(65))).toEqual([{ hour: at(0), n: 2 }]);
    },
  );

  it('refuses state that another query made', async () => {
    const { send, change, node } = await stateful(COUNTS);
    await send(rowsAt(1));
    await send(rowsAt(2));
    const stateless = await change({ nodes: [{ ...node, transform: { sql: 'FROM e' } }] });
    await expect(stateless.drain()).rejects.toMatchObject({
      code: 'CHECKPOINT_MISMATCH',
      context: { expected: 'none', actual: 'e/aggregate' },
    });
    const wider = await change({ nodes: [{ ...node, transform: { sql: COUNTS.replace('10', '20') } }] });
    memoryStream(node.read.path).add(rowsAt(3));
    await expect(wider.drain()).rejects.toThrow('made by other keys');
  });
});

describe('DISTINCT', () => {
  it('passes the first row of a key, and forgets the key after the delay', async () => {
    const { send, status } = await stateful('SELECT DISTINCT ON (k) * FROM e');
    expect(await send([...rowsAt(2, 1), { k: null, ts: at(2) }])).toEqual([
      ...rowsAt(2),
      { k: null, ts: at(2) },
    ]);
    expect(await send([...rowsAt(4), { k: null, ts: at(3) }, { k: 'b', ts: at(30) }])).toHaveLength(3);
    expect(await status()).toMatchObject({ stateRows: 1 });
    expect(await send(rowsAt(5, 31))).toHaveLength(4);
    expect(await status()).toMatchObject({ lateRows: 1 });
  });
});

it('gives in mode complete what the same SQL gives on all rows at once', async () => {
  const queries = [
    `SELECT upper(k), count(*), count(v) AS c, sum(v), avg(v), min(v), max(price), sum(price) AS total, avg(price)::DECIMAL(9,4) AS mean,
       count(DISTINCT v) AS kinds, median(v), round(stddev(v), 6) AS sd, arg_max(v, id) AS last, count_if(v > 5), bool_or(v = 1),
       sum(v) FILTER (price > 5) AS dear, list_sort(list(v)) AS vs, quantile_disc(v, 0.9), sum(v) * 1e3 AS big, sum(v) FILTER (false) AS nothing
     FROM input AS i WHERE id > 3 GROUP BY upper(i.k)`,
    'SELECT v % 3 AS v, count(*) AS n FROM input GROUP BY v HAVING n > 1 AND v < 9',
    'WITH odd AS (FROM input WHERE id % 2 = 1) SELECT k, v > 4 AS high, sum(id) AS s, rank() OVER (ORDER BY sum(id)) AS r FROM odd GROUP BY ALL ORDER BY s DESC, k, high LIMIT 3',
    'SELECT count(*) AS n, max(k) AS k FROM input WHERE id < 0',
  ];
  const random = seeded(7);
  const pick = (values) => values[Math.floor(random() * values.length)];
  const input = feed('id INT, k STRING, v BIGINT, price DECIMAL(6,2)');
  input.add(
    Array.from({ length: 90 }, (_, id) => ({
      id,
      k: pick(['a', 'A', "b'", null]),
      v: pick([1, 2, 5, 7, 9, null]),
      price: pick([0.1, 7.25, null]),
    })),
  );
  const outputs = queries.map(() => feed());
  const { drain, path } = await streamProject({
    streaming: { trigger: 'available_now', output_mode: 'complete' },
    nodes: [
      { name: 'e', read: { ...input.read, options: { maxRowsPerTrigger: 35 } }, write: OUT },
      ...queries.map((sql, index) => ({
        name: `q${index}`,
        depends_on: ['e'],
        transform: { sql },
        write: outputs[index].write,
      })),
    ],
  });
  await drain();
  for (const [index, sql] of queries.entries()) {
    const expected = await rows(path('lake/out'), { sql });
    const actual = outputs[index].rows();
    expect(actual.map((row) => JSON.stringify(row)).sort()).toEqual(
      expected.map((row) => JSON.stringify(row)).sort(),
    );
    expect(actual).not.toEqual([]);
  }
});
