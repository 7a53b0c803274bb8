import { describe, expect, test } from 'vitest';
import { compile } from '../../../shared/config/compile.js';
import { scheduleTimes } from '../../../shared/config/schedule-times.js';

const connections = {
  all: { type: 's3', bucket: 'one' },
  inner: { type: 's3', bucket: 'one', path_prefix: 'in' },
  other: { type: 's3', bucket: 'two' },
};
const pipeline = (name: string, upload, write) => ({
  pipeline: name,
  params: { folder: 'x' },
  trigger: { upload: { connection: 'all', ...upload } },
  nodes: [{ name: 'n', read: {}, write: { connection: 'all', ...write } }],
});
const check = (pipelines, more = {}) =>
  compile({ project: 'p', connections, pipelines, ...more }, { root: '.', variables: {} });

describe('an output that fires its own trigger', () => {
  test.each([
    [{}, { path: 'out' }],
    [{ prefix: 'in/' }, { connection: 'inner', path: 'table' }],
    [{ prefix: 'sales' }, { path: 'sales_clean' }],
    [
      { prefix: 't/day=1/', suffix: '.parquet' },
      { path: 't', partition_by: ['day'] },
    ],
    [
      { prefix: 'in/', suffix: '.csv' },
      { path: 's3://one/in/all.csv', connection: undefined },
    ],
    [
      { prefix: 'in/', suffix: '.csv' },
      { path: '{{folder}}', format: 'csv' },
    ],
  ])('is an error: %j and %j', async (upload, write) => {
    await expect(check([pipeline('p', upload, write)])).rejects.toThrow(
      'pipelines[0].trigger.upload: what node "n" writes would fire this trigger again',
    );
  });

  test.each([
    [{ suffix: '.csv' }, { path: 'out' }],
    [{ prefix: 'sales/' }, { path: 'sales_clean' }],
    [{}, { path: '_hidden/out' }],
    [{}, { connection: 'other', path: 'out' }],
  ])('is not seen in %j and %j', async (upload, write) => {
    expect((await check([pipeline('p', upload, write)])).plan.pipelines).toHaveLength(1);
  });

  test('is found through other pipelines, and in run records', async () => {
    const forth = pipeline('forth', { prefix: 'a/' }, { path: 'b' });
    expect(
      (await check([forth, pipeline('on', { prefix: 'b/' }, { path: 'c' })])).plan.pipelines,
    ).toHaveLength(2);
    await expect(check([forth, pipeline('back', { prefix: 'b/' }, { path: 'a' })])).rejects.toThrow(
      'by way of pipeline "back"',
    );
    await expect(check([forth], { state: { connection: 'all', path: 'a/state' } })).rejects.toThrow(
      'its run records',
    );
  });
});

test.each([
  [{ format: 'csv' }, 'lists delta and parquet tables, not csv'],
  [{ path: 't.parquet' }, 'a folder, not one file'],
  [{ path: 't/{{folder}}' }, 'cannot hold a parameter'],
  [{ catalog: { type: 'glue', database: 'My-Db', table: 't' } }, 'expected lower-case letters'],
])('a write %j cannot go in Glue', async (write, message) => {
  const catalog = { type: 'glue', database: 'd', table: 't' };
  await expect(check([pipeline('p', { prefix: 'in/' }, { path: 't', catalog, ...write })])).rejects.toThrow(
    message,
  );
});

test.each([
  ['30 2 * * *', 'America/New_York', '2025-03-08', '2025-03-10', ['03-08T07:30', '03-10T06:30']],
  ['30 1 * * *', 'America/New_York', '2025-11-02', '2025-11-03', ['11-02T05:30', '11-03T06:30']],
  ['0 0 * * *', 'Asia/Kolkata', '2025-09-01', '2025-09-01', ['08-31T18:30']],
  ['0 6 3 * MON', 'UTC', '2025-09-01', '2025-09-08', ['09-01T06:00', '09-03T06:00', '09-08T06:00']],
  ['0 6 * FEB *', 'UTC', '2025-09-01', '2025-09-08', []],
])('%s in %s fires from %s to %s at %j', (cron, timezone, first, last, times) => {
  expect(
    scheduleTimes({ cron, timezone }, first, last).map((time) => time.toISOString().slice(5, 16)),
  ).toEqual(times);
});
