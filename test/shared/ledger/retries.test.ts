// After a failure between two tables, the retry gives the second the rows that the first got.
import { rmSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { copy } from '../../../shared/index.js';
import { TABLE, shop } from '../../support/shop.js';

const AUDIT = { name: 'audit', depends_on: ['fresh'], write: { ...TABLE, path: 'audit' } };

const onlyNew = (read = {}) => [
  { name: 'raw', read: { format: 'csv' } },
  { name: 'known', read: { ...TABLE, ...read } },
  {
    name: 'fresh',
    depends_on: ['raw', 'known'],
    transform: { sql: 'FROM raw ANTI JOIN known USING (id)' },
    write: TABLE,
  },
  AUDIT,
];

/** A file where the table's folder should be makes its write fail. */
async function failOnce(s, deliver = () => s.deliver('a.csv')) {
  s.write('lake/audit', 'in the way');
  await deliver();
  rmSync(s.lake('audit'));
}

describe.each([false, true])('with isolate: %s', (isolate) => {
  it.each([{}, { format: 'delta' }])(
    'rows that were new to the first table reach the second (case 75; read %j)',
    async (read) => {
      const s = await shop({ nodes: onlyNew(read), isolate });
      await copy([{ id: 1 }], s.lake(), { schema: 'id BIGINT' });
      s.put('a.csv', 'id 1 2');
      await failOnce(s);
      await failOnce(s);
      expect([await s.table(), await s.deliver('a.csv')]).toEqual(['1 2', 'loaded']);
      expect([await s.table(), await s.table('audit'), s.warnings]).toEqual(['1 2', '2', []]);
      expect(s.files('.lakestep').filter((file) => file.includes('.parquet'))).toEqual([]);
    },
  );

  it('random values are the same in both', async () => {
    const fresh = {
      name: 'fresh',
      read: { format: 'csv' },
      transform: { sql: 'SELECT id, uuid()::TEXT AS u FROM fresh' },
      write: TABLE,
    };
    const s = await shop({ nodes: [fresh, AUDIT], isolate });
    s.put('a.csv', 'id 1');
    await failOnce(s);
    await s.deliver('a.csv');
    expect(await s.table('audit')).toBe(await s.table());
  });

  it.each([
    ['a table', 'source', { format: 'delta' }],
    ['a table of no declared format', 'source', {}],
    ['a file', 'source.csv', {}],
  ])('a scheduled run takes %s as it was', async (_, path, read) => {
    const nodes = [
      { name: 'fresh', read: { ...TABLE, path, ...read } },
      { name: 'save', depends_on: ['fresh'], write: TABLE },
      AUDIT,
    ];
    const s = await shop({ nodes, settings: { trigger: { schedule: { cron: '0 3 * * *' } } } });
    const run = () => s.project.run('p', { scheduledTime: new Date(0), isolate });
    await copy([{ id: 1 }], s.lake(path), { schema: 'id INT' });
    await failOnce(s, () => expect(run()).rejects.toThrow('audit'));
    await copy([{ id: 2 }], s.lake(path), { schema: 'id INT', mode: 'overwrite' });
    await run();
    expect([await s.table(), await s.table('audit')]).toEqual(['1', '1']);
  });
});

it('says so when the saved rows have been lost', async () => {
  const s = await shop({ nodes: onlyNew() });
  await copy([{ id: 1 }], s.lake(), { schema: 'id BIGINT' });
  s.put('a.csv', 'id 1 2');
  await failOnce(s);
  rmSync(s.path('.lakestep'), { recursive: true });
  await s.deliver('a.csv');
  expect(s.warnings).toEqual([expect.stringContaining('rows that are computed now')]);
});
