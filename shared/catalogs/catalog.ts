import type { Column } from '../schema/types.js';
import type { CredentialCache } from '../secrets/credential-cache.js';

/** Where a catalog says that a table is. */
export interface CatalogEntry {
  /** A full URI, without a slash at its end. */
  location: string;
  format: string;
}

/** One folder of a partitioned table of plain files. */
export interface Partition {
  /** In the order of `partitionBy`. */
  values: (string | null)[];
  location: string;
}

/** A table as it is on storage now. */
export interface TableDescription extends CatalogEntry {
  /** Partition columns included. */
  columns: Column[];
  partitionBy: string[];
  /** Whether `columns` and `partitions` are all there is. After an append to plain files, others may exist. */
  complete: boolean;
  /** Only plain files have these. A table format keeps its partitions itself. */
  partitions: Partition[];
}

/** One table's entry in one catalog. */
export interface CatalogClient {
  /** What to call the table in messages. */
  name: string;
  /** Undefined if the catalog has no such table. */
  lookUp(): Promise<CatalogEntry | undefined>;
  /** Fails if reading the entry's folder would not give the table's rows. */
  checkReadable?(entry: CatalogEntry): Promise<void>;
  /** Called before the first write of a table that it does not have yet. */
  prepare?(): Promise<void>;
  /** Creates or updates the entry. It is called after every write, so it changes nothing that is already right. */
  register(table: TableDescription): Promise<void>;
}

/** What a catalog may use to open itself. */
export interface CatalogContext {
  connections: Readonly<Record<string, { type: string }>>;
  secrets: CredentialCache;
}

/** One kind of catalog. Its module is light: `open` loads the SDK. */
export interface CatalogType<Config> {
  /** The formats of the tables that it can list. A table that the catalog manages itself has the first. */
  formats: readonly string[];
  /** Whether it can point to a location. A write to any other, as on a laptop, is not registered. */
  reaches(location: string): boolean;
  open(config: Config, context: CatalogContext): Promise<CatalogClient>;
}
