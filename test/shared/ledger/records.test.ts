// The stored format of the ledger, under races, crashes, damage and vacuum.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { WriteError } from '../../../shared/errors.js';
import { MemoryStore } from '../../../shared/storage/memory.js';
import { getBytes, listAll } from '../../../shared/storage/object-store.js';
import { openLedger } from '../../../shared/tables/delta/log/ledger.js';
import { readTxns } from '../../../shared/tables/delta/log/snapshot.js';
import { vacuum } from '../../../shared/tables/delta/maintain/vacuum.js';
import { judgeLoads } from '../../../shared/writes/judge.js';
import { isUndone } from '../../../shared/writes/records/record.js';
import { addSegment, findRecords, scanRecords } from '../../../shared/writes/records/segments.js';
import { seeded } from '../../support/streams.js';
import { fileLoads } from '../../support/table-contract.js';
import { intercepted, lake } from '../delta/lake.js';

const range = (count: number, from = 0) => Array.from({ length: count }, (_, at) => from + at);
const loadOf = (t, k: number) => t.write(`SELECT ${k} k`, fileLoads(String(k)));

/** The verdicts on these files, from a process that has nothing in memory. */
async function statuses(t, files: number[]) {
  const cold = t.at(intercepted(t.table.store, (_, proceed) => proceed()));
  const ledger = openLedger(t.engine, cold.table, await cold.snapshot());
  return (await judgeLoads(ledger, { mode: 'append', ...fileLoads(...files.map(String)) })).map(
    ({ status }) => status,
  );
}

async function loaded(count: number) {
  const t = await lake();
  for (const k of range(count)) await loadOf(t, k);
  const keys = async (kind: string) =>
    (await listAll(t.table.store, `t/_lakestep/ledger/${kind}`)).map(({ key }) => key);
  return { ...t, keys };
}

it.each([1, 2])(
  'loads each file once, though writers race and die at any request (seed %i)',
  async (seed) => {
    const random = seeded(seed * 7919);
    const store = new MemoryStore();
    const t = await lake(store);
    const files = range(70);
    // Each file is delivered twice, and again after each crash.
    const queue = [...files, ...files].map((k) => ({ k, at: k + random() * 8 })).sort((a, b) => a.at - b.at);
    let crashes = 0;
    async function writer() {
      for (let next = queue.shift(); next; next = queue.shift()) {
        let dead = false;
        const dying = intercepted(store, async ({ method, key }, proceed) => {
          const risk = method !== 'put' ? 0.002 : /\/(index|segments)\//.test(key) ? 0.4 : 0.06;
          dead ||= random() < risk;
          const result = dead ? undefined : await proceed();
          if ((dead ||= random() < risk)) throw new WriteError('The process has died.');
          return result;
        });
        await loadOf(t.at(dying), next.k).catch((error) => {
          if (!dead) throw error;
          crashes++;
          queue.unshift(next);
        });
      }
    }
    await Promise.all(range(6).map(writer));
    expect(crashes).toBeGreaterThan(20);
    expect((await t.rows()).map(({ k }) => k).sort((a, b) => a - b)).toEqual(files);
    expect(await statuses(t, [...files, 70])).toEqual([...files.map(() => 'loaded'), 'pending']);
    expect((await readTxns(t.engine, await t.snapshot(), [], 'lakestep/')).size).toBe(65);
  },
);

it('keeps every record when no writer lives to index its own commit', async () => {
  const t = await lake();
  let committed = false;
  const store = intercepted(t.table.store, async ({ method, key }, proceed) => {
    if (committed && method === 'put' && key.includes('/ledger/'))
      throw new WriteError('The process has died.');
    const result = await proceed();
    committed ||= method === 'put' && /\d{20}\.json$/.test(key);
    return result;
  });
  for (const k of range(50)) {
    committed = false;
    await loadOf(t.at(store), k);
  }
  expect(await statuses(t, range(50))).toEqual(Array(50).fill('loaded'));
  expect(t.warnings).toEqual(Array(3).fill(expect.stringContaining('its ledger was not indexed')));
});

