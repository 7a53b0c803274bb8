// What `catalog` adds to a read and to a write, whichever catalog it names.
import type { Partition, TableDescription } from '../catalogs/catalog.js';
import { CATALOG_TYPES, type CatalogTable } from '../catalogs/registry.js';
import { ConfigurationError, ReadError, UnsupportedFormatError } from '../errors.js';
import { partitionValuesOf } from '../formats/hive.js';
import { type Column, storable } from '../schema/types.js';
import { findObjects } from '../storage/find-objects.js';
import { type Location, folderPrefix, uriOf } from '../storage/object-store.js';
import { tableFormatNamed } from '../tables/registry.js';
import { modeRule } from '../writes/modes.js';
import type { Session } from './connector.js';
import { writeConnector } from './registry.js';
import type { WriteSpec } from './write.js';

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

async function listPartitions(target: Location, depth: number): Promise<Partition[]> {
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

/** The target as it is in storage now. Undefined if it is a table that does not exist. */
async function describeTarget(
  session: Session,
  spec: WriteSpec,
  written: readonly Column[],
): Promise<Omit<TableDescription, 'location' | 'format'> | undefined> {
  const format = tableFormatNamed(writeConnector(spec).name);
  if (format) {
    const table = await (await format.open(session, spec)).current();
    return (
      table && { columns: table.columns, partitionBy: table.partitionBy, complete: true, partitions: [] }
    );
  }
  const { partition_by: partitionBy = [] } = spec;
  return {
    columns: storable(written),
    partitionBy,
    complete: modeRule(spec).replaces ?? false,
    partitions: await listPartitions(await session.stores.locate(spec), partitionBy.length),
  };
}

/** A name in a catalog that is free, or already points to the write's target. */
export interface ReservedEntry {
  /** Makes the entry match the target. Plain files need `written`, the columns of the write; a table knows its own. */
  register(written?: readonly Column[]): Promise<void>;
}

/** Asks the catalog before a write, so that nothing is written if the name is taken or a permission is missing. */
export async function reserveEntry(
  session: Session,
  table: CatalogTable,
  spec: WriteSpec,
): Promise<ReservedEntry> {
  const type = CATALOG_TYPES[table.type];
  const format = writeConnector(spec).name;
  const location = uriOf(await session.stores.locate(spec)).replace(/\/+$/, '');
  if (!type.reaches(location)) {
    const message = `A ${table.type} catalog cannot point to ${location}, so the table is not registered.`;
    return { register: async () => session.log.info(message) };
  }
  const client = await type.open(table, session);
  const entry = await client.lookUp();
  if (entry && (entry.location !== location || entry.format !== format)) {
    throw new ConfigurationError(
      `${client.name} is the ${entry.format} table at ${entry.location}, not the ${format} table at ${location}. Choose another name, or drop that entry.`,
      { code: 'CATALOG_MISMATCH' },
    );
  }
  if (!entry) await client.prepare?.();
  return {
    async register(written = []) {
      const description = await describeTarget(session, spec, written);
      if (description) await client.register({ ...description, location, format });
    },
  };
}
