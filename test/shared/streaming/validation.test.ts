import { describe, expect, it } from 'vitest';
import { defineProject } from '../../../shared/index.js';
import { parseDuration } from '../../../shared/duration.js';
import { LAKE, OUT } from '../../support/streams.js';

const events = { format: 'memory', path: 'e', schema: 'id INT, k STRING, ts TIMESTAMP' };
const watermark = { column: 'ts', delay: '1 minute' };
const kafka = (options = {}, more = {}) => ({
  format: 'kafka',
  options: { 'kafka.bootstrap.servers': 'b:9092', ...options },
  ...more,
});

function compile(nodes, streaming = {}, more = {}) {
  const pipelines = [{ pipeline: 's', streaming, nodes, ...more }];
  return defineProject(
    { project: 'p', connections: LAKE, pipelines },
    { log: () => undefined, variables: {} },
  );
}

function withSql(sql, output_mode = 'append') {
  const nodes = [
    { name: 'dim', read: { connection: 'lake', path: 'dim' } },
    { name: 'e', read: { ...events, watermark } },
    { name: 'q', depends_on: ['e', 'dim'], transform: { steps: [sql].flat() }, write: { format: 'console' } },
  ];
  return compile(nodes, { output_mode });
}

describe('SQL on a stream', () => {
  it.each([
    ['SELECT * FROM e LIMIT 5', 'LIMIT would cut'],
    ['SELECT * FROM e ORDER BY id', 'ORDER BY would sort'],
    ['SELECT * FROM (SELECT * FROM e LIMIT 5)', 'LIMIT would cut'],
    ['SELECT row_number() OVER () FROM e', 'OVER would see'],
    ['SELECT * FROM e QUALIFY rank() OVER (PARTITION BY k ORDER BY ts) = 1', 'OVER would see'],
    ['SELECT * FROM e a JOIN e b USING (id)', 'joined to a stream'],
    ['SELECT * FROM dim LEFT JOIN e USING (k)', 'batch side'],
    ['SELECT * FROM e FULL JOIN dim USING (k)', 'batch side'],
    ['SELECT * FROM dim SEMI JOIN e USING (k)', 'batch side'],
    ['SELECT * FROM dim ASOF JOIN e USING (ts)', 'batch side'],
    ['SELECT * FROM e POSITIONAL JOIN dim', 'batch side'],
    ['SELECT * FROM e WHERE id > (SELECT avg(id) FROM e)', 'subquery'],
    ['SELECT * FROM dim WHERE k IN (SELECT k FROM e)', 'subquery'],
    ['SELECT * FROM dim', 'does not read the stream'],
    ['WITH e AS (FROM dim) SELECT * FROM e', 'does not read the stream'],
    ['SELECT k FROM e UNION ALL SELECT k FROM dim', 'does not read the stream'],
    ['SELECT k FROM e UNION SELECT k FROM e', 'Use UNION ALL'],
    ['SELECT * FROM e USING SAMPLE 5', 'sample'],
    ['WITH c AS (SELECT k, count(*) FROM e GROUP BY k) FROM c', 'outermost'],
    ['FROM (SELECT DISTINCT k FROM e)', 'outermost'],
    ["PIVOT e ON k IN ('a') USING sum(id)", 'PIVOT'],
    ['SELECT count(*) FROM e', 'when the watermark closes it'],
    ['SELECT k, geomean(id) FROM e GROUP BY k', 'geomean() cannot'],
    ["SELECT first(id) FROM e GROUP BY window(ts, '1 hour')", 'order of rows'],
    ["SELECT count(*) FROM e GROUP BY window(ts, '1 month')", 'Write a window as'],
    ["SELECT count(*) FROM e GROUP BY window(ts, '1 minute', '1 hour')", 'cannot slide'],
    ["SELECT count(*) FROM e GROUP BY ROLLUP (window(ts, '1 hour'), k)", 'ROLLUP'],
    [
      ["SELECT count(*) AS n FROM e GROUP BY window(ts, '1 hour')", 'SELECT sum(n) FROM previous'],
      'aggregated or made distinct again',
    ],
  ])('refuses %s', async (sql, reason) => {
    await expect(withSql(sql)).rejects.toThrow(reason);
  });

  it.each([
    [
      'SELECT * FROM e LEFT JOIN (SELECT k, count(*) FROM dim GROUP BY k ORDER BY 2 LIMIT 3) USING (k)',
      'append',
    ],
    ['SELECT * FROM dim RIGHT JOIN e USING (k) WHERE id > (SELECT max(id) FROM dim)', 'append'],
    ['WITH a AS (FROM e WHERE id > 0) SELECT id FROM a UNION ALL SELECT -id FROM a', 'append'],
    ['SELECT * FROM e, unnest([1, 2])', 'append'],
    ['SELECT k, rank() OVER (ORDER BY count(*)) FROM e GROUP BY k ORDER BY 2 LIMIT 3', 'complete'],
    [['SELECT k, count(*) AS n FROM e GROUP BY k', 'SELECT max(n) FROM previous'], 'complete'],
  ])('accepts %s', async (sql, mode) => {
    const { plan } = await withSql(sql, mode);
    expect(plan.pipelines[0].queries[0]).toMatchObject({ nodes: ['e', 'q'], emits: { q: mode } });
  });
});

