// Looks at and maintains a table. In each function, `table` is a path, a URI or `connection:path`.
import { ConfigurationError } from '../errors.js';
import { parseInstant } from '../instant.js';
import { withSession } from '../pipeline/run/runtime.js';
import { parseDdl } from '../schema/ddl.js';
import type { Filter } from '../sql/filter.js';
import { parseAddress } from '../storage/address.js';
import type {
  Altered,
  Deleted,
  HistoryEntry,
  Maintenance,
  Optimized,
  Restored,
  TableDetail,
  Vacuumed,
  VacuumOptions,
} from '../tables/maintenance.js';
import { DEFAULT_TABLE_FORMAT, tableFormatAt } from '../tables/registry.js';
import { type AccessOptions, runtimeFor } from './source.js';

export interface TableOptions extends AccessOptions {
  /** Lets the log name files elsewhere in the same bucket, as a shallow clone's does. */
  allowExternalFiles?: boolean;
}

function withTable<T>(
  address: string,
  options: TableOptions,
  work: (table: Maintenance) => Promise<T>,
): Promise<T> {
  return withSession(runtimeFor(options), {}, async (session) => {
    const reference = parseAddress(address, session);
    // Where there is no table, the default format says so.
    const format = (await tableFormatAt(await session.stores.locate(reference))) ?? DEFAULT_TABLE_FORMAT;
    return work(await (await format.open(session, reference)).maintenance(options));
  });
}

async function parseCondition(condition: string): Promise<Filter> {
  return (await import('../sql/parse-filter.js')).parseFilter(condition);
}

function requireCount(name: string, value: number | undefined, least: number): void {
  if (value !== undefined && !(Number.isSafeInteger(value) && value >= least))
    throw new ConfigurationError(`"${name}" must be a whole number, ${least} or more.`);
}

/**
 * A table's version, columns, size, properties and protocol. It reads no data file.
 *
 * @example
 * const { version, numRows } = await tableDetail('lake/sales');
 */
export function tableDetail(table: string, options: TableOptions = {}): Promise<TableDetail> {
  return withTable(table, options, (opened) => opened.detail());
}

/**
 * What each version of a table did, newest first.
 *
 * @example
 * const [latest] = await tableHistory('lake/sales', { limit: 1 });
 */
export function tableHistory(
  table: string,
  options: TableOptions & { limit?: number } = {},
): Promise<HistoryEntry[]> {
  return withTable(table, options, (opened) => {
    requireCount('limit', options.limit, 0);
    return opened.history(options.limit);
  });
}

/**
 * Commits a new version that has the rows of an earlier one, chosen by `version` or by `timestamp`.
 * It fails, and changes nothing, if a vacuum has removed any file of that version.
 *
 * @example
 * await restoreTable('lake/sales', { version: 0 });
 */
export function restoreTable(
  table: string,
  options: TableOptions & { version?: number; timestamp?: string | Date },
): Promise<Restored> {
  return withTable(table, options, (opened) => {
    const { version, timestamp } = options;
    requireCount('version', version, 0);
    if ((version === undefined) === (timestamp === undefined))
      throw new ConfigurationError('Give either the version or the timestamp to restore.');
    if (version !== undefined) return opened.restore({ version });
    const time = typeof timestamp === 'string' ? parseInstant(timestamp) : timestamp?.getTime();
    if (time === undefined || Number.isNaN(time))
      throw new ConfigurationError('Write the timestamp as 2025-09-30T03:00:00Z.');
    return opened.restore({ time });
  });
}

/**
 * Deletes the files that no version within the retention needs. The retention is a week by default.
 *
 * @example
 * const { files } = await vacuumTable('lake/sales', { dryRun: true });
 */
export function vacuumTable(table: string, options: TableOptions & VacuumOptions = {}): Promise<Vacuumed> {
  return withTable(table, options, (opened) => opened.vacuum(options));
}

export interface OptimizeOptions extends TableOptions {
  /** Puts rows that are close in these columns in the same files, so that filters on them skip more. */
  clusterBy?: string[];
  /** A SQL condition on partition columns. */
  where?: string;
  /** In bytes. By default the size that the table's properties set, or 256 MB. */
  targetSize?: number;
}

/**
 * Merges a table's small files. Its rows stay as they are.
 *
 * @example
 * await optimizeTable('lake/sales', { clusterBy: ['store'] });
 */
export function optimizeTable(table: string, options: OptimizeOptions = {}): Promise<Optimized> {
  return withTable(table, options, async (opened) => {
    const { clusterBy, where, targetSize } = options;
    requireCount('targetSize', targetSize, 1);
    const filter = where === undefined ? undefined : await parseCondition(where);
    return opened.optimize({ clusterBy, filter, targetSize });
  });
}

/**
 * Deletes the rows for which a SQL condition is true.
 *
 * @example
 * const { rows } = await deleteRows('lake/sales', "date < '2020-01-01'");
 */
export function deleteRows(table: string, where: string, options: TableOptions = {}): Promise<Deleted> {
  return withTable(table, options, async (opened) => opened.deleteRows(await parseCondition(where)));
}

/**
 * Sets table properties, and removes those that are null.
 *
 * @example
 * await setTableProperties('lake/sales', { owner: 'finance', draft: null });
 */
export function setTableProperties(
  table: string,
  properties: Record<string, string | null>,
  options: TableOptions = {},
): Promise<{ version: number }> {
  return withTable(table, options, async (opened) => ({ version: await opened.setProperties(properties) }));
}

export interface AlterOptions extends TableOptions {
  /** DDL with new types for some columns, such as `price DECIMAL(12,2)`. */
  type?: string;
  /** DDL for new columns. The rows that are there get NULL. */
  add?: string;
  drop?: string[];
  /** New names by old ones. */
  rename?: Record<string, string>;
}

/**
 * Changes, adds, drops and renames columns in one commit. It rewrites the files that hold a changed column, and fails
 * if a value does not fit its new type.
 *
 * @example
 * await alterTable('lake/sales', { type: 'price DECIMAL(12,2)', rename: { qty: 'quantity' } });
 */
export function alterTable(table: string, options: AlterOptions): Promise<Altered> {
  return withTable(table, options, (opened) => {
    const { type, add, drop = [], rename = {} } = options;
    const [types = [], added = []] = [type, add].map((ddl) => (ddl === undefined ? [] : parseDdl(ddl)));
    if (types.length + added.length + drop.length + Object.keys(rename).length === 0)
      throw new ConfigurationError('Say what to alter: a type, or a column to add, drop or rename.');
    const required = [...types, ...added].find(({ nullable }) => nullable === false);
    if (required)
      throw new ConfigurationError(`Column "${required.name}" cannot be made NOT NULL here. Leave that out.`);
    if (Object.values(rename).some((name) => name.trim() === ''))
      throw new ConfigurationError('A column needs a name. Write a rename as OLD=NEW.');
    return opened.alterColumns({ types, add: added, drop, rename });
  });
}
