import * as z from 'zod';
import { isLinkable, tempRoom, tooLarge } from '../engine/temp-room.js';
import { messageOf } from '../errors.js';
import { parseOptions } from '../options.js';
import { isDecidedBy } from '../sql/prune.js';
import { uriOf } from '../storage/object-store.js';
import type { Table } from '../tables/delta/log/paths.js';
import { type Snapshot, loadSnapshot, loadedTxns, requireSnapshot } from '../tables/delta/log/snapshot.js';
import { readState } from '../tables/delta/log/state.js';
import { deltaReadOptions, deltaWriteOptions, propertiesOf } from '../tables/delta/options.js';
import type { Changes } from '../tables/delta/read/change-feed.js';
import type { Context } from '../tables/delta/write/transaction.js';
import { writeDelta } from '../tables/delta/write/write.js';
import type { ReadRequest, Session, Sink, Source } from './connector.js';

const pinned = z.object({ version: z.int() }).optional();

async function snapshotOf({ engine, stores }: Session, request: ReadRequest): Promise<Snapshot> {
  const { versionAsOf, timestampAsOf, allowExternalFiles } = parseOptions(
    deltaReadOptions,
    request.options,
    'delta',
  );
  const table = { ...(await stores.locate(request)), allowExternalFiles };
  const version = pinned.parse(request.pin)?.version ?? versionAsOf;
  const snapshot = await requireSnapshot(engine, table, version);
  if (version !== undefined || timestampAsOf === undefined) return snapshot;
  const { versionAt } = await import('../tables/delta/read/history.js');
  return requireSnapshot(engine, table, await versionAt(snapshot, timestampAsOf));
}

/** Undefined unless the read is of the change feed. */
async function changesOf(
  { engine }: Session,
  request: ReadRequest,
  snapshot: Snapshot,
): Promise<Changes | undefined> {
  const options = parseOptions(deltaReadOptions, request.options, 'delta');
  return options.readChangeFeed
    ? (await import('../tables/delta/read/change-feed.js')).findChanges(engine, snapshot, options)
    : undefined;
}

function sizeOfChanges({ files }: Changes): { files: number; bytes: number } {
  return { files: files.length, bytes: files.reduce((sum, file) => sum + (file.size ?? 0), 0) };
}

export const deltaSource: Source = {
  async read(session, request) {
    const { engine } = session;
    const snapshot = await snapshotOf(session, request);
    const changes = await changesOf(session, request, snapshot);
    if (changes) {
      const [{ bytes }, room, { store, key }] = [
        sizeOfChanges(changes),
        await tempRoom(engine),
        snapshot.table,
      ];
      if (bytes > room && !(await isLinkable(engine, store, key)))
        throw tooLarge('The change feed', bytes, room, 'its versions are read together, so choose fewer');
      const { scanChanges } = await import('../tables/delta/read/change-feed.js');
      return {
        relation: await scanChanges(engine, changes),
        metrics: { version: changes.snapshot.version, filesPruned: 0, ...sizeOfChanges(changes) },
      };
    }
    const [{ pruneFiles, prunedSize }, { readDataFiles }] = await Promise.all([
      import('../tables/delta/read/prune.js'),
      import('../tables/delta/read/read.js'),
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
  },
  async size(session, request) {
    const snapshot = await snapshotOf(session, request);
    const changes = await changesOf(session, request, snapshot);
    if (changes) return sizeOfChanges(changes);
    return (await import('../tables/delta/read/prune.js')).prunedSize(
      session.engine,
      snapshot,
      request.filter,
    );
  },
  pin: async (session, request) => ({ version: (await snapshotOf(session, request)).version }),
};

/** The upkeep that a write's options ask for. The rows are in by now, so a failure here is only a warning. */
async function maintain(
  context: Context,
  table: Table,
  options: z.output<typeof deltaWriteOptions>,
): Promise<void> {
  const { optimize, clusterBy, vacuum, vacuumRetentionHours: retentionHours } = options;
  try {
    if (optimize ?? clusterBy)
      await (await import('../tables/delta/maintain/optimize.js')).optimize(context, table, { clusterBy });
    if (vacuum ?? retentionHours !== undefined)
      await (
        await import('../tables/delta/maintain/vacuum.js')
      ).vacuum(context.engine, table, { retentionHours });
  } catch (error) {
    context.log.warn(`The rows are committed, but the upkeep after the write failed: ${messageOf(error)}`);
  }
}

export const deltaSink: Sink = {
  async write({ engine, log, stores }, relation, request) {
    const options = parseOptions(deltaWriteOptions, request.options, 'delta');
    const { txnAppId: appId, txnVersion: version, allowExternalFiles } = options;
    const txns = appId === undefined || version === undefined ? request.txns : [{ appId, version }];
    const table = { ...(await stores.locate(request)), allowExternalFiles };
    const write = { ...request, ...options, properties: propertiesOf(options), engine, log, txns };
    const { skipped, ...metrics } = await writeDelta(table, relation, write);
    if (!skipped) await maintain(write, table, options);
    return { skipped, target: uriOf(table), metrics };
  },
  async inspect({ engine, stores }, target, txns) {
    const snapshot = await loadSnapshot(engine, await stores.locate(target));
    if (!snapshot) return undefined;
    // Columns that are about to be replaced must not guide the parse of the new ones.
    const { overwriteSchema } = parseOptions(deltaWriteOptions, target.options, 'delta');
    return {
      columns: overwriteSchema ? [] : snapshot.columns,
      loaded: await loadedTxns(engine, snapshot, txns),
      state: await readState(engine, snapshot),
    };
  },
};
