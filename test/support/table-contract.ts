// The promises of `shared/tables/table-format.ts`, as tests that every table format must pass.
import { randomUUID } from 'node:crypto';
import { expect, it, onTestFinished } from 'vitest';
import { Engine } from '../../shared/engine/engine.js';
import { where } from '../../shared/engine/relation.js';
import { createLogger } from '../../shared/log.js';
import { filterSql } from '../../shared/sql/filter.js';
import { parseFilter } from '../../shared/sql/parse-filter.js';
import { MemoryStore } from '../../shared/storage/memory.js';
import type { TableFormat } from '../../shared/tables/table-format.js';
import { counterId } from '../../shared/writes/load-id.js';
import { loadTime } from '../../shared/writes/stamps.js';

const load = (id: string, version = 1) => ({ id, version });

/** The loads of files with these names, by one writer. A name such as `a@3` gives the time at which the store received it. */
export function fileLoads(...names: string[]) {
  const writer = {
    name: 'w',
    defaultName: 'w',
    hasId: false,
    recipe: 'r',
    takes: () => true,
    peers: new Map(),
  };
  const loads = names.map((each) => {
    const [name, time = '0'] = each.split('@');
    const version = {
      store: 's3://b',
      key: name,
      name,
      fingerprint: each,
      tag: time,
      received: Number(time),
    };
    return {
      id: counterId('w', 'upload', each),
      version: 1,
      work: { kind: 'file', ...version, otherNames: [] },
    };
  });
  return { loads, loader: { writer, origin: { run: randomUUID() }, loadedAt: loadTime() } };
}

/** A new table of columns `k` and `v`. Rows go in and come out as text, such as "1a 2b". */
async function newTable(format: TableFormat) {
  const engine = await Engine.open({ threads: 1 });
  onTestFinished(() => engine.close());
  const location = { store: new MemoryStore(), key: 't' };
  const context = { engine, log: createLogger(() => undefined), stores: { locate: async () => location } };
  const table = await format.open(context, { path: 't' });
  return {
    table,
    location,
    async write(rows: string, plan = {}, options = {}) {
      const values = rows.split(' ').map(([k, v]) => `(${k}, '${v}')`);
      const relation = await engine.relation(`FROM (VALUES ${values}) t(k, v)`);
      return table.write(relation, { mode: 'append', loads: [], ...plan }, options);
    },
    writeSql: async (sql: string, options = {}) =>
      table.write(await engine.relation(sql), { mode: 'append', loads: [] }, options),
    async rows(request = {}) {
      const { relation } = await table.scan({ options: {}, ...request });
      const { sql } = request.filter ? where(relation, filterSql(request.filter)) : relation;
      return (await engine.texts(`SELECT k || v FROM (${sql}) ORDER BY ALL`)).join(' ');
    },
  };
}

