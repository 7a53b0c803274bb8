import { describe, expect, test } from 'vitest';
import { WriteError } from '../../../shared/errors.js';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { MemoryStore } from '../../../shared/storage/memory.js';
import { getBytes, listAll } from '../../../shared/storage/object-store.js';
import { deleteWhere, setProperties } from '../../../shared/tables/delta/maintain/alter.js';
import { optimize } from '../../../shared/tables/delta/maintain/optimize.js';
import { restore } from '../../../shared/tables/delta/maintain/restore.js';
import { vacuum } from '../../../shared/tables/delta/maintain/vacuum.js';
import { intercepted, isCommit, lake, logName, pausedBeforeCommit } from './lake.js';

const dropped = () => new WriteError('The connection dropped.', { retryable: true });
const loads = [{ id: 'job', version: 1 }];
const keysOf = async (t) => (await t.rows()).map(({ k, v }) => `${k}${v}`).join(' ');

async function cloned(store: MemoryStore, name: string) {
  const copy = new MemoryStore(name);
  for (const { key } of await listAll(store, '')) await copy.put(key, await getBytes(store, key));
  return copy;
}

describe('when each storage call in turn fails, or loses its reply', () => {
  const OLD = '1a 2a 3a';
  test.each([
    ['append', (t) => t.write("SELECT 4 k, 'b' v", { loads }), '1a 2a 3a 4b'],
    ['replace_where', (t) => t.write("SELECT 2 k, 'b' v", { loads, replaceWhere: 'k >= 2' }), '1a 2b'],
    ['upsert', (t) => t.write("SELECT 2 k, 'b' v", { loads, keys: ['k'] }), '1a 2b 3a'],
    ['optimize', (t) => optimize(t.context, t.table), OLD],
    ['restore', (t) => restore(t.context, t.table, 0), '1a 2a'],
  ])('%s leaves the old or the new version, and a retry one copy', async (name, operation, wanted) => {
    const start = await lake();
    // Only the append goes on to a checkpoint, whose calls are the same after any operation.
    await start.write("SELECT unnest([1, 2]) k, 'a' v", {
      properties: { 'delta.checkpointInterval': name === 'append' ? '2' : '9' },
    });
    await start.write("SELECT 3 k, 'a' v");
    const faults = new Set();
    for (const fault of ['fails', 'loses its reply', 'goes down']) {
      for (let target = 0, struck = true; struck; target++) {
        const t = start.at(await cloned(start.table.store, `${fault}-${target}`));
        let calls = 0;
        struck = false;
        const faulty = intercepted(t.table.store, async ({ method }, proceed) => {
          // To lose the reply of a read is the same as to fail it.
          const at = fault === 'fails' || method === 'put' || method === 'delete' ? calls++ : calls - 0.5;
          if (at < target || (at > target && fault !== 'goes down')) return proceed();
          if (at === target && fault !== 'fails') await proceed();
          struck = true;
          throw dropped();
        });
        const succeeded = await operation(t.at(faulty)).then(
          () => true,
          (error) => (expect(error.retryable).toBe(true), false),
        );
        if (struck) faults.add(fault);
        const label = `call ${target} ${fault}`;
        const { version } = await t.snapshot();
        expect([version, await keysOf(t)], label).toEqual(
          version === 2 || succeeded ? [2, wanted] : [1, OLD],
        );
        if (succeeded) continue;
        await operation(t);
        expect(await keysOf(t), label).toBe(wanted);
      }
    }
    expect(faults.size).toBe(3);
  });
});

test('a writer whose commit was saved before the connection dropped knows it for its own', async () => {
  const t = await lake();
  await t.write("SELECT 1 k, 'a' v");
  const flaky = intercepted(t.table.store, async (call, proceed) => {
    const result = await proceed();
    if (isCommit(call)) throw dropped();
    return result;
  });
  // An SDK that retries by itself is told that the key exists.
  const retrying = intercepted(t.table.store, async (call, proceed) =>
    isCommit(call) ? proceed().then(proceed) : proceed(),
  );
  expect(await t.at(flaky).write("SELECT 2 k, 'a' v")).toMatchObject({ version: 1, skipped: false });
  expect(await t.at(retrying).write("SELECT 3 k, 'a' v")).toMatchObject({ version: 2, skipped: false });
  expect(await keysOf(t)).toBe('1a 2a 3a');
});

test('a commit that lands only after its retry was refused keeps its files', async () => {
  const t = await lake();
  await t.write("SELECT 1 k, 'a' v");
  let inFlight;
  const late = intercepted(t.table.store, async (call, proceed) => {
    if (isCommit(call) && !inFlight) return ((inFlight = proceed), false);
    return call.method === 'get' && inFlight ? proceed().finally(inFlight) : proceed();
  });
  expect(await t.at(late).write("SELECT 2 k, 'a' v", { loads })).toMatchObject({
    version: 1,
    skipped: false,
  });
  expect(await keysOf(t)).toBe('1a 2a');
});

