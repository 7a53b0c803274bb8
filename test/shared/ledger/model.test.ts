// Random lives of a pipeline, against a model that only knows which content of which file each table holds.
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import {
  optimizeTable,
  reloadFiles,
  restoreTable,
  tableDetail,
  unloadFiles,
  vacuumTable,
} from '../../../shared/index.js';
import { LocalStore } from '../../../shared/storage/local.js';
import { TABLE, UPSERT, shop } from '../../support/shop.js';

const KINDS =
  'upload upload upload correct correct store store repeat reorder crash crash rename add restore optimize vacuum unload reload backfill refill';

const step = fc.record({
  kind: fc.constantFrom(...KINDS.split(' ')),
  ids: fc.uniqueArray(fc.integer({ min: 1, max: 5 }), { minLength: 1, maxLength: 3 }),
  pick: fc.nat(9999),
});

/** One write of a file. `time` counts the writes of all files, and is the value of each of its rows. */
type Content = { name: string; ids: number[]; time: number };

/** A table as the contents that it holds. It remembers every content that it has ever had. */
class ModelTable {
  held: Content[] = [];
  readonly met = new Set<Content>();
  /** The contents that a command has unloaded. */
  dropped: Content[] = [];
  readonly versions = new Map<number, Pick<ModelTable, 'held' | 'dropped'>>();
  /** A vacuum has removed files that the versions before this one may need. */
  oldest = 0;

  constructor(
    readonly path: string,
    readonly mode: string,
    readonly onChange: string,
  ) {}

  private isLate(content: Content) {
    return (
      this.mode === 'overwrite' &&
      this.held.some(({ name, time }) => name !== content.name && time > content.time)
    );
  }

  private put(content: Content, replaces: boolean) {
    if (this.isLate(content)) return;
    this.held = [...this.held.filter(({ name }) => !replaces || name !== content.name), content];
    this.met.add(content);
  }

  deliver(content: Content, reload = false) {
    if (this.held.includes(content) || (this.met.has(content) && !reload)) return;
    this.put(content, this.onChange === 'replace');
  }

  reload(content: Content) {
    this.put(content, this.mode !== 'upsert');
  }

  rows() {
    const inOrder = this.held.toSorted((a, b) => a.time - b.time);
    const all = (this.mode === 'overwrite' ? inOrder.slice(-1) : inOrder).flatMap(({ ids, time }) =>
      ids.map((id) => [id, time]),
    );
    const rows = this.mode === 'upsert' ? [...new Map(all)] : all;
    return rows.sort(([a, b], [c, d]) => a - c || b - d).join(' ');
  }
}

/** Makes the process die at its next few writes to storage, just before or just after one of them. */
function crashAfter(writes: number) {
  const { put } = LocalStore.prototype;
  let left = writes;
  const spy = vi.spyOn(LocalStore.prototype, 'put').mockImplementation(async function (...args) {
    const result = left >= 0 && (await put.apply(this, args));
    if (--left < 0) throw new Error('The process has died.');
    return result;
  });
  onTestFinished(() => spy.mockRestore());
  return () => spy.mockRestore();
}

const LIVES = [
  { seed: 1, onChange: 'replace', modes: ['append', 'append'] },
  { seed: 2, onChange: 'append', modes: ['append', 'upsert'] },
  { seed: 3, onChange: 'append', modes: ['upsert', 'overwrite'] },
  { seed: 4, onChange: 'ignore', modes: ['append', 'append'] },
];

