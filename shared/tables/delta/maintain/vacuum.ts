import type { Engine } from '../../../engine/engine.js';
import { ConfigurationError } from '../../../errors.js';
import { folderPrefix, listAll, type ObjectInfo, uriOf } from '../../../storage/object-store.js';
import { unusedLedgerFiles } from '../../../writes/records/vacuum.js';
import type { Vacuumed, VacuumOptions } from '../../maintenance.js';
import { type Action, type RemoveFile, totalSize } from '../log/actions.js';
import { requireSupport } from '../log/features.js';
import { ledgerFolder, storedRecords } from '../log/ledger.js';
import { readOwnTxns } from '../log/own-txns.js';
import { decodePath, keyInStore, type TableFolder } from '../log/paths.js';
import { fileRetention, HOUR } from '../log/properties.js';
import { actionsOf, reconciledSql } from '../log/reconcile.js';
import { listCommits, readCommit } from '../log/segment.js';
import { requireSnapshot, type Snapshot } from '../log/snapshot.js';
import { vectorPath } from '../read/deletion-vector.js';

/** A file that the log has never named may be a running write's. It stays this long, whatever the retention. */
const UNCOMMITTED_GRACE = HOUR;

function retentionOf(snapshot: Snapshot, { retentionHours, force }: VacuumOptions): number {
  const floor = fileRetention(snapshot.metadata);
  if (retentionHours === undefined) return floor;
  if (!(retentionHours >= 0))
    throw new ConfigurationError('The retention must be a number of hours, zero or more.');
  if (retentionHours * HOUR >= floor || force) return retentionHours * HOUR;
  throw new ConfigurationError(
    `A retention of ${retentionHours} hours is below the ${floor / HOUR} that ${uriOf(snapshot.table)} keeps for running readers and for time travel. Add --force if nothing needs the old versions.`,
    { code: 'RETENTION_TOO_SHORT' },
  );
}

/** The files that could be the table's data: not hidden, and not those of another table or a stream's checkpoint inside it. */
async function dataFiles({ table }: Snapshot): Promise<ObjectInfo[]> {
  const prefix = folderPrefix(table.key);
  const isHidden = (name: string, at: number, names: string[]): boolean =>
    /^[_.]/.test(name) && name !== '_change_data' && !(name.includes('=') && at < names.length - 1);
  const files: ObjectInfo[] = [];
  const nested = new Set<string>();
  for await (const file of table.store.list(prefix)) {
    const inner = file.key.slice(prefix.length).search(/\/(_delta_log\/|query\.json$)/);
    if (inner >= 0) nested.add(file.key.slice(0, prefix.length + inner + 1));
    else if (!file.key.slice(prefix.length).split('/').some(isHidden)) files.push(file);
  }
  return files.filter(({ key }) => ![...nested].some((folder) => key.startsWith(folder)));
}

/** Every file action that decides whether a file may be deleted. */
async function* fileActions(engine: Engine, snapshot: Snapshot, cutoff: number): AsyncIterable<Action[]> {
  for (const kind of ['add', 'remove'] as const)
    yield* actionsOf(engine, await reconciledSql(engine, snapshot, kind), kind);
  // Checkpoints drop tombstones after the table's own retention, and never have `cdc` actions.
  const longer = cutoff < Date.now() - fileRetention(snapshot.metadata) - HOUR;
  for (const { version, modified } of await listCommits(snapshot.table, 0, snapshot.version)) {
    if (longer ? modified < cutoff : modified < Date.now() - UNCOMMITTED_GRACE || modified > cutoff) continue;
    yield (await readCommit(snapshot.table, version)).filter((action) => !action.add);
  }
}

/** Deletes the files that no version within the retention needs. */
export async function vacuum(
  engine: Engine,
  table: TableFolder,
  options: VacuumOptions = {},
): Promise<Vacuumed> {
  const opened = await requireSnapshot(engine, table);
  requireSupport(opened, 'write');
  const retention = retentionOf(opened, options);
  const started = Date.now();
  const cutoff = started - retention;
  const candidates = await dataFiles(opened);
  const ledgerFiles = await listAll(table.store, folderPrefix(ledgerFolder(table).key));
  // Opened again after the listing, so that it knows every commit made meanwhile.
  const snapshot = await requireSnapshot(engine, table);
  requireSupport(snapshot, 'write');

  const [needed, named] = [new Set<string>(), new Set<string>()];
  const nameOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1);
  const note = ({ path, deletionVector }: RemoveFile, keep: boolean): void => {
    for (const each of [path, (deletionVector && vectorPath(deletionVector)) ?? path]) {
      // An absolute path may be another spelling of one in this table, so its bare name protects it too.
      if (keep && /^(\/|\w+:)/.test(each)) needed.add(nameOf(decodePath(each)));
      (keep ? needed : named).add(keyInStore(table, each) ?? each);
    }
  };
  for await (const actions of fileActions(engine, snapshot, cutoff)) {
    for (const { add, remove, cdc } of actions) {
      if (add) note(add, true);
      if (remove) note(remove, (remove.deletionTimestamp ?? 0) > cutoff);
      if (cdc) note(cdc, false);
    }
  }
  const dead = candidates.filter(({ key, modified }) => {
    const latest = named.has(key) ? cutoff : Math.min(cutoff, started - UNCOMMITTED_GRACE);
    const unprefixed = key.replace(/[^/]+(?=deletion_vector_[^/]+$)/, '');
    return modified <= latest && ![key, unprefixed, nameOf(key)].some((each) => needed.has(each));
  });
  const records = storedRecords(engine, table, await readOwnTxns(engine, snapshot));
  dead.push(
    ...(await unusedLedgerFiles(records, ledgerFiles, Math.min(cutoff, started - UNCOMMITTED_GRACE))),
  );
  const { dryRun = false } = options;
  if (!dryRun && dead.length > 0) await table.store.delete(dead.map(({ key }) => key));
  const files = dead.map(({ key }) => key.slice(folderPrefix(table.key).length));
  return { files, bytes: totalSize(dead), retentionHours: retention / HOUR, dryRun };
}
