// The stated limits of delimited text, with the engine's share of a function of 1 GB.
import { expect, it } from 'vitest';
import { node, rows, workspace } from '../../support/workspace.js';

async function load(content, ...flags) {
  const space = workspace({ 'a.csv': content });
  const env = { AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '1024' };
  const result = await node(['dist/cli.js', 'copy', space.path('a.csv'), space.path('t'), ...flags], { env });
  return { ...result, query: (sql) => rows(space.path('t'), { sql }) };
}

function wide(columns, count) {
  const line = (prefix) => `${Array.from({ length: columns }, (_, at) => prefix + at).join(',')}\n`;
  return line('name') + line('x').repeat(count);
}

it.each(['', 'A title\n\n'])('loads a row of nearly 32 MB under %j', async (title) => {
  const { query } = await load(`${title}id,v\n1,${'x'.repeat(31 << 20)}\n`);
  expect(await query('SELECT length(v) AS n FROM input')).toEqual([{ n: 31 << 20 }]);
});

it('refuses a longer row', async () => {
  expect((await load(`id,v\n1,${'x'.repeat(33 << 20)}\n`)).stderr).toContain('line 2: the row is over 32 MB');
});

it('loads 1,000 columns of text', async () => {
  const { query } = await load(wide(1000, 10_000));
  expect(await query('SELECT count(name999) AS n FROM input')).toEqual([{ n: 10_000 }]);
});

it('refuses 10,000 columns, which then load as text', async () => {
  expect((await load(wide(10_000, 1))).stderr).toMatch(/has 10,000 columns.*"format: text"/);
  const { query } = await load(wide(10_000, 1), '--format', 'text');
  expect(await query("SELECT split_part(value, ',', 10000) AS v FROM input")).toEqual([
    { v: 'name9999' },
    { v: 'x9999' },
  ]);
});

it('leaves out a title, a repeated header and a footer in a file that several threads survey', async () => {
  const half = `4,${'x'.repeat(1000)}\n`.repeat(24_000);
  const { query } = await load(`A title\n\nid,v\n${half}${half}id,v\n5,y\n\nSource: the tills\n`);
  expect(await query('SELECT count(*) AS n, max(id) AS id FROM input')).toEqual([{ n: 48_001, id: 5 }]);
});
