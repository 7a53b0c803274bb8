import { randomUUID } from 'node:crypto';
import { failSql } from '../engine/engine-errors.js';
import type { Engine } from '../engine/engine.js';
import { conform } from '../engine/lossless-cast.js';
import { identifier, literal } from '../engine/quote.js';
import { type Relation, where } from '../engine/relation.js';
import { rowJsonSql } from '../engine/render.js';
import { ConfigurationError, ConflictError, WriteError, messageOf } from '../errors.js';
import { partitionColumns } from '../formats/partitioned-copy.js';
import type { Logger } from '../log.js';
import { type Column, storable } from '../schema/types.js';
import { type Filter, filterSql } from '../sql/filter.js';
import { type Location, uriOf } from '../storage/object-store.js';
import type { Action, Metadata, Txn } from './actions.js';
import { writeCheckpoint } from './checkpoint.js';
import { commit } from './commit.js';
import { writeDataFiles } from './data-files.js';
import { protocolFor, requireSupport } from './features.js';
import { pruneFiles, scanFiles } from './scan.js';
import { toSchemaString } from './schema.js';
import { type Snapshot, hasTxn, loadSnapshot } from './snapshot.js';

const ATTEMPTS = 10;

export interface DeltaWrite {
  engine: Engine;
  log: Logger;
  mode: 'append' | 'overwrite' | 'ignore' | 'error';
  /** Undefined keeps the table's own. */
  partitionBy?: readonly string[];
  replaceWhere?: Filter;
  /** What this write loads. If the table has them all, nothing is written. */
  txns: readonly Txn[];
}

export interface DeltaWritten {
  skipped: boolean;
  version: number;
  rows: number;
  files: number;
}

function newMetadata(columns: Column[], partitionBy: readonly string[]): Metadata {
  return {
    id: randomUUID(),
    format: { provider: 'parquet', options: {} },
    schemaString: toSchemaString(columns),
    partitionColumns: partitionColumns(columns, partitionBy).map((column) => column.name),
    configuration: {},
    createdTime: Date.now(),
  };
}

/** Whether the write has nothing to do. Throws if it may not go on. */
function isDone(snapshot: Snapshot, { mode, txns, partitionBy }: DeltaWrite): boolean {
  const uri = uriOf(snapshot.table);
  const loaded = txns.filter((txn) => hasTxn(snapshot, txn)).length;
  if (mode === 'ignore' || (loaded > 0 && loaded === txns.length)) return true;
  if (loaded > 0)
    throw new ConflictError(`${uri} already holds part of this batch.`, { code: 'PARTLY_LOADED' });
  if (mode === 'error')
    throw new WriteError(`${uri} already exists. Use mode append or overwrite.`, { code: 'TARGET_EXISTS' });
  if (mode === 'overwrite' && snapshot.metadata.configuration['delta.appendOnly'] === 'true') {
    throw new WriteError(`${uri} is append-only (delta.appendOnly), so it cannot be overwritten.`);
  }
  const own = snapshot.metadata.partitionColumns;
  if (partitionBy && partitionBy.join().toLowerCase() !== own.join().toLowerCase()) {
    throw new ConfigurationError(
      `${uri} is partitioned by [${own.join(', ')}], not [${partitionBy.join(', ')}].`,
    );
  }
  return false;
}

/** The relation in the table's columns, made to fail on a row that the table may not take. */
function checked(relation: Relation, columns: Column[], replaceWhere: Filter | undefined): Relation {
  const rules = columns
    .filter((column) => column.nullable === false)
    .map(({ name }) => [
      `${identifier(name)} IS NOT NULL`,
      `Column "${name}" is NOT NULL, but this row has no value: `,
    ]);
  if (replaceWhere) rules.push([filterSql(replaceWhere), 'This row falls outside "replace_where": ']);
  return rules.reduce(
    (rows, [holds, message = '']) =>
      where(rows, `CASE WHEN ${holds} THEN true ELSE ${failSql(literal(message), rowJsonSql(columns))} END`),
    conform(relation, columns),
  );
}

