// Turns a read's options into the version, or the range of changes, that it scans.
import * as z from 'zod';
import { Engine } from '../../engine/engine.js';
import { isLinkable, tempRoom, tooLarge } from '../../engine/temp-room.js';
import { parseOptions } from '../../options.js';
import { isDecidedBy } from '../../sql/prune.js';
import type { Location } from '../../storage/object-store.js';
import type { ScanRequest, ScanResult } from '../table-format.js';
import { type Snapshot, requireSnapshot } from './log/snapshot.js';
import { deltaReadOptions } from './options.js';
import type { Changes } from './read/change-feed.js';

const pinned = z.object({ version: z.int() }).optional();

/** The version that a request asks for: its pin, a version or time among its options, or else the latest. */
export async function requestedSnapshot(
  engine: Engine,
  location: Location,
  request: ScanRequest,
): Promise<Snapshot> {
  const { versionAsOf, timestampAsOf, allowExternalFiles } = parseOptions(
    deltaReadOptions,
    request.options,
    'delta',
  );
  const table = { ...location, allowExternalFiles };
  const version = pinned.parse(request.pin)?.version ?? versionAsOf;
  const snapshot = await requireSnapshot(engine, table, version);
  if (version !== undefined || timestampAsOf === undefined) return snapshot;
  const { versionAt } = await import('./read/history.js');
  return requireSnapshot(engine, table, await versionAt(snapshot, timestampAsOf));
}

/** Undefined unless the read is of the change feed. */
async function requestedChanges(
  engine: Engine,
  request: ScanRequest,
  snapshot: Snapshot,
): Promise<Changes | undefined> {
  const options = parseOptions(deltaReadOptions, request.options, 'delta');
  return options.readChangeFeed
    ? (await import('./read/change-feed.js')).findChanges(engine, snapshot, options)
    : undefined;
}

function sizeOfChanges({ files }: Changes): { files: number; bytes: number } {
  return { files: files.length, bytes: files.reduce((sum, file) => sum + (file.size ?? 0), 0) };
}

export async function scanTable(
  engine: Engine,
  location: Location,
  request: ScanRequest,
): Promise<ScanResult> {
  const snapshot = await requestedSnapshot(engine, location, request);
  const changes = await requestedChanges(engine, request, snapshot);
  if (changes) {
    const [{ bytes }, room, { store, key }] = [
      sizeOfChanges(changes),
      await tempRoom(engine),
      snapshot.table,
    ];
    if (bytes > room && !(await isLinkable(engine, store, key)))
      throw tooLarge('The change feed', bytes, room, 'its versions are read together, so choose fewer');
    const { scanChanges } = await import('./read/change-feed.js');
    return {
      relation: await scanChanges(engine, changes),
      metrics: { version: changes.snapshot.version, filesPruned: 0, ...sizeOfChanges(changes) },
    };
  }
  const [{ pruneFiles, prunedSize }, { readDataFiles }] = await Promise.all([
    import('./read/prune.js'),
    import('./read/read.js'),
  ]);
  const files = await pruneFiles(engine, snapshot, request.filter);
  const filesPruned = request.filter ? (await prunedSize(engine, snapshot)).files - files.length : 0;
  const { relation, waves, metrics } = await readDataFiles(engine, snapshot, files, request);
  return {
    relation,
    waves,
    filtered: isDecidedBy(request.filter, snapshot.partitionColumns),
    metrics: { version: snapshot.version, files: files.length, filesPruned, ...metrics },
  };
}

export async function scanSize(
  engine: Engine,
  location: Location,
  request: ScanRequest,
): Promise<{ files: number; bytes: number }> {
  const snapshot = await requestedSnapshot(engine, location, request);
  const changes = await requestedChanges(engine, request, snapshot);
  if (changes) return sizeOfChanges(changes);
  return (await import('./read/prune.js')).prunedSize(engine, snapshot, request.filter);
}
