import * as z from 'zod';
import { deltaReadOptions, deltaWriteOptions } from '../delta/options.js';
import { pruneFiles, scanFiles } from '../delta/scan.js';
import { type Snapshot, hasTxn, loadSnapshot } from '../delta/snapshot.js';
import { writeDelta } from '../delta/write.js';
import { ConfigurationError, ReadError } from '../errors.js';
import { parseOptions } from '../options.js';
import { uriOf } from '../storage/object-store.js';
import type { ReadRequest, Session, Sink, Source } from './connector.js';

const pinned = z.object({ version: z.int() }).optional();

async function snapshotOf({ engine, stores }: Session, request: ReadRequest): Promise<Snapshot> {
  const { versionAsOf } = parseOptions(deltaReadOptions, request.options, 'delta');
  const table = await stores.locate(request);
  const snapshot = await loadSnapshot(engine, table, pinned.parse(request.pin)?.version ?? versionAsOf);
  if (snapshot) return snapshot;
  throw new ReadError(`There is no Delta table at ${uriOf(table)}.`, { code: 'SOURCE_NOT_FOUND' });
}

export const deltaSource: Source = {
  async read(session, request) {
    const snapshot = await snapshotOf(session, request);
    const files = await pruneFiles(session.engine, snapshot, request.filter);
    return {
      relation: await scanFiles(session.engine, snapshot, files),
      metrics: {
        version: snapshot.version,
        files: files.length,
        filesPruned: snapshot.files.length - files.length,
        bytes: files.reduce((sum, file) => sum + file.size, 0),
      },
    };
  },
  pin: async (session, request) => ({ version: (await snapshotOf(session, request)).version }),
};

export const deltaSink: Sink = {
  async write({ engine, log, stores }, relation, { mode, ...request }) {
    if (mode === 'upsert') throw new ConfigurationError('Mode upsert is not supported.');
    const { txnAppId: appId, txnVersion: version } = parseOptions(
      deltaWriteOptions,
      request.options,
      'delta',
    );
    const txns = appId === undefined || version === undefined ? request.txns : [{ appId, version }];
    const table = await stores.locate(request);
    const { skipped, ...metrics } = await writeDelta(table, relation, {
      ...request,
      engine,
      log,
      mode,
      txns,
    });
    return { skipped, target: uriOf(table), metrics };
  },
  async inspect({ engine, stores }, target, txns) {
    const snapshot = await loadSnapshot(engine, await stores.locate(target));
    return snapshot && { columns: snapshot.columns, loaded: txns.filter((txn) => hasTxn(snapshot, txn)) };
  },
};