describe('a streaming config', () => {
  const one = (read, more = {}) => [{ name: 'e', read, write: OUT, ...more }];
  const counts = { transform: { sql: 'SELECT k, count(*) FROM e GROUP BY k' } };

  it.each([
    [one(kafka()), {}, 'exactly one of "subscribe", "subscribePattern" and "assign", not none'],
    [one(kafka({ subscribe: 'a', assign: '{"a":[0]}' })), {}, 'not subscribe and assign'],
    [one({ format: 'kafka', options: { subscribe: 'a' } }), {}, '"kafka.bootstrap.servers" is required'],
    [one(kafka({ subscribe: 'a', startingOffset: 'earliest' })), {}, 'Did you mean "startingOffsets"'],
    [one(kafka({ subscribe: 'a', startingOffsets: 'first' })), {}, 'expected earliest, latest or JSON'],
    [one(kafka({ subscribe: 'a', 'kafka.sasl.password': 'secret' })), {}, 'need "kafka.security.protocol"'],
    [one(kafka({ subscribe: 'a' }, { parse_json: true })), {}, 'needs a "json_schema"'],
    [
      one(kafka({ subscribe: 'a' }), { transform: { sql: 'SELECT CAST(value AS STRING) FROM e' } }),
      {},
      'Write decode(value)',
    ],
    [one({ format: 'delta_stream', connection: 'lake' }), {}, '"path" is required'],
    [
      one({
        format: 'file_stream',
        connection: 'lake',
        path: 'x',
        options: { file_format: 'csv', headr: true },
      }),
      {},
      'Did you mean "header"',
    ],
    [
      one({ format: 'file_stream', connection: 'lake', path: 'x' }, counts),
      { output_mode: 'complete' },
      'needs a "schema"',
    ],
    [one({ connection: 'lake', path: 'x' }), {}, 'no node reads a stream'],
    [one(events), { trigger: { type: 'processing_time', interval: 'soon' } }, 'expected a length of time'],
    [one(events), { trigger: 'availablenow' }, 'Did you mean "available_now"'],
    [one({ format: 'kafak' }), {}, 'Did you mean "kafka"'],
    [one(events), { output_mode: 'complete' }, 'needs an aggregate'],
    [one(events, counts), { output_mode: 'update' }, 'Use mode upsert'],
    [one(events, { write: { ...OUT, mode: 'overwrite' } }), {}, 'only one batch'],
    [one(events, { expect: { unique: ['id'] } }), {}, 'each batch of a stream on its own'],
    [one(events), { event_source: {} }, 'needs format kinesis'],
    [[{ name: 'e', read: events }], {}, 'nothing writes'],
    [
      [
        { name: 'a', read: events },
        { name: 'b', read: events },
        { name: 'c', depends_on: ['a', 'b'], transform: { sql: 'FROM a' }, write: OUT },
      ],
      {},
      'two streams',
    ],
  ])('is refused: %#', async (nodes, streaming, reason) => {
    await expect(compile(nodes, streaming)).rejects.toThrow(reason);
  });

  it('needs a streaming block, and has its defaults', async () => {
    await expect(compile(one(events), {}, { streaming: undefined })).rejects.toThrow(
      'needs a "streaming" block',
    );
    const [{ queries, nodes }] = (await compile(one(events))).plan.pipelines;
    expect(queries).toMatchObject([
      { name: 'e', trigger: { type: 'processing_time', intervalMs: 10_000 }, emits: { e: 'append' } },
    ]);
    expect(nodes[0].write.options).toEqual({ mergeSchema: true });
  });

  it('keeps secrets as references', async () => {
    const secrets = { 'kafka.sasl.jaas.config': '${JAAS}', 'kafka.ssl.keystore.key': '${KEY}' };
    const { plan } = await compile(
      one(kafka({ subscribe: 'a', 'kafka.security.protocol': 'SASL_SSL', ...secrets })),
    );
    expect(plan.pipelines[0].nodes[0].read.options).toMatchObject(secrets);
  });

  it('reads lengths of time as Spark writes them', () => {
    const texts = [
      '10 seconds',
      '1 hour 30 Minutes',
      'interval 2 days',
      '500ms',
      '1.5 s',
      '10',
      '1 month',
      '-1 second',
      '1 second or so',
    ];
    expect(texts.map(parseDuration)).toEqual([
      10_000,
      5_400_000,
      172_800_000,
      500,
      1500,
      undefined,
      undefined,
      undefined,
      undefined,
    ]);
  });
});
