// "Change Data Files" in the protocol: the rows that each version inserted, updated and deleted.
import pMap from 'p-map';
import type { Engine } from '../../../engine/engine.js';
import { type Relation, unionAll } from '../../../engine/relation.js';
import { ReadError } from '../../../errors.js';
import { sameType } from '../../../schema/ddl.js';
import { leafChanges } from '../../../schema/leaves.js';
import { type Column, findColumn } from '../../../schema/types.js';
import { untypedAsVoid } from '../../../schema/untyped.js';
import { widerType } from '../../../schema/widen.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../../storage/object-store.js';
import { CHANGE_TYPE, type Metadata, type RemoveFile } from '../log/actions.js';
import { physicalColumns, physicalName } from '../log/column-mapping.js';
import { decodePath } from '../log/paths.js';
import { isEnabled } from '../log/properties.js';
import { noSuchVersion } from '../log/segment.js';
import { completeMetadata, definitionOf, requireSnapshot, type Snapshot } from '../log/snapshot.js';
import { type Commit, lastVersionAt, readTimeline } from './history.js';
import { pruneFiles } from './prune.js';
import { type ScanFile, scanFiles } from './scan.js';

const FEED_COLUMNS: Column[] = [
  CHANGE_TYPE,
  { name: '_commit_version', type: { kind: 'long' } },
  { name: '_commit_timestamp', type: { kind: 'timestamp' } },
];

/** Both ends are included. Times are milliseconds since the epoch. */
export interface FeedRange {
  startingVersion?: number;
  startingTimestamp?: number;
  endingVersion?: number;
  endingTimestamp?: number;
}

export type ChangedFile = ScanFile & { size?: number };

export interface Changes {
  /** The table at the end of the range. Its columns are those of the rows. */
  snapshot: Snapshot;
  files: ChangedFile[];
}

/** Throws unless files that were written under `metadata` can be read in the snapshot's columns. */
export function requireCompatible(snapshot: Snapshot, metadata: Metadata, version: number): void {
  const earlier = definitionOf(snapshot.table, snapshot.protocol, completeMetadata(metadata));
  const [before, after] = [
    physicalColumns(earlier, earlier.columns),
    physicalColumns(snapshot, snapshot.columns),
  ];
  const fits = leafChanges(untypedAsVoid(before), after).every(
    ({ from, to }) => !from || (to && (from.kind === 'void' || sameType(widerType(from, to) ?? from, to))),
  );
  const partitions = [earlier, snapshot].map((each) =>
    String(physicalColumns(each, each.partitionColumns).map(({ name }) => name)),
  );
  if (fits && partitions[0] === partitions[1]) return;
  throw new ReadError(
    `The columns or partitions of ${uriOf(snapshot.table)} were replaced between versions ${version} and ${snapshot.version}. Read the changes before and after that apart.`,
    { code: 'SCHEMA_CHANGED' },
  );
}

/**
 * A removed file was written under older metadata, so one of its columns may since have become a partition column, or
 * been renamed.
 */
async function requireUnmoved(engine: Engine, snapshot: Snapshot, version: number): Promise<void> {
  const earlier = await requireSnapshot(engine, snapshot.table, version - 1);
  const place = (table: Snapshot, column: Column): string =>
    `${table.partitionColumns.includes(column)} ${physicalName(table, column).toLowerCase()}`;
  const moved = snapshot.columns.find((column) => {
    const before = findColumn(earlier.columns, column.name);
    return before && place(earlier, before) !== place(snapshot, column);
  });
  if (!moved) return;
  throw new ReadError(
    `Version ${version} of ${uriOf(snapshot.table)} replaced column "${moved.name}", so the rows that it deleted cannot be read. Read that version with "versionAsOf", and the changes from the next one.`,
    { code: 'SCHEMA_CHANGED' },
  );
}

/** Old writers leave the partition values out of a `remove`; the version before still has them. */
async function completed(
  engine: Engine,
  { table, partitionColumns }: Snapshot,
  version: number,
  removes: RemoveFile[],
): Promise<ChangedFile[]> {
  const lacking = partitionColumns.length > 0 && removes.some((file) => !file.partitionValues);
  const before = lacking ? await pruneFiles(engine, await requireSnapshot(engine, table, version - 1)) : [];
  const values = new Map(before.map((file) => [decodePath(file.path), file.partitionValues]));
  return removes.map((file) => ({
    ...file,
    partitionValues: file.partitionValues ?? values.get(decodePath(file.path)) ?? {},
  }));
}