export function tableContract(format: TableFormat) {
  it('does not exist until its first write', async () => {
    const { table, location, write } = await newTable(format);
    expect([await table.current(), await format.isAt(location)]).toEqual([undefined, false]);
    const maintenance = await table.maintenance({});
    const request = { options: {} };
    for (const call of [
      () => table.scan(request),
      () => table.pin(request),
      () => table.size(request),
      () => maintenance.detail(),
      () => maintenance.optimize({}),
    ])
      await expect(call()).rejects.toMatchObject({ code: 'SOURCE_NOT_FOUND' });

    expect(await write('1a 2b', { partitionBy: ['v'] })).toMatchObject({ skipped: false, rows: 2, files: 2 });
    expect(await format.isAt(location)).toBe(true);
    expect(await table.current()).toMatchObject({
      columns: [{ name: 'k' }, { name: 'v' }],
      partitionBy: ['v'],
    });
  });

  it.each([
    [{ mode: 'append' }, '1a 2b 2x 3x'],
    [{ mode: 'overwrite' }, '2x 3x'],
    [{ mode: 'overwrite', where: 'k >= 2' }, '1a 2x 3x'],
    [{ mode: 'upsert', keys: ['k'] }, '1a 2x 3x'],
    [{ mode: 'ignore' }, '1a 2b'],
  ])('writes with %j', async ({ where, ...plan }, expected) => {
    const { write, rows } = await newTable(format);
    await write('1a 2b');
    await write('2x 3x', { ...plan, replaceWhere: where && (await parseFilter(where)) });
    expect(await rows()).toBe(expected);
  });

  it('commits neither rows, loads nor state when a write fails', async () => {
    const { table, write, writeSql, rows } = await newTable(format);
    const { version } = await write('1a');
    const record = { loads: [load('a')], state: { cursor: '1' } };
    await expect(write('2b', { ...record, mode: 'error' })).rejects.toMatchObject({ code: 'TARGET_EXISTS' });
    await expect(write('2b 2c', { ...record, mode: 'upsert', keys: ['k'] })).rejects.toMatchObject({
      code: 'DUPLICATE_KEY',
    });
    await expect(writeSql("SELECT 2.5 k, 'b' v")).rejects.toThrow('does not fit');
    const { ledger, ...now } = await table.current();
    expect([now.version, await rows()]).toEqual([version, '1a']);
    expect([await ledger.counters(['a']), await ledger.state()]).toEqual([new Map(), {}]);
  });

  it('takes a new column only with mergeSchema', async () => {
    const { table, write, writeSql } = await newTable(format);
    await write('1a');
    await expect(writeSql("SELECT 2 k, 'b' v, 3 n")).rejects.toMatchObject({ code: 'SCHEMA_MISMATCH' });
    await writeSql("SELECT 2 k, 'b' v, 3 n", { mergeSchema: true });
    expect((await table.current()).columns.map(({ name }) => name)).toEqual(['k', 'v', 'n']);
  });

  it('skips a load that it holds, and refuses a batch of which it holds a part', async () => {
    const { write, rows } = await newTable(format);
    await write('1a 2b', { loads: [load('a'), load('b', 5)] });
    for (const loads of [[load('a')], [load('b', 4)], [load('b', 5), load('a')]])
      expect(await write('9z', { loads })).toMatchObject({ skipped: true, rows: 0 });
    await expect(write('1a 3c', { loads: [load('a'), load('c')] })).rejects.toMatchObject({
      code: 'PARTLY_LOADED',
    });
    await write('4d', { loads: [load('b', 6)] });
    expect(await rows()).toBe('1a 2b 4d');
  });

  it.each([
    [{ mode: 'upsert', keys: ['k'] }, '1c 2b 3a'],
    [{ mode: 'overwrite' }, '1c'],
  ])('lets no older file win when writers race with %j', async (plan, expected) => {
    const { write, rows } = await newTable(format);
    await write('1z', { ...plan, ...fileLoads('z@0') });
    const files = { 'c@3': '1c', 'b@2': '1b 2b', 'a@1': '1a 2a 3a' };
    await Promise.all(
      Object.entries(files).map(([name, own]) => write(own, { ...plan, ...fileLoads(name) })),
    );
    expect(await rows()).toBe(expected);
  });

  it('knows a file as unloaded after a restore, and as loaded when that is undone', async () => {
    const { table, write } = await newTable(format);
    const first = await write('1a', fileLoads('a'));
    const second = await write('2b', fileLoads('b'));
    const maintenance = await table.maintenance({});
    await maintenance.restore({ version: first.version });
    expect(await write('2b', fileLoads('b'))).toMatchObject({ skipped: true, reason: 'unloaded' });
    await maintenance.restore({ version: second.version });
    expect(await write('2b', fileLoads('b'))).toEqual({
      skipped: true,
      version: expect.any(Number),
      rows: 0,
      files: 0,
    });
  });

  it.each([
    ['counter', (name: string) => ({ loads: [load(name)] })],
    ['record', (name: string) => fileLoads(name)],
  ])('takes each load once when writers race, by its %s', async (_, loading) => {
    const { write, rows } = await newTable(format);
    await write('0z');
    const racing = ['1a', '2b', '3c', '1a', '2b', '3c'].map((row) => write(row, loading(row)));
    expect((await Promise.all(racing)).filter(({ skipped }) => !skipped)).toHaveLength(3);
    expect(await rows()).toBe('0z 1a 2b 3c');
  });

  it('lets only one of two racing runs move a cursor', async () => {
    const { table, write, rows } = await newTable(format);
    await write('1a', { state: { cursor: '1', other: 'kept' } });
    const move = (cursor: string) => write('2b', { state: { cursor }, expectedState: { cursor: '1' } });
    const results = await Promise.allSettled([move('2'), move('3')]);
    expect(results.map(({ reason }) => reason?.code).sort()).toEqual(['STATE_CHANGED', undefined]);
    const cursor = results[0].status === 'fulfilled' ? '2' : '3';
    expect(await (await table.current()).ledger.state()).toEqual({ cursor, other: 'kept' });
    expect(await rows()).toBe('1a 2b');
  });

  it('reads a pinned version after later commits', async () => {
    const { table, write, rows } = await newTable(format);
    await write('1a');
    const pin = JSON.parse(JSON.stringify(await table.pin({ options: {} })));
    await write('2b', { mode: 'overwrite' });
    expect([await rows({ pin }), await rows()]).toEqual(['1a', '2b']);
  });

  it('skips the files that a filter rules out', async () => {
    const { table, write, rows } = await newTable(format);
    for (const each of ['1a 2b', '3c 4d', '5e']) await write(each);
    const filter = await parseFilter('k = 3');
    expect((await table.size({ options: {}, filter })).files).toBe(1);
    expect(await rows({ filter })).toBe('3c');
  });

  it('keeps its loads through optimize, delete and vacuum', async () => {
    const { table, write, rows } = await newTable(format);
    for (const row of ['1a', '2b', '3c']) await write(row, { loads: [load(row)] });
    const maintenance = await table.maintenance({});
    expect(await maintenance.optimize({})).toMatchObject({ filesRemoved: 3, filesAdded: 1 });
    expect(await maintenance.deleteRows(await parseFilter('k = 2'))).toMatchObject({ rows: 1 });
    await maintenance.vacuum({ retentionHours: 0, force: true });
    expect(await write('2b', { loads: [load('2b')] })).toMatchObject({ skipped: true });
    expect(await rows()).toBe('1a 3c');
    expect(await maintenance.detail()).toMatchObject({ numFiles: 1, numRows: 2 });
  });

  it('restores the rows and the state of an earlier version, as a new version', async () => {
    const { table, write, rows } = await newTable(format);
    const first = await write('1a', { state: { cursor: '1' } });
    const second = await write('2b', { state: { cursor: '2' } });
    const maintenance = await table.maintenance({});
    const restored = await maintenance.restore({ version: first.version });
    expect([await rows(), await (await table.current()).ledger.state()]).toEqual(['1a', { cursor: '1' }]);
    expect((await maintenance.history()).map(({ version }) => version)).toEqual(
      [restored, second, first].map(({ version }) => version),
    );
  });
}
