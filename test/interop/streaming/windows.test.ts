import { utimesSync } from 'node:fs';
import { expect, it } from 'vitest';
import { defineDataSink, streamStatus } from '../../../shared/index.js';
import { spark } from '../../support/spark.mjs';
import { seeded, streamProject } from '../../support/streams.js';

const BATCHES = 6;
const grouped = (window: string) =>
  `SELECT MICROS(window.start) AS opens, MICROS(window.end) AS closes, k, count(*) AS n, CAST(sum(v) AS BIGINT) AS total, avg(v) AS mean, max(v) AS most FROM e GROUP BY window(ts, ${window}), k`;
const [TUMBLING, SLIDING] = [grouped("'10 minutes'"), grouped("'10 minutes', '4 minutes', '1 minute'")];
const CASES = {
  ...Object.fromEntries(
    ['append', 'update', 'complete'].flatMap((mode) => [
      [`tumbling_${mode}`, { mode, sql: TUMBLING }],
      [`sliding_${mode}`, { mode, sql: SLIDING }],
    ]),
  ),
  distinct: { mode: 'append', distinct: ['k', 'ts'], sql: 'SELECT id, k FROM e' },
  distinct_within: { mode: 'append', distinct: ['k', 'v'], sql: 'SELECT id, k FROM e' },
};

it('gives what Spark gives in each batch, in every output mode, late rows included', async () => {
  const ours = Object.fromEntries(Object.keys(CASES).map((name) => [name, {}]));
  const collect = defineDataSink({
    name: 'collect',
    modes: ['append', 'overwrite'],
    writer: ({ path }) => ({
      async write(rows) {
        const { batches } = (await streamStatus(stream.project, 's')).queries.find(
          ({ query }) => query === path,
        );
        ours[path][batches] = rows
          .toArray()
          .map((row) =>
            Object.fromEntries(
              Object.entries(row.toJSON()).map(([key, value]) => [
                key,
                typeof value === 'bigint' ? Number(value) : value,
              ]),
            ),
          );
      },
    }),
  });
  const read = {
    format: 'file_stream',
    connection: 'landing',
    path: 'in',
    schema: 'id INT, k STRING, v INT, ts TIMESTAMP',
    options: { maxFilesPerTrigger: 1 },
    watermark: { column: 'ts', delay: '5 minutes' },
  };
  const nodes = Object.entries(CASES).map(([name, { mode, sql, distinct }]) => ({
    name,
    read,
    streaming: { output_mode: mode },
    transform: {
      sql: sql
        .replaceAll('MICROS', 'epoch_us')
        .replace('FROM e', 'FROM input')
        .replace('SELECT', distinct ? `SELECT DISTINCT ON (${distinct})` : 'SELECT'),
    },
    write: { format: 'collect', path: name },
  }));
  const stream = await streamProject({ nodes }, { plugins: { collect } });

  // Times are whole minutes, so that many fall exactly on the edge of a window or on the watermark.
  const random = seeded(5);
  const below = (limit: number) => Math.floor(random() * limit);
  for (let batch = 0; batch < BATCHES; batch++) {
    const rows = Array.from({ length: 60 }, (_, at) => {
      const minute = batch * 10 + 5 - below(random() < 0.3 ? 45 : 10);
      return {
        id: batch * 100 + at,
        k: ['a', 'b', null][below(3)],
        v: random() < 0.1 ? null : below(12),
        ts: new Date(Date.UTC(2025, 0, 1, 1, minute)),
      };
    });
    utimesSync(
      stream.write(`landing/in/${batch}.json`, rows.map((row) => `${JSON.stringify(row)}\n`).join('')),
      1000 + batch,
      1000 + batch,
    );
  }

  const cases = Object.entries(CASES).map(([name, each]) => [
    name,
    { ...each, delay: '5 minutes', spark: each.sql.replaceAll('MICROS', 'unix_micros') },
  ]);
  const theirs = JSON.parse(
    await spark('test/interop/streaming/windows.py', [
      stream.root,
      JSON.stringify(Object.fromEntries(cases)),
    ]),
  );
  await stream.drain();
  const canonical = (batches) =>
    Object.entries(batches)
      .flatMap(([batch, rows]) => rows.map((row) => `${batch} ${JSON.stringify(row)}`))
      .sort();
  const { queries } = await streamStatus(stream.project, 's');
  for (const [name, { mode, distinct }] of Object.entries(CASES)) {
    expect(canonical(ours[name]), name).toEqual(canonical(theirs.batches[name]));
    expect(canonical(ours[name]).length).toBeGreaterThan(15);
    const { lateRows } = queries.find(({ query }) => query === name);
    // For an aggregate, Spark counts late groups, not rows.
    if (distinct) expect(lateRows, name).toBe(theirs.late[name]);
    expect([lateRows > 0, theirs.late[name] > 0], name).toEqual([mode !== 'complete', mode !== 'complete']);
  }
});