async function changedFiles(
  engine: Engine,
  snapshot: Snapshot,
  { version, timestamp, actions }: Commit,
): Promise<ChangedFile[]> {
  const stamp = { _commit_version: String(version), _commit_timestamp: new Date(timestamp).toISOString() };
  const recorded = actions.flatMap(({ cdc }) => (cdc ? { ...cdc, constants: stamp } : []));
  if (recorded.length > 0) return recorded;

  const adds = actions.flatMap(({ add }) => (add?.dataChange ? add : []));
  const removes = await completed(
    engine,
    snapshot,
    version,
    actions.flatMap(({ remove }) => (remove?.dataChange ? remove : [])),
  );
  // A file that is removed and added again has changed just the rows in which its two vectors differ.
  const changes = (files: ChangedFile[], opposite: ChangedFile[], type: string): ChangedFile[] => {
    const twins = new Map(opposite.map((file) => [decodePath(file.path), file]));
    return files.flatMap((file) => {
      const twin = twins.get(decodePath(file.path));
      if (twin && !twin.deletionVector) return [];
      return { ...file, within: twin?.deletionVector, constants: { ...stamp, [CHANGE_TYPE.name]: type } };
    });
  };
  return [...changes(removes, adds, 'delete'), ...changes(adds, removes, 'insert')];
}

/** The files of a table's change feed, up to `latest` at most. It fetches none of them. */
export async function findChanges(engine: Engine, latest: Snapshot, range: FeedRange): Promise<Changes> {
  const { table } = latest;
  const timeline = await readTimeline(latest);
  const { startingTimestamp = 0, endingTimestamp } = range;
  const start =
    range.startingVersion ??
    ((await lastVersionAt(timeline, startingTimestamp - 1)) ?? (timeline.versions[0] ?? 0) - 1) + 1;
  const asked =
    endingTimestamp === undefined
      ? range.endingVersion
      : ((await lastVersionAt(timeline, endingTimestamp)) ?? -1);
  const end = Math.min(asked ?? Infinity, latest.version);
  if (start > end)
    throw noSuchVersion(
      table,
      `has no changes in that range: it would start at version ${start} and end at ${end}.`,
    );

  const versions = Array.from({ length: end - start + 1 }, (_, at) => start + at);
  const commits = await pMap(versions, timeline.read, { concurrency: STORAGE_CONCURRENCY });
  const snapshot = end === latest.version ? latest : await requireSnapshot(engine, table, end);
  const files: ChangedFile[][] = [];
  for (const commit of commits) {
    const { version, actions } = commit;
    const metadata =
      version === start
        ? (await requireSnapshot(engine, table, start)).metadata
        : actions.find((action) => action.metaData)?.metaData;
    if (metadata && !isEnabled(completeMetadata(metadata), 'delta.enableChangeDataFeed')) {
      throw new ReadError(
        `${uriOf(table)} recorded no change data for version ${version}. Set "delta.enableChangeDataFeed", and start from the version that set it.`,
        { code: 'CHANGE_FEED_OFF' },
      );
    }
    if (metadata) requireCompatible(snapshot, metadata, version);
    const replaces =
      actions.some(({ metaData }) => metaData) && actions.some(({ remove }) => remove?.dataChange);
    if (version === start && replaces) await requireUnmoved(engine, snapshot, version);
    files.push(await changedFiles(engine, snapshot, commit));
  }
  return { snapshot, files: files.flat() };
}

/** The changed rows: the table's columns, then `_change_type`, `_commit_version` and `_commit_timestamp`. */
export async function scanChanges(engine: Engine, { snapshot, files }: Changes): Promise<Relation> {
  const scan = (test: (file: ChangedFile) => unknown): Promise<Relation> =>
    scanFiles(engine, snapshot, files.filter(test), { extra: FEED_COLUMNS });
  const inferred = (file: ChangedFile): boolean => file.constants?.[CHANGE_TYPE.name] !== undefined;
  return unionAll([
    await scan((file) => !inferred(file)),
    await scan((file) => inferred(file) && !file.within),
    await scan((file) => file.within),
  ]);
}
