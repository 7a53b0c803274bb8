// What `catalog` adds to a read and to a write, whichever catalog it names.
import type { CatalogClient, Partition, TableDescription } from '../catalogs/catalog.js';
import { CATALOG_TYPES, type CatalogTable } from '../catalogs/registry.js';
import { ConfigurationError, ReadError, UnsupportedFormatError } from '../errors.js';
import { partitionValuesOf } from '../formats/hive.js';
import { type Column, storable } from '../schema/types.js';
import { findObjects } from '../storage/find-objects.js';
import { type Location, folderPrefix, uriOf } from '../storage/object-store.js';
import { loadSnapshot } from '../tables/delta/log/snapshot.js';
import type { Session } from './connector.js';

/** The address and format of a catalog's table. */
export async function locateInCatalog(
  session: Session,
  table: CatalogTable,
): Promise<{ path: string; format: string }> {
  const type = CATALOG_TYPES[table.type];
  const client = await type.open(table, session);
  const entry = await client.lookUp();
  if (!entry) throw new ReadError(`There is no ${client.name}.`, { code: 'SOURCE_NOT_FOUND' });
  if (!type.formats.includes(entry.format))
    throw new UnsupportedFormatError(
      `${client.name} has format ${entry.format}. Only ${type.formats.join(' and ')} tables can be read by name.`,
    );
  await client.checkReadable?.(entry);
  return { path: entry.location, format: entry.format };
}

async function partitionsOf(target: Location, depth: number): Promise<Partition[]> {
  if (depth === 0) return [];
  const { objects } = await findObjects(target);
  const start = folderPrefix(target.key).length;
  return [...new Set(objects.map(({ key }) => key.slice(0, key.lastIndexOf('/'))))]
    .map((folder) => ({
      values: [...partitionValuesOf(`${folder.slice(start)}/`).values()],
      location: target.store.uri(folder),
    }))
    .filter(({ values }) => values.length === depth);
}

export interface CatalogWrite {
  table: CatalogTable;
  target: Location;
  format: string;
  columns: readonly Column[];
  partitionBy: string[];
  replaces: boolean;
}

async function describe(
  { engine }: Session,
  { target, format, columns, partitionBy, replaces }: CatalogWrite,
): Promise<Omit<TableDescription, 'location' | 'format'> | undefined> {
  if (format !== 'delta')
    return {
      columns: storable(columns),
      partitionBy,
      complete: replaces,
      partitions: await partitionsOf(target, partitionBy.length),
    };
  const snapshot = await loadSnapshot(engine, target);
  return (
    snapshot && {
      columns: snapshot.columns,
      partitionBy: snapshot.metadata.partitionColumns,
      complete: true,
      partitions: [],
    }
  );
}

/**
 * Asks the catalog before a write, so that a name that is taken, or a missing permission, writes nothing.
 * Undefined when the catalog cannot point to the target.
 */
export async function checkCatalog(
  session: Session,
  { table, target, format }: CatalogWrite,
): Promise<CatalogClient | undefined> {
  const type = CATALOG_TYPES[table.type];
  const location = locationOf(target);
  if (!type.reaches(location)) return undefined;
  const client = await type.open(table, session);
  const entry = await client.lookUp();
  if (entry && (entry.location !== location || entry.format !== format)) {
    throw new ConfigurationError(
      `${client.name} is the ${entry.format} table at ${entry.location}, not the ${format} table at ${location}. Choose another name, or drop that entry.`,
      { code: 'CATALOG_MISMATCH' },
    );
  }
  if (!entry) await client.prepare?.();
  return client;
}

function locationOf(target: Location): string {
  return uriOf(target).replace(/\/+$/, '');
}

/** Does a write, and then makes the catalog's entry match the table. */
export async function writeInCatalog<T>(
  session: Session,
  request: CatalogWrite,
  write: () => Promise<T>,
): Promise<T> {
  const { table, format } = request;
  const location = locationOf(request.target);
  const client = await checkCatalog(session, request);
  if (!client)
    session.log.info(`A ${table.type} catalog cannot point to ${location}, so the table is not registered.`);
  const result = await write();
  // Also after a write that was skipped: the attempt that committed may have ended before this point.
  const description = client && (await describe(session, request));
  if (description) await client?.register({ ...description, location, format });
  return result;
}
