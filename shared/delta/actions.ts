// The actions of the Delta log, with the protocol's own field names.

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

export interface AddFile {
  /** A URI, relative to the table unless it is absolute. */
  path: string;
  partitionValues: Record<string, string | null>;
  size: number;
  modificationTime: number;
  dataChange: boolean;
  /** JSON text. It stays text, since `JSON.parse` would round its numbers. */
  stats?: string;
}

export interface RemoveFile extends Partial<Pick<AddFile, 'partitionValues' | 'size'>> {
  path: string;
  deletionTimestamp?: number;
  dataChange: boolean;
  extendedFileMetadata?: boolean;
}

/** Says that an application's writes up to `version` are in the table. */
export interface Txn {
  appId: string;
  version: number;
  lastUpdated?: number;
}

export interface Action {
  protocol?: Protocol;
  metaData?: Metadata;
  add?: AddFile;
  remove?: RemoveFile;
  txn?: Txn;
  commitInfo?: Record<string, unknown>;
}
