// The rules for one file, given what its writer has loaded under the same key.
import { DataValidationError } from '../errors.js';
import { notFound } from '../storage/object-store.js';
import { type CountedLoad, standsAlone } from './counted-loads.js';
import { UNDONE } from './load-id.js';
import type { FileWork } from './load.js';
import { modeRule } from './modes.js';
import type { Fate, FileRecord, Stored } from './records/record.js';
import { orphanWarning, rowsStay, unstamped } from './stamps.js';
import { type Judged, type NewerLoad, pending, type Verdict } from './verdict.js';

export interface FileCase {
  file: FileWork;
  /** This writer's loads of the key, oldest first. */
  fates: Fate<FileRecord>[];
  /** Its loads of the same name from another bucket or folder. */
  elsewhere: Fate<FileRecord>[];
  counted: CountedLoad | undefined;
  /** A load of the key by a writer that has left the config. */
  orphan?: FileRecord;
  table: string;
}

/** Whether storing the same content again is no new load. In an upsert or an overwrite it is one, by default. */
export function goesByContent({ mode, loader }: Judged): boolean {
  return !modeRule({ mode }).orderMatters || (loader?.onChange ?? 'append') !== 'append';
}

/** The event of a file that has gone may have the fingerprint, or the tag, or neither. */
function judgeGone({ file, fates, counted }: FileCase): Verdict {
  const fate = fates.findLast(
    ({ record }) => file.tag === '' || record.fingerprint === file.fingerprint || record.tag === file.tag,
  );
  if (fate) return fate;
  if (counted) return { status: counted.version === UNDONE ? 'unloaded' : 'loaded' };
  return { status: 'refused', error: notFound(file.name) };
}

/** The verdict on a file that the table has met before. Undefined if it is new, or is to be loaded again. */
function judgeKnown(plan: Judged, { file, fates, elsewhere, counted, table }: FileCase): Verdict | undefined {
  const { origin, reload } = plan.loader ?? {};
  const byContent = goesByContent(plan);
  const sameContent = ({ record }: Fate<FileRecord>): boolean => record.fingerprint === file.fingerprint;
  const sameWrite = (fate: Fate<FileRecord>): boolean => sameContent(fate) && fate.record.tag === file.tag;
  const same = byContent ? sameContent : sameWrite;

  const ofThisRun = fates.find((fate) => sameWrite(fate) && fate.record.run === origin?.run);
  if (ofThisRun || reload === 'all') return ofThisRun;
  const loaded = fates.findLast((fate) => fate.status === 'loaded' && same(fate));
  if (loaded) return loaded;
  const recorded = fates.some(sameContent);
  if (counted && (standsAlone(counted) || (!recorded && counted.version !== UNDONE)))
    return { status: 'loaded', counted };

  const newest = fates.findLastIndex(({ status }) => status === 'loaded');
  const takenOut = fates.filter(
    (fate, at) => fate.status === 'unloaded' && (sameWrite(fate) || (same(fate) && at > newest)),
  );
  const unloaded = takenOut.findLast(({ record }) => !record.undone) ?? takenOut.at(-1);
  if (unloaded || (counted && !recorded)) return reload ? undefined : (unloaded ?? { status: 'unloaded' });
  // With `replace`, the store says which content is the newest. A file can come back with its old time and tag.
  const superseded = plan.loader?.onChange === 'replace' ? undefined : fates.findLast(sameWrite);
  if (superseded) return superseded;

  const twins = fates.length === 0 ? elsewhere.filter(sameContent) : [];
  const moved = twins.findLast(({ status }) => status === 'loaded') ?? twins.at(-1);
  if (!moved || (moved.status === 'unloaded' && reload)) return undefined;
  const warning = `${table} has files with the same names and content from ${placeName(moved.record)}. They seem to have moved, so they are not loaded again.`;
  return { ...moved, warning };
}

