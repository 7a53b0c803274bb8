import { expect, it } from 'vitest';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { neededOfInput } from '../../../shared/pipeline/stage/needed-columns.js';
import { open } from '../../support/remote-lake.js';

const read = { connection: 'lake', path: 'in' };
const write = { connection: 'lake', path: 'out' };

/** Which of the columns a to d of `raw` would be fetched. */
async function fetched(...nodes: object[]) {
  const project = await open(undefined, [{ name: 'raw', read }, { name: 'dim', read }, ...nodes]);
  const [pipeline] = runtimeOf(project).plan.pipelines;
  const stage = pipeline.nodes.map(({ name }) => name).filter((name) => name !== 'later');
  const names = await neededOfInput(
    pipeline,
    stage,
    pipeline.nodes.find(({ name }) => name === 'raw'),
  );
  return names ? [...'abcd'].filter((name) => names.includes(name)).join('') : 'all';
}

it.each([
  ['ab', 'SELECT a, b FROM raw'],
  ['', 'SELECT count(*) AS n FROM raw'],
  ['ab', 'SELECT r.a, dim.* FROM raw r JOIN dim USING (b)'],
  ['ab', 'WITH t AS (SELECT a FROM raw WHERE b > 0) SELECT * FROM t'],
  ['ab', 'SELECT a FROM raw UNION ALL SELECT b FROM raw'],
  ['a', 'SELECT a.* FROM raw'],
  ['ac', 'SELECT * FROM dim WHERE EXISTS (SELECT 1 FROM raw WHERE raw.a = c)'],
  ['ab', 'FROM raw WHERE a > 0', 'SELECT b FROM previous'],
  ['abc', 'SELECT 1 AS c, * REPLACE (a AS b) FROM raw', 'SELECT b, c_1 FROM previous'],
  ['ad', 'SELECT a FROM raw', 'SELECT previous.*, d FROM previous, raw'],
  ['all', 'SELECT * FROM raw'],
  ['all', 'SELECT * FROM (SELECT * FROM raw)'],
  ['all', 'SELECT to_json(r) AS j FROM raw r'],
  ['all', 'SELECT a FROM raw NATURAL JOIN dim'],
  ['all', 'SELECT (SELECT max(x) FROM (SELECT r.*) t(x)) AS m FROM raw r'],
  ['all', 'SELECT a FROM raw WHERE COLUMNS(*) IS NOT NULL'],
  ['all', "SELECT * LIKE 'a%' FROM raw"],
  ['all', 'SELECT a FROM raw PIVOT (sum(b) FOR c IN (1))'],
  ['all', 'SELECT DISTINCT * FROM raw', 'SELECT a FROM previous'],
  ['all', 'SELECT * FROM raw GROUP BY ALL', 'SELECT a FROM previous'],
  ['all', 'SELECT * FROM raw ORDER BY 2 LIMIT 1', 'SELECT a FROM previous'],
  ['all', 'SELECT * RENAME (b AS a2) FROM raw', 'SELECT a2 FROM previous'],
  ['all', 'FROM raw', 'SELECT previous FROM previous'],
])('needs columns "%s" for %s', async (columns, ...steps) => {
  expect(await fetched({ name: 't', depends_on: ['raw', 'dim'], transform: { steps }, write })).toBe(columns);
});

it('adds up what all nodes use, and needs all for a check, a write or a later stage', async () => {
  const uses = (name: string, sql: string, from = 'raw') => ({
    name,
    depends_on: [from],
    transform: { sql },
  });
  const one = uses('one', 'SELECT a FROM input');
  expect(await fetched(one, uses('all', 'FROM raw'), uses('two', 'SELECT c FROM input', 'all'))).toBe('ac');
  expect(await fetched(one, { name: 'w', depends_on: ['raw'], write })).toBe('all');
  expect(await fetched(one, { name: 'e', depends_on: ['raw'], expect: { not_null: ['b'] } })).toBe('all');
  expect(await fetched(one, uses('later', 'SELECT b FROM raw'))).toBe('all');
});
