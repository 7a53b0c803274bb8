import pMap from 'p-map';
import type { Engine } from '../engine/engine.js';
import { ReadError } from '../errors.js';
import type { Column } from '../schema/types.js';
import { type Location, STORAGE_CONCURRENCY, uriOf } from '../storage/object-store.js';
import type { Action, AddFile, Metadata, Protocol, RemoveFile, Txn } from './actions.js';
import { readCheckpoint } from './checkpoint.js';
import { requireSupport } from './features.js';
import { corruptLog, findSegment, readCommit } from './log.js';
import { parseSchemaString } from './schema.js';

/** A table at one version. */
export interface Snapshot {
  table: Location;
  version: number;
  protocol: Protocol;
  metadata: Metadata;
  columns: Column[];
  files: AddFile[];
  tombstones: RemoveFile[];
  txns: Map<string, Txn>;
}

/** Replays the log up to `version`, or to its end. Undefined when there is no table. */
export async function loadSnapshot(
  engine: Engine,
  table: Location,
  version?: number,
): Promise<Snapshot | undefined> {
  const segment = await findSegment(table, version);
  if (!segment) return undefined;
  if (version !== undefined && segment.version !== version) {
    throw new ReadError(`${uriOf(table)} has no version ${version}; its latest is ${segment.version}.`);
  }
  const state: Pick<Action, 'protocol' | 'metaData'> = {};
  const files = new Map<string, AddFile>();
  const tombstones = new Map<string, RemoveFile>();
  const txns = new Map<string, Txn>();
  const apply = ({ protocol, metaData, add, remove, txn }: Action): void => {
    if (protocol) state.protocol = protocol;
    if (metaData) state.metaData = metaData;
    if (txn) txns.set(txn.appId, txn);
    if (add) {
      files.set(decodeURIComponent(add.path), add);
      tombstones.delete(decodeURIComponent(add.path));
    }
    if (remove) {
      files.delete(decodeURIComponent(remove.path));
      tombstones.set(decodeURIComponent(remove.path), remove);
    }
  };
  for (const key of segment.checkpoint)
    for await (const action of readCheckpoint(engine, table, key)) apply(action);
  const commits = await pMap(segment.commits, (each) => readCommit(table, each), {
    concurrency: STORAGE_CONCURRENCY,
  });
  commits.flat().forEach(apply);

  const { protocol, metaData: metadata } = state;
  if (!protocol || !metadata)
    throw corruptLog(table, `it has no ${protocol ? 'metaData' : 'protocol'} action.`);
  requireSupport(uriOf(table), protocol, metadata, 'read');
  const columns = parseSchemaString(metadata.schemaString);
  return {
    table,
    version: segment.version,
    protocol,
    metadata,
    columns,
    files: [...files.values()],
    tombstones: [...tombstones.values()],
    txns,
  };
}

/** Whether the table already holds this write. */
export function hasTxn(snapshot: Snapshot | undefined, { appId, version }: Txn): boolean {
  return (snapshot?.txns.get(appId)?.version ?? -Infinity) >= version;
}
