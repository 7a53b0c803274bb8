// In an upsert or an overwrite, an older file must never win over a newer one, whichever is loaded first.
// Files are ordered by the time at which the store received them, and then by key.
import pMap from 'p-map';
import { Engine } from '../engine/engine.js';
import { literalList } from '../engine/quote.js';
import { codeOf, WriteError } from '../errors.js';
import { groupBy } from '../grouping.js';
import type { Column } from '../schema/types.js';
import { combine, type Filter, filterColumns, filterSql } from '../sql/filter.js';
import { compareUtf8, STORAGE_CONCURRENCY, uriOf } from '../storage/object-store.js';
import { findCounted, standsAlone } from './counted-loads.js';
import { type Kin, unclearWriter } from './kinship.js';
import type { Ledger } from './ledger.js';
import type { FileWork, Loader } from './load.js';
import type { NewerKeys } from './merge.js';
import { sideFile } from './records/ledger-files.js';
import { fatesOf, type FileVersion } from './records/record.js';
import { SIDE_FILE_DAYS } from './records/vacuum.js';
import type { Judged, NewerLoad, Pending, Verdict } from './verdict.js';

export function tooLate(name: string, newer: string, table: string, reason: string): WriteError {
  return new WriteError(
    `${name} is older than ${newer}, which ${table} has loaded, and ${reason}. Loading it could put old values in place of new ones. To load it all the same, upload it again, which makes it the newest.`,
    { code: 'FILE_TOO_LATE' },
  );
}

type Placed = Pick<FileVersion, 'received' | 'key'>;

function isAfter(a: Placed, b: Placed): boolean {
  return a.key !== b.key && (a.received - b.received || compareUtf8(a.key, b.key)) > 0;
}

/** The files from `time` on that are loaded with only a counter. Those have to be found in the store. */
async function countedSince(ledger: Ledger, kin: Kin, plan: Judged, time: number): Promise<FileWork[]> {
  if (!kin.groups.some(({ kind, last }) => kind === 'upload' && last >= time)) return [];
  const files = (await plan.loader?.folder?.receivedSince(time)) ?? [];
  const counted = await findCounted(ledger, kin, files, false);
  return files.filter((_, at) => counted[at] && standsAlone(counted[at]));
}

const same = (a: unknown, b: unknown): boolean =>
  JSON.stringify(a)?.toLowerCase() === JSON.stringify(b)?.toLowerCase();

/** Whether a newer load has replaced all that this write would. An empty `order` is taken to be this write's own. */
function covers({ replaces }: Judged, { order }: NewerLoad): boolean {
  if (!order || order.replaced === 'all') return order !== undefined;
  if (replaces === undefined || replaces === 'partitions') return false;
  return order.replaced ? JSON.stringify(order.replaced) === JSON.stringify(replaces) : !order.keys;
}

/** Whether the ledger says enough of a newer load for this write to leave alone what that one set. */
function canAvoid({ replaces, keys = [] }: Judged, { order = {} }: NewerLoad): boolean {
  if (order.replaced === 'all') return true;
  return replaces
    ? order.replaced !== undefined
    : order.side !== undefined && same(order.keys?.toSorted(), keys.toSorted());
}

function judgeLate(plan: Judged, file: FileWork, verdict: Pending, table: string): Verdict {
  const tie = verdict.newer.find(({ name, received }) => received === verdict.received && name !== file.name);
  const warning =
    tie &&
    `The store gives ${file.name} and ${tie.name} the same time, so ${tie.name} counts as the newer by its name. If that is wrong, upload ${file.name} again.`;
  if (verdict.newer.some((newer) => covers(plan, newer))) return { status: 'superseded', warning };
  const unknown = verdict.newer.find((newer) => !canAvoid(plan, newer));
  if (!unknown) return { ...verdict, warning: verdict.warning ?? warning };
  const reason =
    unknown.order && Object.keys(unknown.order).length === 0
      ? 'the ledger does not know which rows that load set'
      : 'that load had another mode or other keys';
  return { status: 'refused', error: tooLate(file.name, unknown.name, table, reason) };
}