it('finds each record through many merges of segments, which stay few', async () => {
  const folder = { store: new MemoryStore(), key: 'ledger' };
  const random = seeded(5);
  let [segments, total] = [[], 0];
  while (total < 20_000) {
    const records = range(Math.ceil(random() ** 4 * 1500), total).map((at) => ({
      kind: 'run',
      key: `k${at}`,
      version: at,
    }));
    segments = await addSegment(folder, segments, records);
    total += records.length;
    expect(segments.length).toBeLessThanOrEqual(7);
  }
  const find = async (...keys: string[]) =>
    (await Promise.all(segments.map((each) => findRecords(folder, each, new Set(keys)))))
      .flat()
      .map(({ version }) => version);
  for (const at of [0, 777, total - 1]) expect(await find(`k${at}`, 'absent')).toEqual([at]);
  expect(new Set(await find(...range(total).map((at) => `k${at}`))).size).toBe(total);
  let scanned = 0;
  for (const segment of segments)
    for await (const records of scanRecords(folder, segment)) scanned += records.length;
  expect(scanned).toBe(total);
});

it('a restore undoes the versions that it passes over, and a later one can bring them back', () => {
  const undone = (restores) => range(10).filter((version) => isUndone(version, restores));
  expect(undone([{ at: 4, to: 1 }])).toEqual([2, 3]);
  expect(
    undone([
      { at: 4, to: 1 },
      { at: 7, to: 3 },
    ]),
  ).toEqual([4, 5, 6]);
  expect(
    undone([
      { at: 4, to: 1 },
      { at: 8, to: 5 },
    ]),
  ).toEqual([2, 3, 6, 7]);
});

describe('a ledger file', () => {
  const DAMAGE = {
    missing: (store, key) => store.delete([key]),
    empty: (store, key) => store.put(key, Buffer.alloc(0)),
    'changed in one byte': async (store, key) => {
      const bytes = await getBytes(store, key);
      bytes[bytes.length - 12] ^= 1;
      await store.put(key, bytes);
    },
  };

  it.each(Object.keys(DAMAGE))(
    'that is %s is an error that names it, and never "not loaded"',
    async (damage) => {
      const t = await loaded(34);
      const { store } = t.table;
      let refused = 0;
      for (const key of await t.keys('')) {
        const bytes = await getBytes(store, key);
        await DAMAGE[damage](store, key);
        const result = await statuses(t, range(34)).catch((error) => error);
        if (result instanceof Error)
          expect(result).toMatchObject({
            code: 'LEDGER_DAMAGED',
            retryable: false,
            message: expect.stringContaining(key),
          });
        else expect(result).toEqual(Array(34).fill('loaded'));
        refused += Number(result instanceof Error);
        await store.put(key, bytes);
      }
      // The last two entries and the newest segment are needed. The newest index is not, while the one before it is there.
      expect(refused).toBe(damage === 'missing' ? 3 : 4);
    },
  );

  it('of a later format is refused by name', async () => {
    const t = await loaded(1);
    const [key] = await t.keys('entries');
    await t.table.store.put(key, Buffer.from('{"format":3}'));
    await expect(statuses(t, [0])).rejects.toMatchObject({
      code: 'LEDGER_VERSION',
      message: expect.stringMatching(`${key} has format 3`),
    });
  });

  it('is vacuumed only when nothing needs it, and a reader that was too slow is told to run again', async () => {
    const t = await loaded(20);
    const cold = t.at(intercepted(t.table.store, (_, proceed) => proceed()));
    const stale = openLedger(t.engine, cold.table, await cold.snapshot());
    for (const k of range(46, 20)) await loadOf(t, k);
    await vacuum(t.engine, t.table, { retentionHours: 0, force: true });
    expect(await t.keys('entries')).toHaveLength(66);

    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 8 * 86_400_000 });
    onTestFinished(() => void vi.useRealTimers());
    await vacuum(t.engine, t.table);
    expect([(await t.keys('entries')).length, (await t.keys('index')).length]).toEqual([32, 2]);
    expect(await statuses(t, range(66))).toEqual(Array(66).fill('loaded'));
    await expect(judgeLoads(stale, { mode: 'append', ...fileLoads('0') })).rejects.toMatchObject({
      code: 'CONFLICT',
      retryable: true,
    });
  });
});
