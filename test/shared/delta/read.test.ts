import { copyFileSync, mkdirSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { where } from '../../../shared/engine/relation.js';
import { deleteRows, setTableProperties, tableHistory } from '../../../shared/library/table.js';
import { filterSql } from '../../../shared/sql/filter.js';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { FEATURES } from '../../../shared/tables/delta/log/features.js';
import { deleteWhere } from '../../../shared/tables/delta/maintain/alter.js';
import { optimize } from '../../../shared/tables/delta/maintain/optimize.js';
import { appendedFiles } from '../../../shared/tables/delta/read/appended.js';
import { prunedSize } from '../../../shared/tables/delta/read/prune.js';
import { scanFiles } from '../../../shared/tables/delta/read/scan.js';
import { ROOT } from '../../support/tools.mjs';
import { sorted } from '../../support/workspace.js';
import { intercepted, lake, localLake, logName } from './lake.js';

const keys = async (path: string, options = {}) => (await sorted(path, 'k', { options })).map(({ k }) => k);

describe('the log', () => {
  async function history(versions: number, interval = 2) {
    const t = await localLake();
    for (let k = 0; k < versions; k++)
      await t.write(`SELECT ${k} k`, { properties: { 'delta.checkpointInterval': String(interval) } });
    return t;
  }

  test('the latest version opens whatever state `_last_checkpoint` and the checkpoint are in', async () => {
    const t = await history(6);
    for (const pointer of [
      '{"version":2,"size":5}',
      '{"vers',
      '',
      '{"version":40,"size":5}',
      '{"version":4,"size":5}',
    ]) {
      t.space.write('t/_delta_log/_last_checkpoint', pointer);
      expect(await keys(t.path), pointer).toEqual([0, 1, 2, 3, 4, 5]);
    }
    const checkpoint = `t/${logName(4, 'checkpoint.parquet')}`;
    t.space.write(
      `t/${logName(5, 'checkpoint.0000000001.0000000002.parquet')}`,
      readFileSync(t.space.path(checkpoint)),
    );
    t.space.write(checkpoint, readFileSync(t.space.path(checkpoint)).subarray(0, 500));
    expect(await keys(t.path)).toEqual([0, 1, 2, 3, 4, 5]);
    rmSync(t.space.path(`t/${logName(3)}`));
    await expect(keys(t.path)).rejects.toThrow(/checkpoint 4 cannot be read/);
  });

  test('a commit that is cut short stops reads and writes', async () => {
    const t = await history(2);
    t.space.write(`t/${logName(1)}`, readFileSync(t.space.path(`t/${logName(1)}`)).subarray(0, -30));
    await expect(keys(t.path)).rejects.toMatchObject({ code: 'DELTA_LOG_CORRUPT' });
    await expect(t.write('SELECT 2 k')).rejects.toMatchObject({ code: 'DELTA_LOG_CORRUPT' });
  });

  test('a compaction stands in for its commits, but not for a version within it', async () => {
    const t = await history(4, 99);
    const lines = [1, 2].flatMap(t.actions).filter((action) => action.add);
    t.space.write(
      `t/${logName(1, '00000000000000000002.compacted.json')}`,
      lines.map((each) => JSON.stringify(each)).join('\n'),
    );
    t.space.write(`t/${logName(2)}`, 'not read');
    expect(await keys(t.path)).toEqual([0, 1, 2, 3]);
    expect(await keys(t.path, { versionAsOf: 1 })).toEqual([0, 1]);
    await expect(keys(t.path, { versionAsOf: 9 })).rejects.toThrow(/no version 9; its latest is 3/);
  });

  test('after 6,000 commits, an append and its checkpoint take a few requests', async () => {
    const t = await lake();
    await t.write('SELECT 0 k');
    const [file] = await t.files();
    const add = (version: number) =>
      t.commit(version, [
        { add: { ...file, path: `${version}.parquet` } },
        { txn: { appId: `upload-${version}`, version: 1 } },
      ]);
    for (let version = 1; version < 5990; version++) await add(version);
    await t.write('SELECT 0 k');
    for (let version = 5991; version < 6000; version++) await add(version);

    let [requests, listed] = [0, 0];
    const fresh = await lake(
      intercepted(t.table.store, async (call, proceed) => {
        const result = await proceed();
        requests++;
        // Log cleanup lists from the start, and stops at the first commit.
        if (call.method === 'list' && result.length < 5000) listed += result.length;
        return result;
      }),
    );
    expect(await fresh.write('SELECT 0 k', { loads: [{ id: 'new', version: 1 }] })).toMatchObject({
      version: 6000,
    });
    expect(requests).toBeLessThan(25);
    expect(listed).toBeLessThan(30);
    expect((await t.snapshot()).checkpoint.version).toBe(6000);
    expect(await prunedSize(t.engine, await t.snapshot())).toMatchObject({ files: 6001, rows: 6001 });
    expect(await t.write('SELECT 0 k', { loads: [{ id: 'upload-17', version: 1 }] })).toMatchObject({
      skipped: true,
    });
  });

  test('expired commits go at a checkpoint, and every later version stays', async () => {
    const t = await history(6);
    for (const version of [0, 1, 2, 3]) utimesSync(t.space.path(`t/${logName(version)}`), 1e6, 1e6);
    await t.write('SELECT 6 k');
    expect((await tableHistory(t.path)).map(({ version }) => version)).toEqual([6, 5, 4, 3, 2]);
    expect(await keys(t.path, { versionAsOf: 3 })).toEqual([0, 1, 2, 3]);
  });

  test('a time picks the version by its file, or by the time in it once those are on', async () => {
    const t = await history(3, 99);
    ['10:00', '11:00', '10:30'].forEach((time, version) => {
      const date = new Date(`2025-01-01T${time}Z`);
      utimesSync(t.space.path(`t/${logName(version)}`), date, date);
    });
    expect(await keys(t.path, { timestampAsOf: '2025-01-01 10:59:59' })).toEqual([0]);
    expect(await keys(t.path, { timestampAsOf: '2025-01-01T12:00:00+01:00' })).toEqual([0, 1]);
    await expect(keys(t.path, { timestampAsOf: '2025-01-01' })).rejects.toThrow(
      /history runs from 2025-01-01T10:00:00.000Z to 2025-01-01T11:00:00.001Z/,
    );
    await expect(keys(t.path, { timestampAsOf: '2025-02-30' })).rejects.toThrow(/expected a time/);

    await t.write('SELECT 3 k', { properties: { 'delta.enableInCommitTimestamps': 'true' } });
    await t.write('SELECT 4 k');
    for (const version of [3, 4]) utimesSync(t.space.path(`t/${logName(version)}`), 1, 1);
    expect(
      await keys(t.path, { timestampAsOf: new Date(t.actions(3)[0].commitInfo.inCommitTimestamp) }),
    ).toEqual([0, 1, 2, 3]);
    expect(await keys(t.path, { timestampAsOf: '2025-06-01' })).toEqual([0, 1, 2]);
  });
});

describe('features', () => {
  test('the table in the docs is the one in the code', () => {
    const documented = [
      ...readFileSync(`${ROOT}/docs/delta.md`, 'utf8').matchAll(
        /^\| `(\w+)` +\| (yes|no) +\| (yes|no|append) +\|/gm,
      ),
    ];
    const WORDS = {
      read: ['no', 'no'],
      write: ['yes', 'no'],
      rewrite: ['yes', 'append'],
      none: ['yes', 'yes'],
    };
    expect(Object.fromEntries(documented.map(([, name, ...support]) => [name, support]))).toEqual(
      Object.fromEntries(
        Object.entries(FEATURES).map(([name, { refuses = 'none' }]) => [name, WORDS[refuses]]),
      ),
    );
  });

  test('one that we do not know is refused by name, for just the use that needs it', async () => {
    const t = await lake();
    await t.write('SELECT 1 k');
    await t.commit(1, [
      { protocol: { minReaderVersion: 1, minWriterVersion: 7, writerFeatures: ['future'] } },
    ]);
    expect(await t.rows()).toEqual([{ k: 1 }]);
    await expect(t.write('SELECT 2 k')).rejects.toThrow(/Cannot write .* future/);
    await t.commit(2, [
      { protocol: { minReaderVersion: 3, minWriterVersion: 7, readerFeatures: ['catalogManaged'] } },
    ]);
    await expect(t.rows()).rejects.toThrow(/Cannot read .* catalogManaged/);
  });

  test('an inline deletion vector hides its rows from reads and rewrites', async () => {
    const t = await lake();
    await t.write('SELECT k FROM range(30) t(k)', { properties: { 'delta.enableDeletionVectors': 'true' } });
    const [file] = await t.files();
    // The example in the protocol: rows 3, 4, 7, 11, 18 and 29.
    const deletionVector = {
      storageType: 'i',
      pathOrInlineDv: 'wi5b=000010000siXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L',
      sizeInBytes: 40,
      cardinality: 6,
    };
    await t.commit(1, [
      { add: { ...file, deletionVector } },
      { remove: { path: file.path, dataChange: true } },
    ]);
    expect(await t.rows({ filter: 'k BETWEEN 2 AND 7' })).toEqual([{ k: 2 }, { k: 5 }, { k: 6 }]);
    expect(await deleteWhere(t.context, t.table, await parseFilter('k > 10'))).toMatchObject({ rows: 16 });
    expect(await t.rows()).toHaveLength(8);
  });

  test('a file outside the table is read only when allowed, and an absolute path inside always', async () => {
    const t = await localLake();
    await t.write('SELECT 1 k');
    const [file] = await t.files();
    mkdirSync(t.space.path('other'));
    for (const name of ['t/a b.parquet', 'other/x.parquet'])
      copyFileSync(t.space.path(`t/${file.path}`), t.space.path(name));
    await t.commit(1, [{ add: { ...file, path: `file://${t.path}/a%20b.parquet` } }]);
    expect(await keys(t.path)).toEqual([1, 1]);
    await t.commit(2, [{ add: { ...file, path: '%2E%2E/other/x.parquet' } }]);
    await expect(keys(t.path)).rejects.toMatchObject({ code: 'DELTA_EXTERNAL_FILE' });
    expect(await keys(t.path, { allowExternalFiles: true })).toEqual([1, 1, 1]);
    await t.commit(3, [{ add: { ...file, path: 's3://elsewhere/x.parquet' } }]);
    await expect(keys(t.path, { allowExternalFiles: true })).rejects.toThrow(/not in the same bucket/);
  });
});

describe('file skipping', () => {
  const VALUES = {
    DOUBLE: ['NaN', 'Infinity', '-Infinity', '-0.0', '0', '0.1'],
    FLOAT: ['NaN', '0.1', '16777216', '-3.4e38'],
    BIGINT: ['9007199254740993', '9007199254740992', '-9223372036854775808'],
    'DECIMAL(38,0)': ['9'.repeat(38), `${'9'.repeat(37)}8`, '-1'],
    TIMESTAMPTZ: [
      '2024-01-01 00:00:00.0007',
      '2024-01-01 00:00:00.0005',
      '1969-12-31 23:59:59.9999',
      '9999-12-31 23:59:59.999999',
    ],
    VARCHAR: [
      '',
      'a',
      '\uffff',
      '😀',
      'z'.repeat(300),
      `${'z'.repeat(64)}\u{10ffff}\u{10ffff}x`,
      'é'.repeat(70),
    ],
    BOOLEAN: ['true', 'false'],
  };

  test.each(Object.entries(VALUES))('never skips a file with a matching %s', async (type, values) => {
    const t = await lake();
    const contents = fc.sample(fc.array(fc.constantFrom(null, ...values), { minLength: 1, maxLength: 2 }), {
      seed: 7,
      numRuns: 12,
    });
    const rows = contents.flatMap((own, p) =>
      own.map((value) => `(${p}, ${value === null ? 'NULL' : `'${value}'`})`),
    );
    await t.write(`SELECT p, {'x': x::${type}} s FROM (VALUES ${rows}) t(p, x)`, { partitionBy: ['p'] });
    const all = await scanFiles(t.engine, await t.snapshot(), await t.files());
    const test = fc.tuple(
      fc.constantFrom('', 'NOT '),
      fc.constantFrom('=', '<', '<=', '>', '>=', '<=>'),
      fc.constantFrom(...values),
    );
    let skipped = 0;
    for (const condition of [
      's.x IS NULL',
      ...fc
        .sample(test, { seed: 7, numRuns: 10 })
        .map(([not, sign, value]) => `${not}s.x ${sign} '${value}'`),
    ]) {
      const needed = await t.engine.texts(
        `SELECT DISTINCT p FROM (${where(all, filterSql(await parseFilter(condition))).sql})`,
      );
      const kept = (await t.files(condition)).map((file) => file.partitionValues.p);
      expect(kept, condition).toEqual(expect.arrayContaining(needed.flat()));
      skipped += contents.length - kept.length;
    }
    expect(skipped).toBeGreaterThan(0);
  });

  test('a NaN in an early row group leaves its column without bounds', async () => {
    const t = await lake();
    await t.write("SELECT i, CASE WHEN i = 5 THEN 'NaN'::DOUBLE ELSE i END d FROM range(130000) t(i)");
    expect(JSON.parse((await t.files())[0].stats).maxValues).toEqual({ i: 129999 });
  });
});

describe('changes', () => {
  test('the feed gives each version’s rows, from when it was turned on', async () => {
    const t = await localLake();
    await t.write("SELECT unnest([1, 2]) k, 'a' v");
    await setTableProperties(t.path, { 'delta.enableChangeDataFeed': 'true' });
    await t.write("SELECT unnest([2, 3]) k, 'b' v", { keys: ['k'] });
    await deleteRows(t.path, 'k = 3');
    const feed = async (range) =>
      (await sorted(t.path, '_commit_version, k, v', { options: { readChangeFeed: true, ...range } })).map(
        (row) => `${row._commit_version} ${row._change_type} ${row.k}${row.v}`,
      );
    expect(await feed({ startingVersion: 1, endingVersion: 2 })).toEqual([
      '2 update_preimage 2a',
      '2 update_postimage 2b',
      '2 insert 3b',
    ]);
    expect(await feed({ startingTimestamp: (await tableHistory(t.path))[0].timestamp })).toEqual([
      '3 delete 3b',
    ]);
    await expect(feed({ startingVersion: 0 })).rejects.toMatchObject({ code: 'CHANGE_FEED_OFF' });
    await expect(feed({ startingVersion: 4 })).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
    await expect(feed({})).rejects.toThrow(/needs one of "startingVersion"/);
    await t.write('SELECT 1 other', { mode: 'overwrite', overwriteSchema: true });
    await expect(feed({ startingVersion: 1 })).rejects.toMatchObject({ code: 'SCHEMA_CHANGED' });
  });

  test('appended rows leave out compactions, and stop at a change unless told to pass it', async () => {
    const t = await lake();
    for (const k of [0, 1]) await t.write(`SELECT ${k} k`);
    await optimize(t.context, t.table);
    await t.write('SELECT 3 k');
    await deleteWhere(t.context, t.table, await parseFilter('k = 0'));
    const appended = async (range) => {
      const { snapshot, versions } = await appendedFiles(t.engine, t.table, range);
      return t.rowsOf(
        await scanFiles(
          t.engine,
          snapshot,
          versions.flatMap(({ files }) => files),
        ),
      );
    };
    expect(await appended({ after: 0, upTo: 3 })).toEqual([{ k: 1 }, { k: 3 }]);
    await expect(appended({ after: 2, upTo: 4 })).rejects.toMatchObject({ code: 'NOT_APPEND_ONLY' });
    expect(await appended({ after: 2, upTo: 4, skipChangeCommits: true })).toEqual([{ k: 3 }]);
  });
});
