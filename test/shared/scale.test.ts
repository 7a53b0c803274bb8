import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { readSource } from '../../shared/connectors/read.js';
import { withEngine } from '../../shared/engine/engine.js';
import { Scratch } from '../../shared/engine/scratch.js';
import { copy } from '../../shared/library/copy.js';
import { schema } from '../../shared/library/read.js';
import { runtimeFor } from '../../shared/library/source.js';
import { withSession } from '../../shared/pipeline/run/runtime.js';
import { lakeStore, measured, meter, open, putParquet } from '../support/remote-lake.js';
import { lines, workspace } from '../support/workspace.js';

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
    { to: 'csv', sql: 'FROM input ORDER BY id' },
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
  const store = await lakeStore();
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

describe('a pipeline', () => {
  const raw = { name: 'raw', read: { connection: 'lake', path: 'wide_delta', format: 'delta' } };

  it.each([false, true])('fetches only the columns that its SQL uses (isolate: %s)', async (isolate) => {
    const steps = ['SELECT *, c1 % 2 AS odd FROM raw WHERE c1 > 0', 'SELECT c2, odd FROM previous'];
    const write = { connection: 'lake', path: `narrow_${isolate}` };
    const project = await open(undefined, [
      raw,
      { name: 'b', depends_on: ['raw'], transform: { steps }, write },
    ]);
    const { seen, stop } = meter();
    const { nodes } = await project.run('p', { isolate }).finally(stop);
    expect(seen.bytes).toBeLessThan(400_000);
    expect(nodes[0]).toMatchObject({ rows: 16_384, read: { files: 1 }, columns: { length: 40 } });
    expect((await measured(`lake:${write.path}`, {})).rows.sort()).toEqual(
      (await measured('lake:wide', { sql: 'SELECT c2, c1 % 2 AS odd FROM input' })).rows.sort(),
    );
  });

  it.each(['c2', 'c2 IS NULL', 'coalesce(c2, 0)', 'nest.x'])(
    'cannot read %s if it was not fetched',
    (value) =>
      open().then((project) =>
        withSession(runtimeFor({ project }), {}, async (session) => {
          const { relation } = await readSource(session, raw.read, { usedColumns: async () => ['c1'] });
          await expect(session.engine.rows(`SELECT ${value} FROM (${relation?.sql})`)).rejects.toThrow(
            /was not fetched/,
          );
        }),
      ),
  );
});

