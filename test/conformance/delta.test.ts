import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { tableDetail } from '../../shared/library/table.js';
import { corpus } from '../support/corpus.js';
import { lines } from '../support/workspace.js';

const folders = (...path: string[]) => (existsSync(corpus(...path)) ? readdirSync(corpus(...path)) : []);

/** Parquet's INT96 does not say that it is an instant, so the expected files print without a zone. */
const comparable = (rows: string[]) => rows.map((row) => row.replace(/(T\d\d:\d\d:[\d.]+)Z"/g, '$1"')).sort();

describe('tables with expected rows', () => {
  const cases = folders('delta').flatMap((name) => [
    { name, version: 'latest', expected: 'expected' },
    ...folders('delta', name, 'expected-versions').map((folder) => ({
      name,
      version: folder.slice(1),
      expected: `expected-versions/${folder}`,
    })),
  ]);

  test.each(cases)('$name at $version', async ({ name, version, expected }) => {
    const options = version === 'latest' ? {} : { versionAsOf: version };
    const actual = await lines(corpus('delta', name, 'delta'), { options });
    const columns = actual[0] === undefined ? undefined : Object.keys(JSON.parse(actual[0]));
    let wanted = await lines(corpus('delta', name, expected, '*.parquet'), { format: 'parquet', columns });
    // SOURCES.md: these expected rows read a partition value in the writer's zone, which upstream calls wrong.
    if (name === 'data-reader-partition-values')
      wanted = wanted.map((row) => row.replace('T18:11:11', 'T11:11:11'));
    expect(comparable(actual)).toEqual(comparable(wanted));
  });
});

describe('tables without expected rows', () => {
  const REFUSED = {
    'deltalog-invalid-protocol-version': /reader version 99/,
    'deltalog-state-reconstruction-without-metadata': /no metaData action/,
    'versions-not-contiguous': /version 1 is missing/,
  };

  test.each(Object.entries(REFUSED))('%s is refused', async (name, reason) => {
    await expect(lines(corpus('delta-no-expected', name, 'delta'), { format: 'delta' })).rejects.toThrow(
      reason,
    );
  });

  // The interop tier compares their values with Spark's.
  test.each(folders('delta-no-expected').filter((name) => !(name in REFUSED)))(
    '%s has the version and the rows that SOURCES.md counts',
    async (name) => {
      const entry = readFileSync(corpus('SOURCES.md'), 'utf8')
        .split('\n')
        .find((line) => line.startsWith(`| ${name} |`));
      const [version, count] = entry.split('|').slice(5, 7).map(Number);
      const table = corpus('delta-no-expected', name, 'delta');
      expect(await lines(table)).toHaveLength(count);
      expect(await tableDetail(table)).toMatchObject({ version });
    },
  );
});
