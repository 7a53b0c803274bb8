import pMap from 'p-map';
import { WriteError } from '../../../errors.js';
import { counted } from '../../../message-text.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../../storage/object-store.js';
import type { LedgerChange } from '../../../writes/ledger.js';
import type { Restored } from '../../maintenance.js';
import { type Action, type AddFile, type Metadata, removal } from '../log/actions.js';
import { MAX_COLUMN_ID } from '../log/column-mapping.js';
import { protocolFor, requireSupport } from '../log/features.js';
import { storedRecords } from '../log/ledger.js';
import { readOwnTxns } from '../log/own-txns.js';
import { fileId, keyOfFile, type TableFolder } from '../log/paths.js';
import { rewindTo } from '../log/rewind.js';
import { definitionOf, noTable, requireSnapshot, type Snapshot } from '../log/snapshot.js';
import { vectorPath } from '../read/deletion-vector.js';
import { pruneFiles } from '../read/prune.js';
import { prepareLedgerCommit } from '../write/ledger-commit.js';
import { type CommitContext, transact } from '../write/transaction.js';

/** A restore keeps the present values of these properties, because they describe the log and not the rows. */
const ONGOING =
  /^delta\.(enableInCommitTimestamps|inCommitTimestampEnablement|enableRowTracking|rowTracking)/;

function restoredMetadata(target: Snapshot, current: Snapshot): Metadata {
  const [old, present] = [target.metadata.configuration, current.metadata.configuration];
  const configuration = Object.fromEntries([
    ...Object.entries(old).filter(([key]) => !ONGOING.test(key)),
    ...Object.entries(present).filter(([key]) => ONGOING.test(key) || (key === MAX_COLUMN_ID && key in old)),
  ]);
  const same = Object.keys({ ...present, ...configuration }).every(
    (key) => present[key] === configuration[key],
  );
  const restored = { ...current.metadata, configuration: same ? present : configuration };
  const { schemaString, partitionColumns, description } = target.metadata;
  return { ...restored, schemaString, partitionColumns, description };
}

async function requirePresent({ table, version }: Snapshot, files: readonly AddFile[]): Promise<void> {
  const paths = new Set(
    files.flatMap(({ path, deletionVector }) => [
      path,
      (deletionVector && vectorPath(deletionVector)) ?? path,
    ]),
  );
  const keys = [...paths].map((path) => keyOfFile(table, path));
  const found = await pMap(keys, (key) => table.store.head(key), { concurrency: STORAGE_CONCURRENCY });
  const [first, ...rest] = keys.filter((_, at) => !found[at]);
  if (first === undefined) return;
  throw new WriteError(
    `Cannot restore version ${version} of ${uriOf(table)}: it needs ${counted(rest.length + 1, 'file')} now gone, such as ${table.store.uri(first)}. A vacuum removes the files of old versions.`,
    { code: 'DELTA_FILE_MISSING' },
  );
}

/** Commits a version with the rows, columns, properties and ledger of an earlier one. */
export async function restore(context: CommitContext, table: TableFolder, to: number): Promise<Restored> {
  const { engine } = context;
  const target = await requireSnapshot(engine, table, to);
  const wanted = await pruneFiles(engine, target);
  const { version, committed } = await transact(context, table, async (snapshot, files) => {
    if (!snapshot) throw noTable(table);
    const present = await pruneFiles(engine, snapshot);
    const [wantedIds, presentIds] = [new Set(wanted.map(fileId)), new Set(present.map(fileId))];
    const adds = wanted.filter((file) => !presentIds.has(fileId(file)));
    const removes = present.filter((file) => !wantedIds.has(fileId(file)));
    await requirePresent(target, adds);

    const metadata = restoredMetadata(target, snapshot);
    const definition = definitionOf(
      table,
      protocolFor({ metadata, columns: target.columns }, snapshot.protocol),
      metadata,
    );
    requireSupport(definition, 'write');
    const log = storedRecords(engine, table, await readOwnTxns(engine, snapshot));
    const entry: LedgerChange = {
      records: [{ kind: 'restore', to }],
      counters: [],
      state: {},
      concerns: () => true,
    };
    const ledger = await prepareLedgerCommit(log, await rewindTo(engine, snapshot, target), entry, files);
    const actions: Action[] = [
      ...removes.map((file) => removal(file)),
      ...adds.map((file) => ({ add: { ...file, dataChange: true } })),
    ];
    const metrics = { numRestoredFiles: adds.length, numRemovedFiles: removes.length };
    return {
      operation: 'RESTORE',
      parameters: { version: String(to) },
      metrics,
      definition,
      actions,
      dependsOn: 'all',
      ledger,
    };
  });
  const { numRestoredFiles = 0, numRemovedFiles = 0 } = committed?.metrics ?? {};
  return { version, filesRestored: numRestoredFiles, filesRemoved: numRemovedFiles };
}
