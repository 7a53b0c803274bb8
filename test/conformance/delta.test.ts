import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { schema, tableDetail } from '../../shared/index.js';
import { corpus } from '../support/corpus.js';
import { lines } from '../support/workspace.js';

const folders = (...path: string[]) => (existsSync(corpus(...path)) ? readdirSync(corpus(...path)) : []);

const columnNames = async (source: string, options: object) =>
  (await schema(source, options)).map(({ name }) => name);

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
    const [table, files] = [corpus('delta', name, 'delta'), corpus('delta', name, expected, '*.parquet')];
    // Names are compared apart from rows, so that a table without rows cannot lose a column either.
    const columns = await columnNames(files, { format: 'parquet' });
    expect((await columnNames(table, { options })).sort()).toEqual(columns.toSorted());
    const actual = await lines(table, { options, columns });
    let wanted = await lines(files, { format: 'parquet' });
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
      const detail = await tableDetail(table);
      expect(detail.version).toBe(version);
      expect(await lines(table)).toHaveLength(count);
      expect(await columnNames(table, {})).toEqual(detail.columns.map(({ name }) => name));
    },
  );
});