/** Removes the files that an overwrite touches, and writes their surviving rows again. */
async function replaced(snapshot: Snapshot, { engine, replaceWhere }: DeltaWrite): Promise<Action[]> {
  const files = await pruneFiles(engine, snapshot, replaceWhere);
  const removes = files.map(({ path, partitionValues, size }) => ({
    remove: {
      path,
      deletionTimestamp: Date.now(),
      dataChange: true,
      extendedFileMetadata: true,
      partitionValues,
      size,
    },
  }));
  if (!replaceWhere) return removes;
  const survivors = where(await scanFiles(engine, snapshot, files), `${filterSql(replaceWhere)} IS NOT TRUE`);
  const { adds } = await writeDataFiles(
    engine,
    snapshot.table,
    survivors,
    snapshot.metadata.partitionColumns,
  );
  return [...removes, ...adds.map((add) => ({ add }))];
}

async function checkpoint(table: Location, version: number, { engine, log }: DeltaWrite): Promise<void> {
  try {
    const state = await loadSnapshot(engine, table, version);
    if (!state) return;
    await writeCheckpoint(engine, table, version, [
      { protocol: state.protocol },
      { metaData: state.metadata },
      ...[...state.txns.values()].map((txn) => ({ txn })),
      ...state.files.map((add) => ({ add })),
      ...state.tombstones.map((remove) => ({ remove })),
    ]);
  } catch (error) {
    log.warn(`Version ${version} is committed, but its checkpoint failed: ${messageOf(error)}`);
  }
}

/** Writes a relation to a Delta table in one commit, creating the table if need be. */
export async function writeDelta(
  table: Location,
  relation: Relation,
  request: DeltaWrite,
): Promise<DeltaWritten> {
  const { engine, mode, txns } = request;
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const snapshot = await loadSnapshot(engine, table);
    if (snapshot && isDone(snapshot, request))
      return { skipped: true, version: snapshot.version, rows: 0, files: 0 };
    const columns = snapshot?.columns ?? storable(relation.columns);
    const protocol = snapshot?.protocol ?? protocolFor(columns);
    const metadata = snapshot?.metadata ?? newMetadata(columns, request.partitionBy ?? []);
    requireSupport(uriOf(table), protocol, metadata, 'write');

    const { adds, rows } = await writeDataFiles(
      engine,
      table,
      checked(relation, columns, request.replaceWhere),
      metadata.partitionColumns,
    );
    const replaces = mode === 'overwrite';
    const actions: Action[] = [
      ...(snapshot ? [] : [{ protocol }, { metaData: metadata }]),
      ...txns.map((txn) => ({ txn: { ...txn, lastUpdated: Date.now() } })),
      ...(snapshot && replaces ? await replaced(snapshot, request) : []),
      ...adds.map((add) => ({ add })),
    ];
    const info = {
      operation: 'WRITE',
      operationParameters: { mode: replaces ? 'Overwrite' : 'Append' },
      isBlindAppend: !replaces,
    };
    const result = await commit(table, (snapshot?.version ?? -1) + 1, info, actions, (other) =>
      Boolean(
        other.protocol ??
        other.metaData ??
        (replaces ? (other.add ?? other.remove) : undefined) ??
        txns.find(({ appId }) => appId === other.txn?.appId),
      ),
    );
    if (result.committed) {
      const interval = Number(metadata.configuration['delta.checkpointInterval'] ?? 10);
      if (result.version > 0 && result.version % interval === 0)
        await checkpoint(table, result.version, request);
      return { skipped: false, version: result.version, rows, files: adds.length };
    }
    await table.store.delete(adds.map(({ path }) => `${table.key}/${decodeURIComponent(path)}`));
  }
  throw new ConflictError(`Other writers kept changing ${uriOf(table)}; nothing was committed. Run again.`);
}
