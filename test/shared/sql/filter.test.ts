import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readSource } from '../../../shared/connectors/read.js';
import { copy } from '../../../shared/index.js';
import { runtimeFor } from '../../../shared/library/source.js';
import { withSession } from '../../../shared/pipeline/run/runtime.js';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { workspace } from '../../support/workspace.js';

const number = (value: string) => ({ type: 'number', value });
const a = ['a'];

it.each([
  ['a = 1', { type: 'EqualTo', column: a, value: number('1') }],
  ['a <=> true', { type: 'EqualNullSafe', column: a, value: { type: 'boolean', value: 'true' } }],
  ['s.`b c` > -0.050', { type: 'GreaterThan', column: ['s', 'b c'], value: number('-0.050') }],
  [
    '31000000000000000007 <= a',
    { type: 'GreaterThanOrEqual', column: a, value: number('31000000000000000007') },
  ],
  ["a < DATE '2024-03-01'", { type: 'LessThan', column: a, value: { type: 'date', value: '2024-03-01' } }],
  ['a <= $n', { type: 'LessThanOrEqual', column: a, value: number('7') }],
  ["a IN (1, '')", { type: 'In', column: a, values: [number('1'), { type: 'string', value: '' }] }],
  ['a != 0', { type: 'Not', child: { type: 'EqualTo', column: a, value: number('0') } }],
  [
    'a IS NULL OR a IS NOT NULL',
    { type: 'Or', left: { type: 'IsNull', column: a }, right: { type: 'IsNotNull', column: a } },
  ],
  [
    'a BETWEEN 1 AND 2',
    { type: 'And', left: { type: 'GreaterThanOrEqual' }, right: { type: 'LessThanOrEqual' } },
  ],
  ["a LIKE 'x%'", { type: 'StringStartsWith', column: a, value: 'x' }],
  ["a LIKE '%x'", { type: 'StringEndsWith', column: a, value: 'x' }],
  ["contains(a, '%')", { type: 'StringContains', column: a, value: '%' }],
  ['a = 1 AND b % 2 = 0', { type: 'And', left: { type: 'EqualTo' }, right: { type: 'Sql' } }],
  ['a IN (1, NULL)', { type: 'Sql' }],
])('parses %s', async (text, tree) => {
  expect(await parseFilter(text, { n: { type: 'number', value: '7' } })).toMatchObject(tree);
});

it.each([
  'a = 1) OR (true',
  'a IN (SELECT 1)',
  'a = 1; SELECT 1',
  "current_setting('threads') > 0",
  'a = $unknown',
  'a =',
])('refuses the filter %s', async (text) => {
  await expect(parseFilter(text)).rejects.toMatchObject({ code: 'SQL_REFUSED' });
});

it('skips files by partition and statistics, and never a row that matches', async () => {
  const record = fc.record({
    p: fc.option(fc.integer({ min: 0, max: 5 })),
    n: fc.option(fc.integer({ min: -9, max: 9 })),
    f: fc.constantFrom(null, -1.5, 0.5, 'NaN', 'Infinity'),
    s: fc.record({ t: fc.constantFrom(null, '', 'a', 'ab', 'b', 'é', '😀') }),
  });
  const data = fc.sample(record, { seed: 3, numRuns: 16 }).map((row, id) => ({ id, ...row }));
  const space = workspace({ 'a.json': JSON.stringify(data) });
  await copy(space.path('a.json'), space.path('t'), { partitionBy: ['p'] });

  const operator = fc.constantFrom('=', '<>', '<', '<=', '>', '>=', 'IS NOT DISTINCT FROM');
  const leaf = fc
    .oneof(
      fc.tuple(fc.constantFrom('p', 'n', 'f'), operator, fc.constantFrom('-9', '0', '0.5', '3', '9')),
      fc.tuple(fc.constant('f'), operator, fc.constant("'NaN'")),
      fc.tuple(fc.constant('s.t'), operator, fc.constantFrom("''", "'ab'", "'é'")),
      fc.tuple(fc.constantFrom('p', 'n', 's.t'), fc.constantFrom('IS NULL', 'IS NOT NULL')),
      fc.constantFrom(
        ["s.t LIKE 'a%'"],
        ["s.t NOT LIKE '%b'"],
        ['n IN (1, 2, 7)'],
        ['n NOT BETWEEN 0 AND 4'],
        ['p % 2 = 0'],
      ),
    )
    .map((parts) => parts.join(' '));
  const condition = fc.tuple(fc.constantFrom('', 'NOT'), leaf, fc.constantFrom('AND', 'OR', 'AND NOT'), leaf);

  await withSession(runtimeFor({}), {}, async (session) => {
    const ids = async (sql: string) =>
      (await session.engine.texts(`SELECT id FROM (${sql}) ORDER BY id`)).join();
    const all = (await readSource(session, { path: space.path('a.json') })).relation;
    let pruned = 0;
    for (const [not, ...parts] of fc.sample(condition, { seed: 5, numRuns: 60 })) {
      const text = `${not} (${parts.join(' ')})`;
      const { relation, metrics } = await readSource(session, {
        path: space.path('t'),
        partition_filter: text,
      });
      expect(await ids(relation.sql), text).toBe(await ids(`FROM (${all.sql}) WHERE ${text}`));
      pruned += metrics.filesPruned;
    }
    expect(pruned).toBeGreaterThan(30);
  });
});
