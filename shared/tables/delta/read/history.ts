// When each version was committed, and what it did.
import pMap from 'p-map';
import { STORAGE_CONCURRENCY } from '../../../storage/object-store.js';
import type { HistoryEntry } from '../../maintenance.js';
import type { Action } from '../log/actions.js';
import { isEnabled } from '../log/properties.js';
import { listCommits, noSuchVersion, readCommit } from '../log/segment.js';
import type { Snapshot } from '../log/snapshot.js';

export interface Commit {
  version: number;
  /** Milliseconds since the epoch. */
  timestamp: number;
  actions: Action[];
}

/** The commits that the log still has, up to a snapshot. */
export interface Timeline {
  versions: number[];
  read(version: number): Promise<Commit>;
  timeOf(version: number): Promise<number>;
}

/**
 * The time of each commit. It is the in-commit timestamp if the table has those. Otherwise it is the file's time,
 * adjusted so that times increase.
 */
export async function readTimeline({ table, metadata, version: latest }: Snapshot): Promise<Timeline> {
  const modified = new Map<number, number>();
  for (const file of await listCommits(table, 0, latest))
    modified.set(file.version, Math.max(file.modified, (modified.get(file.version - 1) ?? -Infinity) + 1));
  const statedFrom = isEnabled(metadata, 'delta.enableInCommitTimestamps')
    ? Number(metadata.configuration['delta.inCommitTimestampEnablementVersion'] ?? 0)
    : Infinity;
  const fileTime = (version: number): number => {
    const time = modified.get(version);
    if (time !== undefined) return time;
    throw noSuchVersion(
      table,
      `no longer has the commit of version ${version}: that part of its log is gone.`,
    );
  };
  const read = async (version: number): Promise<Commit> => {
    const time = fileTime(version);
    const actions = await readCommit(table, version);
    const stated =
      version >= statedFrom
        ? actions.find((action) => action.commitInfo)?.commitInfo?.inCommitTimestamp
        : undefined;
    return { version, timestamp: Number(stated ?? time), actions };
  };
  const timeOf = async (version: number): Promise<number> =>
    version >= statedFrom ? (await read(version)).timestamp : fileTime(version);
  return { versions: [...modified.keys()], read, timeOf };
}

/** The newest version committed at or before a time. Undefined if the log has none that old. */
export async function lastVersionAt(
  { versions, timeOf }: Timeline,
  time: number,
): Promise<number | undefined> {
  let [low, high] = [0, versions.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((await timeOf(versions[middle] ?? 0)) <= time) low = middle + 1;
    else high = middle;
  }
  return versions[low - 1];
}

/** The version that a table had at a time. As in Spark, a time outside its history is an error. */
export async function versionAt(latest: Snapshot, time: number): Promise<number> {
  const timeline = await readTimeline(latest);
  const version = await lastVersionAt(timeline, time);
  const newest = await timeline.timeOf(latest.version);
  if (version !== undefined && time <= newest) return version;
  const [asked, first, last] = [time, await timeline.timeOf(timeline.versions[0] ?? 0), newest].map((each) =>
    new Date(each).toISOString(),
  );
  throw noSuchVersion(
    latest.table,
    `has no version as of ${asked}: its history runs from ${first} to ${last}.`,
  );
}

/** The `commitInfo` of each version, newest first. */
export async function readHistory(snapshot: Snapshot, limit = Infinity): Promise<HistoryEntry[]> {
  const timeline = await readTimeline(snapshot);
  const entry = async (version: number): Promise<HistoryEntry> => {
    const { timestamp, actions } = await timeline.read(version);
    const own = { version, timestamp: new Date(timestamp).toISOString() };
    return Object.assign({ ...own }, actions.find((action) => action.commitInfo)?.commitInfo, own);
  };
  return pMap(timeline.versions.toReversed().slice(0, limit), entry, { concurrency: STORAGE_CONCURRENCY });
}
