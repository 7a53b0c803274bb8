import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { withEngine } from '../../shared/engine/engine.js';
import { Scratch } from '../../shared/engine/scratch.js';
import { copy } from '../../shared/library/copy.js';
import { defineProject } from '../../shared/library/project.js';
import { schema } from '../../shared/library/read.js';
import { runtimeOf } from '../../shared/library/runtimes.js';
import { MemoryStore } from '../../shared/storage/memory.js';
import { lines, workspace } from '../support/workspace.js';

const log = () => undefined;
const open = (
  temp_limit?: string,
  nodes: object[] = [{ name: 'a', read: { connection: 'lake', path: 'tall' } }],
) =>
  defineProject(
    {
      project: 'scale',
      state: { connection: 'lake' },
      engine: { temp_limit },
      connections: { lake: { type: 'memory' } },
      pipelines: [{ pipeline: 'p', nodes }],
    },
    { log },
  );

async function putParquet(key: string, sql: string) {
  const { store } = await runtimeOf(await open()).stores.locate({ connection: 'lake' });
  await withEngine({}, async (engine) => {
    const path = engine.scratch.path();
    await engine.copy(sql, path, 'FORMAT parquet, ROW_GROUP_SIZE 8192');
    await store.put(key, readFileSync(path));
  });
}

/** Counts the bytes of Parquet that the store hands out. */
function meter() {
  const seen = { bytes: 0 };
  const get = MemoryStore.prototype.get;
  const spy = vi.spyOn(MemoryStore.prototype, 'get').mockImplementation(async function (
    this: MemoryStore,
    key,
    options,
  ) {
    const bytes = await buffer(await get.call(this, key, options));
    if (key.endsWith('.parquet')) seen.bytes += bytes.length;
    return Readable.from(bytes);
  });
  return { seen, stop: () => spy.mockRestore() };
}

async function measured(source: string, options: object) {
  const { seen, stop } = meter();
  const rows = await lines(source, { project: await open(), ...options }).finally(stop);
  return { rows, ...seen };
}

const TOTALS =
  'SELECT count(*) AS n, count(DISTINCT id) AS ids, sum(id) AS total, sum(late) AS late FROM input';

beforeAll(async () => {
  const wide = Array.from({ length: 38 }, (_, at) => `(hash(range, ${at}) >> 1)::BIGINT AS c${at}`);
  await putParquet(
    'wide/a.parquet',
    `SELECT 'k' || range % 7 AS kind, {'x': range, 'y': [range]} AS nest, ${wide} FROM range(16384)`,
  );
  for (let part = 0; part < 20; part++) {
    const late = part === 19 ? ', 1 AS late' : '';
    await putParquet(
      `tall/part=${part}/a.parquet`,
      `SELECT range + ${part * 1000} AS id, md5(range::VARCHAR) AS text ${late} FROM range(1000)`,
    );
  }
  const project = await open();
  await copy('lake:wide', 'lake:wide_delta', { project });
  await copy('lake:tall', 'lake:tall_delta', { project, partitionBy: ['part'] });
}, 120_000);
afterEach(() => void vi.restoreAllMocks());

