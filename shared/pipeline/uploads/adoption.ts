// A counter shows neither its file's name nor its time. While the file is still in its folder, both can be found, and recorded.
import type { WriteSpec } from '../../connectors/write.js';
import type { Table } from '../../tables/table-format.js';
import { adoptedKey, recordOfLoad } from '../../writes/admit.js';
import { judgeLoads } from '../../writes/judge.js';
import type { Loading } from '../../writes/load.js';
import { modeRule } from '../../writes/modes.js';
import type { LoadRecord } from '../../writes/records/record.js';

/**
 * Records those of these loads that the table has only a counter for, and gives how many they were.
 * `listedAt` says that every file which was in the folder at that time has now been seen.
 */
export async function adoptLoads(
  table: Table,
  target: WriteSpec,
  { loads, loader }: Required<Loading>,
  listedAt?: number,
): Promise<number> {
  const mark = adoptedKey(loader.writer.name);
  let records: LoadRecord[] = [];
  await table.amend(async (ledger) => {
    // The order of files is not in question here, so each is judged as an append would judge it.
    const verdicts = await judgeLoads(ledger, {
      mode: 'append',
      loads,
      loader: { ...loader, onChange: undefined },
    });
    records = verdicts.flatMap((verdict, at) => {
      const work = loads[at]?.work;
      if (verdict.status === 'refused') throw verdict.error;
      if (verdict.status !== 'loaded' || !verdict.counted || work?.kind !== 'file') return [];
      const loadedAt = new Date(Math.min(verdict.counted.time, Date.now()))
        .toISOString()
        .replace('Z', '000Z');
      const order = modeRule(target).orderMatters ? {} : undefined;
      return {
        ...recordOfLoad(work, { ...loader, loadedAt, stamped: false }, { order, received: work.received }),
        run: undefined,
        adopted: true,
      };
    });
    const since = Number((await ledger.state())[mark] ?? -Infinity);
    const isDue =
      listedAt !== undefined &&
      (await ledger.counterGroups()).some(({ kind, last }) => kind === 'upload' && last > since);
    if (records.length === 0 && !isDue) return undefined;
    const keys = new Set(records.map(({ key }) => key));
    return {
      records,
      counters: [],
      state: isDue ? { [mark]: String(listedAt) } : {},
      origin: { ...loader.origin, run: undefined },
      concerns: ({ key }) => keys.has(key),
    };
  });
  return records.length;
}