it.each(LIVES)('each table equals its model after each step: %j', async ({ seed, onChange, modes }) => {
  const tables = [new ModelTable('t', modes[0], onChange)];
  let names = 0;
  const config = () => {
    const node = `read${names}`;
    // Stamps would let a reload take a key out of an upserted table, which the model does not follow.
    const write = ({ path, mode }: ModelTable) => ({
      ...TABLE,
      path,
      ...(mode === 'upsert' ? UPSERT : { mode, add_metadata: mode === 'append' }),
    });
    return {
      project: `shop${names >> 2}`,
      pipeline: `p${names >> 1}`,
      upload: { on_change: onChange },
      nodes: [
        {
          name: node,
          read: { format: 'csv' },
          transform: { sql: `SELECT id, time FROM ${node}` },
          write: write(tables[0]),
        },
        ...tables
          .slice(1)
          .map((table) => ({ name: `more${names}`, depends_on: [node], write: write(table) })),
      ],
    };
  };
  let s = await shop(config());
  const files = new Map<string, Content>();
  let time = 0;
  function store(name: string, ids: number[]) {
    files.set(name, { name, ids, time: ++time });
    s.put(name, ['id,time', ...ids.map((id) => `${id},${time}`)].join(' '));
    return name;
  }
  const oldestFirst = (some: Iterable<string>) =>
    [...some].map((name) => files.get(name)).sort((a, b) => a.time - b.time);
  async function deliver(...some: string[]) {
    expect(await s.deliver(...some)).not.toMatch(/[A-Z]/);
    for (const content of oldestFirst(some)) offer(content);
  }
  /** A file that one table has unloaded or ignores stays out of all. */
  function offer(content: Content, reload = false) {
    const isOut = tables.some(({ dropped, held }) => dropped.includes(content) && !held.includes(content));
    const isIgnored =
      onChange === 'ignore' &&
      tables.some(({ held }) => !held.includes(content) && held.some(({ name }) => name === content.name));
    for (const table of isIgnored || (isOut && !reload) ? [] : tables) table.deliver(content, reload);
  }
  await deliver(store('0.csv', [1]));

  const steps = fc.sample(step, {
    seed: seed + Number(process.env.LAKESTEP_MODEL_SEED ?? 0),
    numRuns: Number(process.env.LAKESTEP_MODEL_STEPS ?? 45),
    unbiased: true,
  });
  for (const [at, { kind, ids, pick }] of steps.entries()) {
    const name = [...files.keys()][pick % files.size];
    const table = tables[pick % tables.length];
    const exists = table.versions.size > 0;
    const [pipeline, keys] = [config().pipeline, [`in/${name}`]];
    if (kind === 'upload') await deliver(store(`${time}.csv`, ids));
    else if (kind === 'correct') await deliver(store(name, ids));
    else if (kind === 'store') store(`${time}.csv`, ids);
    else if (kind === 'repeat') await deliver(name);
    else if (kind === 'reorder')
      for (const { name: each } of oldestFirst(files.keys()).slice(-3).reverse()) await deliver(each);
    else if (kind === 'crash') {
      const file = store(ids.length > 1 ? `${time}.csv` : name, ids);
      const revive = crashAfter(pick % 8);
      await s.deliver(file);
      revive();
      await deliver(file);
    } else if (kind === 'rename' || kind === 'add') {
      if (kind === 'rename') names++;
      else tables[1] ??= new ModelTable('u', modes[1], onChange);
      s = await s.change(config());
    } else if (kind === 'backfill' || kind === 'refill') {
      expect(await s.backfill({ reload: kind === 'refill' })).not.toMatch(/[A-Z]/);
      for (const content of oldestFirst(files.keys())) offer(content, kind === 'refill');
    } else if (kind === 'unload') {
      const holders = tables.filter((each) => each.held.some((content) => content.name === name));
      const known = tables.some((each) => [...each.met].some((content) => content.name === name));
      const refused = await unloadFiles(s.project, pipeline, keys).then(
        () => false,
        () => true,
      );
      expect(refused).toBe(!known || holders.some(({ mode }) => mode !== 'append'));
      for (const each of refused ? [] : holders) {
        each.dropped = [...each.dropped, ...each.held.filter((content) => content.name === name)];
        each.held = each.held.filter((content) => content.name !== name);
      }
    } else if (kind === 'reload') {
      expect((await reloadFiles(s.project, pipeline, keys))[0].status).not.toBe('failed');
      for (const each of tables) each.reload(files.get(name));
    } else if (kind === 'restore' && exists) {
      const [version, then] = [...table.versions][(ids[0] * pick) % table.versions.size];
      const error = await restoreTable(s.lake(table.path), { version }).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (error) expect([error.code, version < table.oldest]).toEqual(['DELTA_FILE_MISSING', true]);
      else Object.assign(table, then);
    } else if (kind === 'optimize' && exists) await optimizeTable(s.lake(table.path));
    else if (kind === 'vacuum' && exists) {
      await vacuumTable(s.lake(table.path), { retentionHours: 0, force: true });
      table.oldest = Math.max(...table.versions.keys());
    }

    for (const each of tables.filter(({ met }) => met.size > 0)) {
      expect(await s.table(each.path), `${each.path} after step ${at}, ${kind} of ${name}`).toBe(each.rows());
      each.versions.set((await tableDetail(s.lake(each.path))).version, {
        held: each.held,
        dropped: each.dropped,
      });
    }
  }
  expect(tables[0].versions.size).toBeGreaterThan(10);
});