describe.each(['', '_delta'])('remote Parquet%s', (kind) => {
  it('fetches at most 6% for one partition of 20', async () => {
    const one = await measured(`lake:tall${kind}`, { where: 'part = 3' });
    expect(one.rows).toHaveLength(1000);
    expect(one.bytes / (await measured(`lake:tall${kind}`, { limit: 1 })).bytes).toBeLessThan(0.06);
  });

  it.each([
    { columns: ['C3', 'nest'], where: "kind = 'k2'" },
    { sql: 'SELECT sum(c0 % 1000) AS a, max(i.c37) AS b, min(c5.abs()) AS c FROM input i' },
    { sql: 'SELECT count(*) AS n FROM input' },
  ])('fetches at most 15% for %j, and gives the rows of a full read', async (options) => {
    const narrow = await measured(`lake:wide${kind}`, options);
    // A filter in free SQL may touch any column.
    const full = await measured(`lake:wide${kind}`, {
      ...options,
      where: `${options.where ?? 'c1 >= 0'} AND length(kind) = 2`,
    });
    expect(narrow.rows.length).toBeGreaterThan(0);
    expect(narrow.rows.sort()).toEqual(full.rows.sort());
    expect(narrow.bytes / full.bytes).toBeLessThan(0.15);
  });

  it.each([
    'SELECT i FROM input i',
    'SELECT #5 FROM input',
    "SELECT COLUMNS('c1.*') FROM input",
    'SELECT z FROM input t(y, z)',
  ])('fetches every column for %s', async (sql) => {
    expect((await measured(`lake:wide${kind}`, { sql, limit: 1 })).bytes).toBeGreaterThan(4e6);
  });

  it('copies a source larger than the temp limit in waves, in one commit', async () => {
    const project = await open('300KB');
    const fetch = Scratch.prototype.fetch;
    let most = 0;
    vi.spyOn(Scratch.prototype, 'fetch').mockImplementation(function (this: Scratch, ...args) {
      const sizes = readdirSync(this.folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => statSync(join(entry.parentPath, entry.name)).size);
      most = Math.max(
        most,
        sizes.reduce((sum, size) => sum + size, 0),
      );
      return fetch.apply(this, args);
    });
    const sql = 'SELECT * FROM input WHERE id % 2 = 0';
    const { metrics } = await copy(`lake:tall${kind}`, `lake:copied${kind}`, {
      project,
      sql,
      partitionBy: ['part'],
    });
    expect(metrics).toMatchObject({ version: 0, rows: 10_000 });
    // As each fetch starts, nothing is left of the waves before its own.
    expect(most).toBeLessThan(75_000);
    expect((await measured(`lake:copied${kind}`, { sql: TOTALS })).rows).toEqual([
      '{"n":10000,"ids":10000,"total":99990000,"late":500}',
    ]);
  });

  it('gives the columns of a source that does not fit', async () => {
    const columns = await schema(`lake:tall${kind}`, { project: await open('300KB') });
    expect(columns.map(({ name }) => name)).toEqual(['id', 'text', 'late', 'part']);
  });

  it('commits nothing when a late wave fails', async () => {
    const sql = "SELECT CASE WHEN id = 9500 THEN error('bad row') ELSE id END AS id FROM input";
    await expect(
      copy(`lake:tall${kind}`, 'lake:failed', { project: await open('300KB'), sql }),
    ).rejects.toThrow('bad row');
    await expect(measured('lake:failed', {})).rejects.toMatchObject({ code: 'SOURCE_NOT_FOUND' });
  });

  it.each([
    { sql: TOTALS },
    { sql: 'WITH unused AS (FROM input) SELECT 1 AS a' },
    { limit: 5 },
    { to: 'csv' },
    { mode: 'upsert' as const, keys: ['id'] },
  ])('refuses %j before it fetches', async (options) => {
    const { seen } = meter();
    await expect(
      copy(`lake:tall${kind}`, 'lake:refused', { project: await open('300KB'), ...options }),
    ).rejects.toThrow(/needs .* of temp space.*engine: auto/);
    expect(seen.bytes).toBe(0);
  });

  it.each([false, true])('runs a row-wise pipeline in waves, once (isolate: %s)', async (isolate) => {
    const path = `piped${kind}_${isolate}`;
    const project = await open('600KB', [
      { name: 'raw', read: { connection: 'lake', path: `tall${kind}`, format: kind ? 'delta' : 'parquet' } },
      {
        name: 'save',
        depends_on: ['raw'],
        transform: { steps: ['SELECT * FROM raw WHERE id < 19500', 'SELECT id, late FROM previous'] },
        write: { connection: 'lake', path },
      },
    ]);
    for (let run = 0; run < 2; run++) await project.run('p', { isolate, scheduledTime: new Date(0) });
    expect((await measured(`lake:${path}`, { sql: TOTALS })).rows).toEqual([
      '{"n":19500,"ids":19500,"total":190115250,"late":500}',
    ]);
  });
});

it('fetches the columns of a mapped table by their physical names', async () => {
  const writeOptions = { 'delta.columnMapping.mode': 'name' };
  await copy('lake:wide', 'lake:mapped', { project: await open(), writeOptions });
  const mapped = await measured('lake:mapped', { columns: ['c7', 'nest'] });
  expect(mapped.rows.sort()).toEqual((await measured('lake:wide', { columns: ['c7', 'nest'] })).rows.sort());
  expect(mapped.bytes).toBeLessThan(700_000);
});

it('fetches the whole of a file whose columns differ only in case', async () => {
  const { store } = await runtimeOf(await open()).stores.locate({ connection: 'lake' });
  const bytes = (await buffer(await store.get('wide/a.parquet'))).toString('latin1');
  const footer = bytes.length - 8 - Buffer.from(bytes.slice(-8), 'latin1').readUInt32LE();
  const renamed = bytes.slice(0, footer) + bytes.slice(footer).replaceAll('c31', 'C20');
  await store.put('cased/a.parquet', Buffer.from(renamed, 'latin1'));
  const read = (path: string, name: string) => measured(path, { sql: `SELECT max(${name}) AS m FROM input` });
  expect((await read('lake:cased', 'C20_1')).rows).toEqual((await read('lake:wide', 'c31')).rows);
});

it('overwrites a local table from itself in waves', async () => {
  const table = workspace().path('table');
  await copy('lake:tall', table, { project: await open(), partitionBy: ['part'] });
  const options = { project: await open('600KB'), mode: 'overwrite' as const, where: 'id >= 500' };
  expect((await copy(table, table, options)).metrics).toMatchObject({ version: 1, rows: 19_500 });
  expect(await lines(table, { sql: TOTALS })).toEqual([
    '{"n":19500,"ids":19500,"total":199865250,"late":1000}',
  ]);
});