describe('two writers from one version', () => {
  const remove = async (t, condition: string) =>
    deleteWhere(t.context, t.table, await parseFilter(condition));
  const replace = (v: string) => (t) => t.write(`SELECT 1 k, '${v}' v`, { replaceWhere: 'k = 1' });
  const upsert = (k: number, v: string) => (t) => t.write(`SELECT ${k} k, '${v}' v`, { keys: ['k'] });
  const append =
    (k: number, options = {}) =>
    (t) =>
      t.write(`SELECT ${k} k, 'n' v`, options);
  const compact = (t) => optimize(t.context, t.table);

  test.each([
    ['both replace k = 1', replace('x'), replace('y'), '1y 2a'],
    ['both upsert a new key', upsert(5, 'x'), upsert(5, 'y'), '1a 2a 5y'],
    ['an append, then a replace of its rows', append(1), replace('y'), '1y 2a'],
    [
      'an append, then an overwrite',
      append(3),
      (t) => t.write("SELECT 9 k, 'y' v", { mode: 'overwrite' }),
      '9y',
    ],
    ['a delete, then a compaction', (t) => remove(t, 'k = 1'), compact, '2a'],
    ['a compaction, then a delete', compact, (t) => remove(t, 'k = 1'), '2a'],
    ['an append, then a compaction', append(3), compact, '1a 2a 3n'],
    ['the same txn twice', append(3, { loads }), append(3, { loads }), '1a 2a 3n'],
    [
      'a new column, then an append',
      (t) => t.write("SELECT 3 k, 'n' v, 0 w", { mergeSchema: true }),
      append(4),
      '1a 2a 3n 4n',
    ],
  ])('%s', async (_, first, second, wanted) => {
    const t = await lake();
    for (const k of [1, 2]) await t.write(`SELECT ${k} k, 'a' v`);
    await second(t.at(pausedBeforeCommit(t.table.store, () => first(t))));
    expect(await keysOf(t)).toBe(wanted);
    // No file of a lost attempt is left: a vacuum takes only those that the log has named.
    await vacuum(t.engine, t.table, { retentionHours: 0, force: true });
    expect(await t.stored()).toEqual((await t.files()).map(({ path }) => path).sort());
  });

  test('writes to other rows do not plan again', async () => {
    const t = await lake();
    await t.write("SELECT 1 k, 'a' v");
    await upsert(1, 'y')(t.at(pausedBeforeCommit(t.table.store, () => append(7)(t))));
    const commit = String(await getBytes(t.table.store, `t/${logName(2)}`));
    expect(JSON.parse(commit.split('\n')[0]).commitInfo.readVersion).toBe(0);
  });

  test('a constraint and a row that breaks it never both land', async () => {
    const t = await lake();
    await append(1)(t);
    const constrain = (on, limit: number) =>
      setProperties(on.context, on.table, { 'delta.constraints.c': `k < ${limit}` });
    await expect(constrain(t.at(pausedBeforeCommit(t.table.store, () => append(5)(t))), 5)).rejects.toThrow(
      /already holds it/,
    );
    await expect(append(9)(t.at(pausedBeforeCommit(t.table.store, () => constrain(t, 9))))).rejects.toThrow(
      /breaks constraint/,
    );
    expect(await keysOf(t)).toBe('1n 5n');
  });

  test('a writer that always loses gives up at its deadline, and leaves no file', async () => {
    const t = await lake();
    await append(1)(t);
    const busy = intercepted(
      t.table.store,
      async (call, proceed) => (isCommit(call) && (await append(2)(t)), proceed()),
    );
    await expect(append(3, { commitTimeoutSeconds: 0 })(t.at(busy))).rejects.toMatchObject({
      code: 'CONFLICT',
      retryable: true,
    });
    expect(await t.stored()).toHaveLength(2);
  });

  test('a slow writer does not commit into a part of the log that was cleaned', async () => {
    const t = await lake();
    await append(0, {
      properties: { 'delta.checkpointInterval': '2', 'delta.logRetentionDuration': 'interval 0 days' },
    })(t);
    let overtaken = false;
    const slow = intercepted(t.table.store, async (call, proceed) => {
      if (call.method === 'put' && !overtaken)
        for (const k of [1, 2]) overtaken = Boolean(await append(k)(t));
      return proceed();
    });
    expect(await append(3)(t.at(slow))).toMatchObject({ version: 3 });
    expect(await keysOf(t)).toBe('0n 1n 2n 3n');
  });
});

test('50 writers at once create a table and append a row each, writing each file once', async () => {
  const t = await lake();
  let dataFiles = 0;
  const counting = intercepted(
    t.table.store,
    (call, proceed) => (
      (dataFiles += Number(call.key.includes('/part-') && call.method === 'put')),
      proceed()
    ),
  );
  const results = await Promise.all(
    Array.from({ length: 50 }, (_, k) => t.at(counting).write(`SELECT ${k} k`)),
  );
  expect(new Set(results.map(({ version }) => version)).size).toBe(50);
  expect(new Set((await t.rows()).map(({ k }) => k)).size).toBe(50);
  expect(dataFiles).toBe(50);
});
