import type { Engine } from '../../../engine/engine.js';
import { identifier } from '../../../engine/quote.js';
import type { Action } from '../log/actions.js';
import { supports } from '../log/features.js';
import { fileRetention, logRetention } from '../log/properties.js';
import { ACTION_COLUMNS, linesSql, reconciledSql } from '../log/reconcile.js';
import { type LogFile, completeCheckpoints, lastCheckpointKey, logFiles, logKey } from '../log/segment.js';
import { type Snapshot, txnCutoff } from '../log/snapshot.js';

/** Small row groups bound the memory of writing, and let an append pass over those with only files. */
const ROW_GROUP_SIZE = 20_480;

/** Writes a classic checkpoint, which every reader takes, those of tables with V2 checkpoints too. */
export async function writeCheckpoint(engine: Engine, snapshot: Snapshot): Promise<void> {
  const { table, version, protocol, metadata } = snapshot;
  const domains = [...snapshot.domains].map(([domain, configuration]) => ({
    domainMetadata: { domain, configuration, removed: false },
  }));
  const head: Action[] = [{ protocol }, { metaData: metadata }, ...domains];
  const names = ACTION_COLUMNS.map(({ name }) => identifier(name)).join(', ');
  const settled = 'struct_update(action, dataChange := false)';
  const cutoff = txnCutoff(snapshot);
  const selects = [
    `SELECT ${names} FROM (${await linesSql(engine, [head.map((action) => JSON.stringify(action))])})`,
    `SELECT action AS txn FROM (${await reconciledSql(engine, snapshot, 'txn')})
      ${cutoff === undefined ? '' : `WHERE coalesce(action.lastUpdated > ${cutoff}, true)`}`,
    `SELECT ${settled} AS "add" FROM (${await reconciledSql(engine, snapshot, 'add')})`,
    `SELECT ${settled} AS "remove" FROM (${await reconciledSql(engine, snapshot, 'remove')})
      WHERE action.deletionTimestamp > ${Date.now() - fileRetention(metadata)}`,
  ];
  const path = engine.scratch.path('.parquet');
  const [[size] = []] = await engine.copy(
    selects.map((select) => `(${select})`).join(' UNION ALL BY NAME '),
    path,
    `FORMAT parquet, ROW_GROUP_SIZE ${ROW_GROUP_SIZE}, PRESERVE_ORDER false, WRITE_BLOOM_FILTER false`,
  );
  await table.store.put(logKey(table, version, 'checkpoint.parquet'), { file: path }, { createOnly: true });
  await table.store.put(
    lastCheckpointKey(table),
    Buffer.from(JSON.stringify({ version, size: Number(size) })),
  );
  await engine.scratch.discard(path);
}

/** "Metadata Cleanup" in the protocol. Every version since the cutoff stays readable. Returns how many files went. */
export async function cleanLog({ table, protocol, metadata }: Snapshot): Promise<number> {
  const disabled = metadata.configuration['delta.enableExpiredLogCleanup']?.toLowerCase() === 'false';
  if (disabled || supports(protocol, 'checkpointProtection')) return 0;
  const cutoff = Date.now() - logRetention(metadata);
  const expired: LogFile[] = [];
  let newest = -1;
  for await (const file of logFiles(table)) {
    if (file.kind === 'commit' && file.modified > cutoff) break;
    if (file.kind === 'commit') newest = file.version;
    expired.push(file);
  }
  const oldestKept =
    completeCheckpoints(expired.filter((file) => file.version <= newest)).at(-1)?.[0]?.version ?? 0;
  const keys = expired.filter((file) => file.version < oldestKept).map((file) => file.key);
  if (keys.length > 0) await table.store.delete(keys);
  return keys.length;
}
