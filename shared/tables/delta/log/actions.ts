// The actions of the Delta log, with the protocol's own field names.
import { type Column, STRING } from '../../../schema/types.js';

/** The column of a change data file that says whether a row was inserted, updated or deleted. */
export const CHANGE_TYPE: Column = { name: '_change_type', type: STRING };

export interface Protocol {
  minReaderVersion: number;
  minWriterVersion: number;
  readerFeatures?: string[];
  writerFeatures?: string[];
}

export interface Metadata {
  id: string;
  name?: string;
  description?: string;
  format: { provider: string; options: Record<string, string> };
  schemaString: string;
  partitionColumns: string[];
  configuration: Record<string, string>;
  createdTime?: number;
}

/** Where to find the positions of a file's deleted rows. */
export interface DeletionVector {
  storageType: string;
  pathOrInlineDv: string;
  offset?: number;
  sizeInBytes: number;
  cardinality: number;
}

/** What `add`, `remove` and `cdc` actions have in common. */
export interface DataFile {
  /** A URI, relative to the table unless it is absolute. */
  path: string;
  partitionValues: Record<string, string | null>;
  size: number;
  dataChange: boolean;
  deletionVector?: DeletionVector;
}

export interface AddFile extends DataFile {
  modificationTime: number;
  /** JSON text. It stays text, since `JSON.parse` would round its numbers. */
  stats?: string;
  baseRowId?: number;
  defaultRowCommitVersion?: number;
}

export interface RemoveFile extends Partial<Omit<AddFile, 'modificationTime'>> {
  path: string;
  deletionTimestamp?: number;
  extendedFileMetadata?: boolean;
}

/** Says that an application's writes up to `version` are in the table. */
export interface Txn {
  appId: string;
  version: number;
  lastUpdated?: number;
}

export interface DomainMetadata {
  domain: string;
  configuration: string;
  removed: boolean;
}

export interface Action {
  protocol?: Protocol;
  metaData?: Metadata;
  add?: AddFile;
  remove?: RemoveFile;
  cdc?: DataFile;
  txn?: Txn;
  domainMetadata?: DomainMetadata;
  sidecar?: { path: string };
  commitInfo?: Record<string, unknown>;
}

function dropNulls(object: unknown): void {
  if (typeof object !== 'object' || object === null) return;
  for (const key in object) if (Reflect.get(object, key) === null) Reflect.set(object, key, undefined);
}

/** One line of the log. Some writers spell an absent field as null; only partition values keep theirs. */
export function parseAction(line: string): Action {
  const action: Action = JSON.parse(line);
  dropNulls(action);
  Object.values(action).forEach(dropNulls);
  dropNulls((action.add ?? action.remove)?.deletionVector);
  return action;
}

/** The action that takes a file out of the table. */
export function removal(file: AddFile, dataChange = true): Action {
  const { path, partitionValues, size, deletionVector, baseRowId, defaultRowCommitVersion } = file;
  const kept = { partitionValues, size, deletionVector, baseRowId, defaultRowCommitVersion };
  return { remove: { path, deletionTimestamp: Date.now(), dataChange, extendedFileMetadata: true, ...kept } };
}

/** The rows that a file holds, deleted ones included. Undefined without statistics. */
export function recordCount({ stats }: AddFile): number | undefined {
  try {
    const { numRecords }: { numRecords?: unknown } = JSON.parse(stats ?? '{}');
    return typeof numRecords === 'number' ? numRecords : undefined;
  } catch {
    return undefined;
  }
}

/** The rows that readers see in these files. Undefined if one has no statistics. */
export function liveRows(files: readonly AddFile[]): number | undefined {
  const rows = files.reduce(
    (sum, file) => sum + (recordCount(file) ?? NaN) - (file.deletionVector?.cardinality ?? 0),
    0,
  );
  return Number.isNaN(rows) ? undefined : rows;
}

export function totalSize(files: readonly { size: number }[]): number {
  return files.reduce((sum, file) => sum + file.size, 0);
}
