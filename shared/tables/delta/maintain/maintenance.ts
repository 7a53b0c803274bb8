import { Engine } from '../../../engine/engine.js';
import { describeColumn } from '../../../schema/ddl.js';
import { uriOf } from '../../../storage/object-store.js';
import type { Maintenance, TableDetail } from '../../maintenance.js';
import { featuresOf } from '../log/features.js';
import type { TableFolder } from '../log/paths.js';
import { requireSnapshot, type Snapshot } from '../log/snapshot.js';
import { readHistory, versionAt } from '../read/history.js';
import { prunedSize } from '../read/prune.js';
import type { CommitContext } from '../write/transaction.js';
import { alterColumns } from './alter-columns.js';
import { deleteWhere, setProperties } from './alter.js';
import { optimize } from './optimize.js';
import { restore } from './restore.js';
import { vacuum } from './vacuum.js';

/** Reads only the log. */
async function describeTable(engine: Engine, snapshot: Snapshot): Promise<TableDetail> {
  const { files, bytes, rows } = await prunedSize(engine, snapshot);
  const [latest] = await readHistory(snapshot, 1);
  const { table, metadata, protocol, version } = snapshot;
  return {
    location: uriOf(table),
    id: metadata.id,
    name: metadata.name,
    description: metadata.description,
    version,
    createdAt: metadata.createdTime === undefined ? undefined : new Date(metadata.createdTime).toISOString(),
    lastModified: latest?.timestamp,
    columns: snapshot.columns.map((column) => {
      const comment = column.metadata?.comment;
      return { ...describeColumn(column), comment: typeof comment === 'string' ? comment : undefined };
    }),
    partitionColumns: metadata.partitionColumns,
    numFiles: files,
    sizeInBytes: bytes,
    numRows: rows,
    properties: metadata.configuration,
    minReaderVersion: protocol.minReaderVersion,
    minWriterVersion: protocol.minWriterVersion,
    tableFeatures: featuresOf(protocol),
  };
}

export function deltaMaintenance(context: CommitContext, table: TableFolder): Maintenance {
  const { engine } = context;
  const latest = (): Promise<Snapshot> => requireSnapshot(engine, table);
  return {
    detail: async () => describeTable(engine, await latest()),
    history: async (limit) => readHistory(await latest(), limit),
    restore: async (to) =>
      restore(context, table, 'version' in to ? to.version : await versionAt(await latest(), to.time)),
    vacuum: (options) => vacuum(engine, table, options),
    optimize: (request) => optimize(context, table, request),
    deleteRows: (filter) => deleteWhere(context, table, filter),
    alterColumns: (changes) => alterColumns(context, table, changes),
    setProperties: (properties) => setProperties(context, table, properties),
  };
}
