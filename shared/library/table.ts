// Looking at and maintaining a Delta table. `table` is a path, a URI or `connection:path`.
import { ConfigurationError } from '../errors.js';
import { withSession } from '../pipeline/run/runtime.js';
import { formatType } from '../schema/ddl.js';
import type { Filter } from '../sql/filter.js';
import { parseAddress } from '../storage/address.js';
import { uriOf } from '../storage/object-store.js';
import type { Table } from '../tables/delta/log/paths.js';
import type { Deleted } from '../tables/delta/maintain/alter.js';
import type { Optimized } from '../tables/delta/maintain/optimize.js';
import type { Restored } from '../tables/delta/maintain/restore.js';
import type { VacuumOptions, Vacuumed } from '../tables/delta/maintain/vacuum.js';
import { parseInstant } from '../tables/delta/options.js';
import type { HistoryEntry } from '../tables/delta/read/history.js';
import type { Context } from '../tables/delta/write/transaction.js';
import type { ColumnDescription } from './read.js';
import { type AccessOptions, runtimeFor } from './source.js';

export interface TableOptions extends AccessOptions {
  /** Lets the log name files elsewhere in the same bucket, as a shallow clone's does. */
  allowExternalFiles?: boolean;
}

export interface TableDetail {
  location: string;
  id: string;
  name?: string;
  description?: string;
  version: number;
  /** ISO 8601, as is `lastModified`. */
  createdAt?: string;
  lastModified?: string;
  columns: (ColumnDescription & { comment?: string })[];
  partitionColumns: string[];
  numFiles: number;
  sizeInBytes: number;
  /** Absent if a file has no statistics. */
  numRows?: number;
  properties: Record<string, string>;
  minReaderVersion: number;
  minWriterVersion: number;
  tableFeatures: string[];
}

function withTable<T>(
  address: string,
  options: TableOptions,
  work: (context: Context, table: Table) => Promise<T>,
): Promise<T> {
  return withSession(runtimeFor(options), {}, async (session) => {
    const location = await session.stores.locate(parseAddress(address, session));
    return work(session, { ...location, allowExternalFiles: options.allowExternalFiles });
  });
}

async function filterOf(condition: string): Promise<Filter> {
  return (await import('../sql/parse-filter.js')).parseFilter(condition);
}

function requireCount(name: string, value: number | undefined, least: number): void {
  if (value !== undefined && !(Number.isSafeInteger(value) && value >= least))
    throw new ConfigurationError(`"${name}" must be a whole number, ${least} or more.`);
}

/** A table's version, columns, size, properties and protocol, from its log alone. */
export function tableDetail(table: string, options: TableOptions = {}): Promise<TableDetail> {
  return withTable(table, options, async ({ engine }, location) => {
    const snapshot = await (
      await import('../tables/delta/log/snapshot.js')
    ).requireSnapshot(engine, location);
    const { files, bytes, rows } = await (
      await import('../tables/delta/read/prune.js')
    ).prunedSize(engine, snapshot);
    const [latest] = await (await import('../tables/delta/read/history.js')).historyOf(snapshot, 1);
    const { metadata, protocol, version } = snapshot;
    return {
      location: uriOf(location),
      id: metadata.id,
      name: metadata.name,
      description: metadata.description,
      version,
      createdAt:
        metadata.createdTime === undefined ? undefined : new Date(metadata.createdTime).toISOString(),
      lastModified: latest?.timestamp,
      columns: snapshot.columns.map(({ name, type, nullable = true, metadata: { comment } = {} }) => ({
        name,
        type: formatType(type),
        nullable,
        comment: typeof comment === 'string' ? comment : undefined,
      })),
      partitionColumns: metadata.partitionColumns,
      numFiles: files,
      sizeInBytes: bytes,
      numRows: rows,
      properties: metadata.configuration,
      minReaderVersion: protocol.minReaderVersion,
      minWriterVersion: protocol.minWriterVersion,
      tableFeatures: (await import('../tables/delta/log/features.js')).featuresOf(protocol),
    };
  });
}

/** What each version did, newest first. */
export function tableHistory(
  table: string,
  options: TableOptions & { limit?: number } = {},
): Promise<HistoryEntry[]> {
  return withTable(table, options, async ({ engine }, location) => {
    requireCount('limit', options.limit, 0);
    const snapshot = await (
      await import('../tables/delta/log/snapshot.js')
    ).requireSnapshot(engine, location);
    return (await import('../tables/delta/read/history.js')).historyOf(snapshot, options.limit);
  });
}

/** Makes a new version that has the rows of an earlier one. Refuses if any of its files is gone. */
export function restoreTable(
  table: string,
  options: TableOptions & { version?: number; timestamp?: string | Date },
): Promise<Restored> {
  return withTable(table, options, async (context, location) => {
    const { version, timestamp } = options;
    requireCount('version', version, 0);
    if ((version === undefined) === (timestamp === undefined))
      throw new ConfigurationError('Give either the version or the timestamp to restore.');
    const { restore } = await import('../tables/delta/maintain/restore.js');
    if (version !== undefined) return restore(context, location, version);
    const time = typeof timestamp === 'string' ? parseInstant(timestamp) : timestamp?.getTime();
    if (time === undefined || Number.isNaN(time))
      throw new ConfigurationError('Write the timestamp as 2025-09-30T03:00:00Z.');
    const latest = await (
      await import('../tables/delta/log/snapshot.js')
    ).requireSnapshot(context.engine, location);
    return restore(
      context,
      location,
      await (await import('../tables/delta/read/history.js')).versionAt(latest, time),
    );
  });
}

/** Deletes the files that no version within the retention needs. */
export function vacuumTable(table: string, options: TableOptions & VacuumOptions = {}): Promise<Vacuumed> {
  return withTable(table, options, async ({ engine }, location) =>
    (await import('../tables/delta/maintain/vacuum.js')).vacuum(engine, location, options),
  );
}

export interface OptimizeOptions extends TableOptions {
  /** Puts rows that are close in these columns in the same files, so that filters on them skip more. */
  clusterBy?: string[];
  /** A SQL condition on partition columns. */
  where?: string;
  /** In bytes. By default the table's `delta.targetFileSize`, or 256 MB. */
  targetSize?: number;
}

/** Merges small files. The rows stay as they are. */
export function optimizeTable(table: string, options: OptimizeOptions = {}): Promise<Optimized> {
  return withTable(table, options, async (context, location) => {
    const { clusterBy, where, targetSize } = options;
    requireCount('targetSize', targetSize, 1);
    const filter = where === undefined ? undefined : await filterOf(where);
    return (await import('../tables/delta/maintain/optimize.js')).optimize(context, location, {
      clusterBy,
      filter,
      targetSize,
    });
  });
}

/** Deletes the rows for which a SQL condition is true. */
export function deleteRows(table: string, where: string, options: TableOptions = {}): Promise<Deleted> {
  return withTable(table, options, async (context, location) =>
    (await import('../tables/delta/maintain/alter.js')).deleteWhere(context, location, await filterOf(where)),
  );
}

/** Sets table properties, and removes those that are null. */
export function setTableProperties(
  table: string,
  properties: Record<string, string | null>,
  options: TableOptions = {},
): Promise<{ version: number }> {
  return withTable(table, options, async (context, location) => ({
    version: await (
      await import('../tables/delta/maintain/alter.js')
    ).setProperties(context, location, properties),
  }));
}