/** The verdicts again, now that each pending file has been compared with the newer files that are loaded. */
export async function judgeOrder(
  ledger: Ledger,
  kin: Kin,
  plan: Judged & { loader: Loader },
  verdicts: readonly Verdict[],
): Promise<Verdict[]> {
  const earliest = verdicts.reduce(
    (time, each) => (each.status === 'pending' ? Math.min(time, each.received) : time),
    Infinity,
  );
  if (earliest === Infinity) return [...verdicts];
  const recorded = fatesOf(await (await ledger.records()).receivedSince(earliest))
    .filter(({ status }) => status === 'loaded')
    .map(({ record }) => record)
    // Another writer may use the table in a way of its own, so its loads count only where they are of the same kind.
    .filter((record) => kin.ofRecord(record) !== 'other' || canAvoid(plan, record));
  const counted = await countedSince(ledger, kin, plan, earliest);
  return verdicts.map((verdict, at) => {
    const file = plan.loads[at]?.work;
    if (verdict.status !== 'pending' || file?.kind !== 'file') return verdict;
    const place = { key: file.key, received: verdict.received };
    const records = recorded.filter((record) => isAfter(record, place));
    const unclear = records.find((record) => kin.ofRecord(record) === 'unclear' && !canAvoid(plan, record));
    if (unclear) {
      const what = `loaded ${unclear.name}, which is newer than ${file.name}, into`;
      return {
        status: 'refused',
        error: unclearWriter(plan.loader.writer, unclear.writer, what, ledger.table),
      };
    }
    const newer = [
      ...verdict.newer,
      ...records,
      ...counted.filter((each) => isAfter(each, place)).map((each) => ({ ...each, order: {} })),
    ];
    return judgeLate(plan, file, { ...verdict, newer }, ledger.table);
  });
}

/** A filter for the rows that no newer overwrite has replaced. Undefined if there was none. */
export function outsideNewer(newer: readonly NewerLoad[]): Filter | undefined {
  const filters = newer.flatMap(({ order }) => (typeof order?.replaced === 'object' ? order.replaced : []));
  const any = combine('Or', [...new Map(filters.map((each) => [JSON.stringify(each), each])).values()]);
  return any && { type: 'Sql', sql: `${filterSql(any)} IS NOT TRUE`, columns: filterColumns(any) };
}

/**
 * A newer load's record names the columns that it set. If one of those is gone, it may be one that this write sets under
 * its new name. `sets` are this write's columns, in the form of `Order.columns`.
 */
export function requireSameColumns(
  name: string,
  newer: readonly NewerLoad[],
  { table, columns, sets }: { table: string; columns: readonly Column[]; sets: readonly string[] },
): void {
  const within = (path: string, column: string): boolean => path === column || path.startsWith(`${column}.`);
  for (const load of newer) {
    const set = load.order?.columns ?? [];
    const gone = set.find((path) => !columns.some((column) => within(path, column.name.toLowerCase())));
    if (gone !== undefined && sets.some((path) => !set.some((column) => within(path, column))))
      throw tooLate(name, load.name, table, `its column "${gone}" has been renamed or dropped since`);
  }
}

/** The keys that newer merges have set, fetched from their side files. Merges that set the same columns come together. */
export async function newerKeys(
  engine: Engine,
  ledger: Ledger,
  name: string,
  newer: readonly NewerLoad[],
): Promise<NewerKeys[]> {
  const { folder } = await ledger.records();
  const fetch = (load: NewerLoad): Promise<string> =>
    engine.scratch.fetch(folder.store, sideFile(folder, load.order?.side ?? '')).catch((error: unknown) => {
      if (codeOf(error) !== 'OBJECT_NOT_FOUND') throw error;
      const file = uriOf(sideFile(folder, load.order?.side ?? ''));
      const reason = `${file}, which had the keys of that load, is missing (a vacuum removes it after ${SIDE_FILE_DAYS} days)`;
      throw tooLate(name, load.name, ledger.table, reason);
    });
  const groups: NewerKeys[] = [];
  for (const loads of groupBy(newer, ({ order }) => String(order?.columns)).values()) {
    const paths = await pMap(loads, fetch, { concurrency: STORAGE_CONCURRENCY });
    const sql = `FROM read_parquet(${literalList(paths)}, union_by_name = true, hive_partitioning = false)`;
    groups.push({ keys: await engine.relation(sql), columns: loads[0]?.order?.columns ?? [] });
  }
  return groups;
}
