import { existsSync, utimesSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { copy } from '../../../shared/library/copy.js';
import { defineProject } from '../../../shared/library/project.js';
import { optimizeTable, restoreTable, tableHistory, vacuumTable } from '../../../shared/library/table.js';
import { sorted, warnings, workspace } from '../../support/workspace.js';
import { localLake, pausedBeforeCommit } from './lake.js';

const NOW = { retentionHours: 0, force: true };
const DAY = 86_400_000;

describe('vacuum', () => {
  test('takes dead files under escaped names, and spares live ones and a paused writer’s', async () => {
    const t = await localLake();
    const row = (k: number) => `SELECT TIMESTAMP '2024-05-01 08:00:00' _at, '50%' p, ${k} k`;
    await t.write(row(1), { partitionBy: ['_at', 'p'] });
    const dead = await t.stored();
    await t.write(row(2), { mode: 'overwrite' });
    expect(await vacuumTable(t.path)).toMatchObject({ files: [], retentionHours: 168 });
    await expect(vacuumTable(t.path, { retentionHours: 167 })).rejects.toThrow(/--force/);
    expect(await vacuumTable(t.path, { ...NOW, dryRun: true })).toMatchObject({ files: dead });
    expect(await t.stored()).toHaveLength(2);

    await t.at(pausedBeforeCommit(t.table.store, () => vacuumTable(t.path, NOW))).write(row(3));
    expect((await t.rows()).map(({ k }) => k)).toEqual([2, 3]);
    expect(await t.stored()).toHaveLength(2);
    await expect(t.rows({ version: 0 })).rejects.toThrow(/a vacuum may have removed it/);
    await expect(restoreTable(t.path, { version: 0 })).rejects.toMatchObject({ code: 'DELTA_FILE_MISSING' });
    expect((await t.snapshot()).version).toBe(2);
  });

  test('takes old strays, but nothing hidden and nothing of a table or a checkpoint inside', async () => {
    const t = await localLake();
    await t.write('SELECT 1 k');
    await t.at(t.table.store, 't/inner').write('SELECT 2 k');
    for (const name of [
      'stray.parquet',
      '_checkpoints/0',
      '.keep',
      'stream/query.json',
      'stream/commits/0.json',
    ])
      t.space.write(`t/${name}`, '');
    for (const name of t.space.files('t')) utimesSync(t.space.path(`t/${name}`), 1e6, 1e6);
    expect(await vacuumTable(t.path)).toMatchObject({ files: ['stray.parquet'] });
    expect(existsSync(t.space.path('t/stray.parquet'))).toBe(false);
  });

  test('a longer retention keeps files whose tombstones a checkpoint has dropped', async ({
    onTestFinished,
  }) => {
    const t = await localLake();
    await t.write('SELECT 1 k', { properties: { 'delta.checkpointInterval': '2' } });
    utimesSync(t.space.path(`t/${(await t.stored())[0]}`), 1e6, 1e6);
    await t.write('SELECT 2 k', { mode: 'overwrite' });
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 10 * DAY });
    onTestFinished(() => void vi.useRealTimers());
    await t.write('SELECT 3 k');
    expect((await vacuumTable(t.path, { retentionHours: 20 * 24 })).files).toEqual([]);
    expect((await vacuumTable(t.path)).files).toHaveLength(1);
  });
});

