// Random sequences of every operation, against a table that is just an array of rows for each version.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { MemoryStore } from '../../../shared/storage/memory.js';
import { deleteWhere } from '../../../shared/tables/delta/maintain/alter.js';
import { optimize } from '../../../shared/tables/delta/maintain/optimize.js';
import { restore } from '../../../shared/tables/delta/maintain/restore.js';
import { vacuum } from '../../../shared/tables/delta/maintain/vacuum.js';
import { findChanges, scanChanges } from '../../../shared/tables/delta/read/change-feed.js';
import { lake } from './lake.js';

type Row = { k: number | null; p: string | null; v: number; extra?: number | null };

const CONDITIONS: Record<string, (row: Row) => boolean> = {
  'k = 1': ({ k }) => k === 1,
  'k > 2': ({ k }) => k !== null && k > 2,
  'NOT k < 2': ({ k }) => k !== null && k >= 2,
  'k IS NULL': ({ k }) => k === null,
  "p = 'a:b'": ({ p }) => p === 'a:b',
  "p <> 'x'": ({ p }) => p !== null && p !== 'x',
  'p IS NULL OR k % 2 = 0': ({ k, p }) => p === null || (k !== null && k % 2 === 0),
  "p = 'x' OR k IN (0, 4)": ({ k, p }) => p === 'x' || k === 0 || k === 4,
};

const KINDS = [
  'append',
  'append',
  'repeat',
  'overwrite',
  'replace',
  'upsert',
  'upsert',
  'delete',
  'mergeSchema',
  'optimize',
  'cluster',
  'restore',
  'vacuum',
];
const step = fc.record({
  kind: fc.constantFrom(...KINDS),
  rows: fc.array(
    fc.record({
      k: fc.constantFrom(0, 1, 2, 3, 4, null),
      p: fc.constantFrom('x', 'a:b', null),
      v: fc.nat(99),
    }),
    { maxLength: 5 },
  ),
  condition: fc.constantFrom(...Object.keys(CONDITIONS)),
  pick: fc.nat(99),
});

const text = ({ k, p, v, extra = null }: Row) => JSON.stringify([k, p, v, extra]);
const texts = (rows: Row[]) => rows.map(text).sort();
const select = (rows: Row[], more = '') =>
  `SELECT r.k::INT k, r.p::VARCHAR p, r.v::INT v ${more} FROM (SELECT unnest(from_json('${JSON.stringify(rows)}', '[{"k":"INT","p":"VARCHAR","v":"INT"}]')) r)`;

test.each([
  { seed: 1, partitionBy: [], mapping: 'none' },
  { seed: 2, partitionBy: ['p'], mapping: 'none' },
  { seed: 3, partitionBy: ['p'], mapping: 'id' },
])('every version and change is the model’s: %j', async ({ seed, partitionBy, mapping }) => {
  const t = (await lake()).at(new MemoryStore());
  const properties = {
    'delta.enableChangeDataFeed': 'true',
    'delta.checkpointInterval': '4',
    'delta.columnMapping.mode': mapping,
  };
  await t.write(select([]), { partitionBy, properties, loads: [{ id: 'once', version: 1 }] });
  const versions: Row[][] = [[]];
  let oldest = 0;

  for (const { kind, rows, condition, pick } of fc.sample(step, {
    seed,
    numRuns: Number(process.env.LAKESTEP_MODEL_STEPS ?? 30),
  })) {
    const before = versions.at(-1);
    const matches = CONDITIONS[condition];
    const kept = before.filter((row) => !matches(row));
    let after = before;
    if (kind === 'append') {
      await t.write(select(rows));
      after = [...before, ...rows];
    } else if (kind === 'repeat') await t.write(select(rows), { loads: [{ id: 'once', version: 1 }] });
    else if (kind === 'overwrite') {
      await t.write(select(rows), { mode: 'overwrite' });
      after = rows;
    } else if (kind === 'replace') {
      await t.write(select(rows.filter(matches)), { replaceWhere: condition });
      after = [...kept, ...rows.filter(matches)];
    } else if (kind === 'upsert') {
      const source = new Map(rows.map((row) => [row.k, row]));
      await t.write(select([...source.values()]), { keys: ['k'] });
      const inserted = [...source.values()].filter(({ k }) => !before.some((row) => row.k === k));
      after = [...before.map((row) => ({ ...row, ...source.get(row.k) })), ...inserted];
    } else if (kind === 'delete') {
      await deleteWhere(t.context, t.table, await parseFilter(condition));
      after = kept;
    } else if (kind === 'mergeSchema') {
      await t.write(select(rows, `, ${pick} extra`), { mergeSchema: true });
      after = [...before, ...rows.map((row) => ({ ...row, extra: pick }))];
    } else if (kind === 'restore') {
      const version = oldest + (pick % (versions.length - oldest));
      await restore(t.context, t.table, version);
      after = versions[version];
    } else if (kind === 'vacuum') {
      await vacuum(t.engine, t.table, { retentionHours: 0, force: true });
      oldest = versions.length - 1;
    } else await optimize(t.context, t.table, { clusterBy: kind === 'cluster' ? ['k', 'v'] : [] });

    const snapshot = await t.snapshot();
    const label = `${kind} at version ${snapshot.version}`;
    expect(texts(await t.rows()), label).toEqual(texts(after));
    expect(texts(await t.rows({ filter: condition })), `${label} where ${condition}`).toEqual(
      texts(after.filter(matches)),
    );
    if (snapshot.version < versions.length) continue;
    versions.push(after);
    // A restore may take a column away, and then the feed has only the remaining ones.
    const shown = (rows: Row[]) =>
      texts(snapshot.columns.length > 3 && kind !== 'restore' ? rows : rows.map(({ extra, ...row }) => row));
    const changes = await t.rowsOf(
      await scanChanges(
        t.engine,
        await findChanges(t.engine, snapshot, { startingVersion: snapshot.version }),
      ),
    );
    const of = (type: RegExp) => changes.filter((row) => type.test(row._change_type));
    expect(shown([...before, ...of(/insert|postimage/)]), `changes of ${label}`).toEqual(
      shown([...after, ...of(/delete|preimage/)]),
    );
  }
  for (let version = oldest; version < versions.length; version++)
    expect(texts(await t.rows({ version })), `version ${version}`).toEqual(texts(versions[version]));
  expect(t.warnings).toEqual([]);
});
