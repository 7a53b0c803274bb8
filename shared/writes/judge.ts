// Asks a table's ledger what is to be done with some loads.
import pMap from 'p-map';
import { chunks, groupBy } from '../grouping.js';
import { STORAGE_CONCURRENCY } from '../storage/object-store.js';
import { type CountedLoad, findCounted, standsAlone } from './counted-loads.js';
import { type FileCase, goesByContent, judgeFile } from './judge-file.js';
import { findKin, type Kin, orphanLoad, recordKeys, unclearWriter } from './kinship.js';
import type { Ledger } from './ledger.js';
import { UNDONE } from './load-id.js';
import type { FileWork, Loader, RunWork } from './load.js';
import { modeRule } from './modes.js';
import { type Fate, fatesOf, type FileRecord, type Stored } from './records/record.js';
import { type Judged, pending, type Verdict } from './verdict.js';

/** Bounds the ids and keys of one lookup. */
const LOADS_AT_ONCE = 2000;

/** A writer's loads of a file: those of its very key, and those of the same name in another place. */
export function fatesOfFile(
  kin: Kin,
  file: FileWork,
  records: readonly Stored[],
): Pick<FileCase, 'fates' | 'elsewhere'> {
  const own = fatesOf(
    records.filter((record) => record.kind === 'file').filter((each) => kin.ofRecord(each) === 'own'),
  );
  const isHere = ({ record }: Fate<FileRecord>): boolean =>
    record.key === file.key && record.store === file.store;
  return { fates: own.filter(isHere), elsewhere: own.filter((fate) => !isHere(fate)) };
}

function judgeRun(
  { reload, origin }: Loader,
  fates: readonly Fate[],
  counted: CountedLoad | undefined,
): Verdict {
  const known = fates.findLast(({ status, record }) => status === 'loaded' || record.run === origin.run);
  if (known) return known;
  if (counted && (standsAlone(counted) || (fates.length === 0 && counted.version !== UNDONE)))
    return { status: 'loaded', counted };
  return (fates.length > 0 || counted) && !reload ? { status: 'unloaded' } : pending();
}

async function judgeWorks(
  ledger: Ledger,
  kin: Kin,
  plan: Judged,
  loader: Loader,
  works: readonly (FileWork | RunWork)[],
): Promise<Verdict[]> {
  const { table } = ledger;
  const log = await ledger.records();
  const [found, counters] = await Promise.all([
    log.find(new Set(works.flatMap((work) => recordKeys(kin, work)))),
    findCounted(ledger, kin, works, goesByContent(plan)),
  ]);
  const byKey = groupBy(found, ({ key }) => key);

  async function judge(work: FileWork | RunWork, at: number): Promise<Verdict> {
    const records = recordKeys(kin, work)
      .flatMap((key) => byKey.get(key) ?? [])
      .filter(({ kind }) => kind === work.kind);
    const own = records.filter((record) => kin.ofRecord(record) === 'own');
    const doubt = counters[at]?.kinship === 'unclear' ? counters[at] : undefined;
    const counted = doubt ? undefined : counters[at];
    const rival =
      doubt ?? records.find((record) => record.key === work.key && kin.ofRecord(record) === 'unclear');
    if (rival && own.length === 0 && !counted) {
      const what = `loaded ${work.kind === 'file' ? work.name : `the run for ${work.key}`} into`;
      return { status: 'refused', error: unclearWriter(loader.writer, rival.writer, what, table) };
    }
    const verdict =
      work.kind === 'run'
        ? judgeRun(loader, fatesOf(own), counted)
        : await judgeFile(plan, {
            file: work,
            ...fatesOfFile(kin, work, own),
            counted,
            orphan: orphanLoad(kin, loader.writer, records),
            table,
          });
    if (verdict.status === 'pending') return { ...verdict, counter: counted?.version };
    if (verdict.status === 'refused' || verdict.counted?.kinship !== 'assumed') return verdict;
    const warning = `Files that "${verdict.counted.writer}" loaded into ${table} are not loaded again, since "${loader.writer.name}" seems to be its new name. To confirm that, set write.id to the old name. Any other write.id loads them afresh.`;
    return { ...verdict, warning };
  }
  return pMap(works, judge, { concurrency: STORAGE_CONCURRENCY });
}

/** A verdict for each load. Either all of them have `work`, or none has. */
export async function judgeLoads(ledger: Ledger, plan: Judged): Promise<Verdict[]> {
  const { loads, loader } = plan;
  const works = loads.flatMap(({ work }) => work ?? []);
  if (!loader || works.length === 0) {
    const counters = await ledger.counters(loads.map(({ id }) => id));
    return loads.map(({ id, version }) =>
      (counters.get(id)?.version ?? -Infinity) >= version ? { status: 'loaded' } : pending(),
    );
  }
  const kin = await findKin(ledger, loader.writer);
  const verdicts: Verdict[] = [];
  for (const some of chunks(works, LOADS_AT_ONCE))
    verdicts.push(...(await judgeWorks(ledger, kin, plan, loader, some)));
  if (!modeRule(plan).orderMatters || works[0]?.kind !== 'file') return verdicts;
  return (await import('./late-files.js')).judgeOrder(ledger, kin, { ...plan, loader }, verdicts);
}