function placeName({ store, key, name }: FileRecord): string {
  const folder = key.slice(0, key.length - name.length);
  return store === 'file://' ? `the folder ${folder}, as seen from the table` : `${store}/${folder}`;
}

/** The earlier loads that a file takes the place of, or the refusal if their rows cannot be found. */
function replacing(plan: Judged, { file, counted, table }: FileCase, loaded: Stored<FileRecord>[]): Verdict {
  const { onlyAdds, merge } = modeRule(plan);
  const needsStamps = onlyAdds || (merge && plan.loader?.reload !== 'all');
  const lacksStamps = loaded.some(({ stamped }) => !stamped) || (counted && standsAlone(counted));
  // The rows of a merge without stamps stay, so its record must go on holding back older files.
  if (!needsStamps || !lacksStamps)
    return pending({ ends: loaded.filter(({ stamped }) => stamped ?? !merge) });
  const advice = 'Delete them with "lakestep table delete", and upload the file under a new name.';
  return { status: 'refused', error: unstamped(file.name, table, 'replaced', advice) };
}

/** The verdict on new content under a name that is loaded. */
function judgeChange(plan: Judged, known: FileCase, loaded: Stored<FileRecord>[]): Verdict {
  const { file, table } = known;
  const { onChange } = plan.loader ?? {};
  if (onChange === 'ignore') return { status: 'ignored', record: loaded.at(-1) };
  if (onChange === 'replace') return replacing(plan, known, loaded);
  if (onChange === 'fail') {
    const message = `${file.name} is loaded in ${table} with other content, and "on_change" is fail. Upload it under a new name, or load it in place of its rows with "lakestep files reload".`;
    return { status: 'refused', error: new DataValidationError(message, { code: 'FILE_CHANGED' }) };
  }
  if (onChange === 'append' || !modeRule(plan).onlyAdds) return pending();
  return pending({
    warning: `${file.name} was loaded before with other content, and ${table} now has the rows of both. Set "on_change" on the upload trigger to replace, ignore, fail or append.`,
  });
}

export async function judgeFile(plan: Judged, known: FileCase): Promise<Verdict> {
  const { file, fates, elsewhere, table } = known;
  const { onChange = 'append', reload, folder } = plan.loader ?? {};
  const settled = file.gone ? judgeGone(known) : judgeKnown(plan, known);
  if (settled) return settled;

  const own = reload === 'all' && fates.length === 0 ? elsewhere : fates;
  const loaded = own.filter(({ status }) => status === 'loaded').map(({ record }) => record);
  const verdict =
    reload === 'all'
      ? replacing(plan, known, loaded)
      : loaded.length > 0
        ? judgeChange(plan, known, loaded)
        : pending();
  if (verdict.status !== 'pending') return verdict;
  const namesake = elsewhere.findLast(({ status }) => status === 'loaded');
  if (namesake && own.length === 0 && onChange !== 'append')
    verdict.warning = rowsStay(
      namesake.record,
      table,
      `from ${placeName(namesake.record)}, which counts as another file`,
    );
  if (known.orphan && verdict.ends.length > 0) verdict.warning ??= orphanWarning(known.orphan, table);

  // Times cannot order the versions of one key: they may be equal, and a copy can bring an old time with it.
  const latest = Math.max(file.received, ...loaded.map(({ received }) => received));
  const isDoubtful =
    onChange === 'replace' ||
    (modeRule(plan).orderMatters && loaded.some(({ received }) => received >= file.received));
  const isCurrent =
    loaded.length === 0 || !isDoubtful || ((await folder?.isCurrent(file)) ?? latest === file.received);
  if (!isCurrent && onChange === 'replace') return { status: 'superseded' };
  return {
    ...verdict,
    received: isCurrent ? latest : file.received,
    newer: isCurrent ? [] : newerVersions(file, loaded),
  };
}

function newerVersions(file: FileWork, loaded: readonly FileRecord[]): NewerLoad[] {
  return loaded.filter(({ received, order }) => order && received >= file.received);
}