describe('row groups', () => {
  const ROWS = `SELECT range AS k, DATE '2020-01-01' + (range // 100)::INT AS day, printf('t%06d', range) AS tag,
    nullif(range // 2048, 7) AS maybe, md5(range::VARCHAR) || md5('a' || range) || md5('b' || range) AS pad FROM range(32768)`;
  const SUMS = 'SELECT count(*) AS n, sum(k) AS ks, sum(hash(pad)) AS pads FROM input';
  const local = (sql: string) =>
    withEngine({}, async (engine) => (await engine.texts(`WITH input AS (${sql}) ${SUMS}`))[0]);
  const sums = ([row = '']: string[]) =>
    row.match(/\d+|null/g)?.map((each) => (each === 'null' ? null : each));
  beforeAll(() => putParquet('sorted/a.parquet', ROWS, 2048));

  it.each([
    'k BETWEEN 4095 AND 4096',
    "day = '2020-03-01' OR tag >= 't032000'",
    'maybe IS NULL',
    'NOT (k >= 2048)',
    'k < 0',
  ])('are skipped for %s', async (where) => {
    const { rows, bytes } = await measured('lake:sorted', { where, sql: SUMS });
    expect(sums(rows)).toEqual(await local(`FROM (${ROWS}) WHERE ${where}`));
    expect(bytes).toBeLessThan(600_000);
  });

  it('are not judged by figures of another type than the column has', async () => {
    const store = await lakeStore();
    await store.put('mixed/a.parquet', await buffer(await store.get('sorted/a.parquet')));
    await putParquet('mixed/b.parquet', 'SELECT 0.5::DECIMAL(4,1) AS k');
    const { rows } = await measured('lake:mixed', { where: "k > '32766.5'", columns: ['k'] });
    expect(rows).toEqual(['{"k":32767.0}']);
  });

  it.each(['name', 'id'])('keep their deleted rows out, with columns mapped by %s', async (mode) => {
    const [store, table] = [await lakeStore(), `vectors_${mode}`];
    const writeOptions = { 'delta.columnMapping.mode': mode, 'delta.enableDeletionVectors': 'true' };
    await copy('lake:sorted', `lake:${table}`, { project: await open(), limit: 0, writeOptions });
    const log = (version: number) => `${table}/_delta_log/${String(version).padStart(20, '0')}.json`;
    const first = String(await buffer(await store.get(log(0))))
      .trim()
      .split('\n');
    const { fields } = JSON.parse(first.map((line) => JSON.parse(line).metaData).find(Boolean).schemaString);
    // Under mode id, names in the file count for nothing: there, they are those of other columns.
    const stored = fields.map(({ metadata }, at) =>
      mode === 'id' ? fields[(at + 1) % fields.length].name : metadata['delta.columnMapping.physicalName'],
    );
    const ids = fields.map(({ metadata }, at) => `"${stored[at]}": ${metadata['delta.columnMapping.id']}`);
    await putParquet(
      `${table}/a.parquet`,
      `FROM (${ROWS}) t("${stored.join('", "')}")`,
      `2048, FIELD_IDS {${ids}}`,
    );
    const gone = [0, 2047, 2048, 6143, 6144, 20_480, 20_481, 32_767];
    const add = {
      path: 'a.parquet',
      size: (await store.head(`${table}/a.parquet`))?.size,
      partitionValues: {},
      modificationTime: 0,
      dataChange: true,
      deletionVector: inlineVector(gone),
    };
    await store.put(log(1), Buffer.from(JSON.stringify({ add })));
    const live = `FROM (${ROWS}) WHERE k NOT IN (${gone})`;

    const where = 'k BETWEEN 6140 AND 6150 OR k IN (20480, 20482, 32767)';
    const some = await measured(`lake:${table}`, { where, sql: SUMS });
    expect(sums(some.rows)).toEqual(await local(`${live} AND (${where})`));
    expect(some.bytes / add.size).toBeLessThan(0.3);
    const one = await measured(`lake:${table}`, { sql: 'SELECT count(*) AS n, sum(k) AS ks FROM input' });
    expect(sums(one.rows)).toEqual((await local(live)).slice(0, 2));
    expect(one.bytes / add.size).toBeLessThan(0.15);
    // One file that is larger than the temp limit goes a few row groups at a time.
    await copy(`lake:${table}`, `lake:${table}_copy`, { project: await open('3MB') });
    expect(sums((await measured(`lake:${table}_copy`, { sql: SUMS })).rows)).toEqual(await local(live));
  });
});

/** A deletion vector in the log, of up to 4,096 rows below 65,536: one Roaring array container, in Z85. */
function inlineVector(rows: number[]) {
  const bytes = Buffer.alloc(32 + 4 * Math.ceil(rows.length / 2));
  [1681511377, 1, 0, 0, 12346, 1, (rows.length - 1) << 16, 16].forEach((word, at) =>
    bytes.writeUInt32LE(word, 4 * at),
  );
  rows.forEach((row, at) => bytes.writeUInt16LE(row, 32 + 2 * at));
  const digits = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
  let text = '';
  for (let at = 0; at < bytes.length; at += 4)
    for (let power = 4; power >= 0; power--)
      text += digits[Math.floor(bytes.readUInt32BE(at) / 85 ** power) % 85];
  return {
    storageType: 'i',
    pathOrInlineDv: text,
    sizeInBytes: 32 + 2 * rows.length,
    cardinality: rows.length,
  };
}