describe('optimize', () => {
  test('merges within the partitions asked for, and then has nothing to do', async () => {
    const t = await localLake();
    for (const k of [1, 2, 3])
      await t.write(`SELECT unnest(['a', 'b']) p, ${k} k`, {
        partitionBy: ['p'],
        properties: { 'delta.appendOnly': 'true' },
      });
    const rows = await t.rows();
    expect(await optimizeTable(t.path, { where: "p = 'a'" })).toEqual({
      version: 3,
      filesRemoved: 3,
      filesAdded: 1,
    });
    expect(await optimizeTable(t.path, { where: "p = 'a'" })).toEqual({
      version: 3,
      filesRemoved: 0,
      filesAdded: 0,
    });
    await expect(optimizeTable(t.path, { where: 'k = 1' })).rejects.toThrow(/partition columns only/);
    expect(await t.rows()).toEqual(rows);
  });

  test('clustering lets a filter on either column skip files', async () => {
    const t = await localLake();
    await t.write('SELECT i % 64 x, i // 64 y, i FROM range(4096) t(i) ORDER BY hash(i)');
    const [{ size }] = await t.files();
    expect(
      await optimizeTable(t.path, { clusterBy: ['x', 'y'], targetSize: Math.ceil(size / 16) }),
    ).toMatchObject({ filesAdded: 16 });
    for (const filter of ['x = 5', 'y = 5']) {
      expect(await t.files(filter)).toHaveLength(4);
      expect(await t.rows({ filter })).toHaveLength(64);
    }
  });
});

test('restore takes rows, columns and cursors back, as a new version', async () => {
  const t = await localLake();
  await t.write('SELECT 1 k', { state: { cursor: '1' } });
  await t.write('SELECT 2 k, 0 v', {
    mode: 'overwrite',
    mergeSchema: true,
    state: { cursor: '2', other: 'x' },
  });
  expect(await restoreTable(t.path, { version: 0 })).toEqual({
    version: 2,
    filesRestored: 1,
    filesRemoved: 1,
  });
  expect(await t.rows()).toEqual([{ k: 1 }]);
  expect(await t.state()).toEqual({ cursor: '1' });
});

test('a write can ask for upkeep after it', async () => {
  const { path } = workspace({ 'a.csv': 'k\n1\n' });
  const writeOptions = {
    optimize: true,
    vacuum: true,
    userMetadata: 'nightly',
    'delta.deletedFileRetentionDuration': 'interval 0 hours',
  };
  for (let round = 0; round < 2; round++) await copy(path('a.csv'), path('t'), { writeOptions });
  expect(await tableHistory(path('t'))).toMatchObject([
    { operation: 'OPTIMIZE' },
    { operation: 'WRITE', userMetadata: 'nightly' },
    { version: 0 },
  ]);
  expect(await sorted(path('t'))).toEqual([{ k: 1 }, { k: 1 }]);
  await expect(sorted(path('t'), 'k', { options: { versionAsOf: 1 } })).rejects.toMatchObject({
    code: 'DELTA_FILE_MISSING',
  });
});

test('in production, a write of plain files warns', async () => {
  const { root, path } = workspace({ 'a.csv': 'k\n1\n' });
  const { messages, log } = warnings();
  const project = await defineProject(
    { project: 'p', pipelines: [], environments: { prod: { production: true } } },
    { root, env: 'prod' },
  );
  for (const target of ['t', 'b.parquet']) await copy(path('a.csv'), path(target), { project, log });
  expect(messages).toEqual([expect.stringMatching(/parquet files.*Prefer format delta/)]);
});

test('the table commands', async () => {
  const t = await localLake();
  for (const k of [1, 2]) await t.write(`SELECT ${k} k`);
  const run = async (...args: string[]) => (await t.space.cli('table', ...args)).stdout;
  expect(await run('restore', 't', '--version', '0')).toBe('Restored 0 files and removed 1, as version 2.\n');
  const [detail, history, vacuum, refused] = await Promise.all([
    run('detail', 't'),
    run('history', 't', '--limit', '1', '--json'),
    run('vacuum', 't', '--retention-hours', '0', '--force', '--dry-run'),
    t.space.cli('table', 'vacuum', 't', '--retention-hours', '1'),
  ]);
  expect(detail).toMatch(/^version +2\n[^]*^numRows +1\n[^]*^k +INT/m);
  expect(JSON.parse(history)).toMatchObject([{ version: 2, operation: 'RESTORE' }]);
  expect(vacuum).toMatch(/^part-.*\nWould delete 1 file/);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('--force') });
});
