// What the `table` commands ask of a table. Users get these results as they are, so their fields must stay.
import type { ColumnDescription } from '../schema/ddl.js';
import type { Column } from '../schema/types.js';
import type { Filter } from '../sql/filter.js';
import type { Origin } from '../writes/load.js';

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

export interface HistoryEntry extends Record<string, unknown> {
  version: number;
  /** ISO 8601. */
  timestamp: string;
  operation?: string;
  /** For a commit of a pipeline: where it came from. */
  lakestep?: Partial<Origin>;
}

export interface Restored {
  /** The new version, which has the rows of the old one. */
  version: number;
  filesRestored: number;
  filesRemoved: number;
}

export interface VacuumOptions {
  /** By default the table's own retention, which is 168 hours unless a property sets it. */
  retentionHours?: number;
  /** Only lists the files, and deletes none. */
  dryRun?: boolean;
  /** Allows a retention below the default. */
  force?: boolean;
}

export interface Vacuumed {
  /** Relative to the table. */
  files: string[];
  bytes: number;
  retentionHours: number;
  dryRun: boolean;
}

export interface OptimizeRequest {
  /** Puts rows that are close in these columns in the same files. */
  clusterBy?: readonly string[];
  /** Only the partitions that satisfy this. */
  filter?: Filter;
  /** In bytes. */
  targetSize?: number;
}

export interface Optimized {
  /** The table's version now. It is the old one if there was nothing to do. */
  version: number;
  filesRemoved: number;
  filesAdded: number;
}

export interface Deleted {
  /** The table's version now. It is the old one if no row matched. */
  version: number;
  /** How many rows were deleted. Absent if whole files without statistics were among them. */
  rows?: number;
}

export interface ColumnChanges {
  types?: readonly Column[];
  add?: readonly Column[];
  drop?: readonly string[];
  /** New names by old ones. */
  rename?: Readonly<Record<string, string>>;
}

export interface Altered {
  /** The table's version now. It is the old one if there was nothing to change. */
  version: number;
  filesRewritten: number;
}

/** Every method fails with `SOURCE_NOT_FOUND` if there is no table. A change is one commit, or none. */
export interface Maintenance {
  detail(): Promise<TableDetail>;
  /** Newest first. */
  history(limit?: number): Promise<HistoryEntry[]>;
  /** Commits a new version with the rows and the writers' state of an earlier one. `time` is in milliseconds since 1970. */
  restore(to: { version: number } | { time: number }): Promise<Restored>;
  /** Deletes the files that no version within the retention needs. */
  vacuum(options: VacuumOptions): Promise<Vacuumed>;
  /** Merges small files. The rows stay as they are. */
  optimize(request: OptimizeRequest): Promise<Optimized>;
  deleteRows(filter: Filter): Promise<Deleted>;
  /** Fails, and changes nothing, if a value does not fit its new type. */
  alterColumns(changes: ColumnChanges): Promise<Altered>;
  /** Null removes a property. Returns the table's version. */
  setProperties(properties: Readonly<Record<string, string | null>>): Promise<number>;
}
