import pMap from 'p-map';
import type { Engine } from '../../../engine/engine.js';
import { literal, literalList } from '../../../engine/quote.js';
import { LakestepError, ReadError } from '../../../errors.js';
import { type Column, findColumn } from '../../../schema/types.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../../storage/object-store.js';
import type { Metadata, Protocol, Txn } from './actions.js';
import { type Checkpoint, type LogContent, openCheckpoint, readJsonContent } from './checkpoint.js';
import { requireSupport, supports } from './features.js';
import type { TableFolder } from './paths.js';
import { durationOf } from './properties.js';
import { parseSchemaString } from './schema.js';
import { type LogFile, type LogSegment, corruptLog, findSegment } from './segment.js';

/** What is needed to read or write a table's data files: its protocol, metadata and columns. */
export interface TableDefinition {
  table: TableFolder;
  protocol: Protocol;
  metadata: Metadata;
  columns: Column[];
  partitionColumns: Column[];
  mapping: 'none' | 'name' | 'id';
}

/** A table at one version. Its files are not in memory: `pruneFiles` lists them. */
export interface Snapshot extends TableDefinition {
  version: number;
  /** The configuration of each metadata domain. */
  domains: Map<string, string>;
  checkpoint?: Checkpoint;
  /** All of the log that is JSON, oldest first. */
  recent: LogContent[];
}

export function definitionOf(table: TableFolder, protocol: Protocol, metadata: Metadata): TableDefinition {
  const columns = parseSchemaString(metadata.schemaString);
  const mode = metadata.configuration['delta.columnMapping.mode']?.toLowerCase();
  const mapped = protocol.minReaderVersion === 2 || supports(protocol, 'columnMapping');
  const partitionColumns = metadata.partitionColumns.map((name) => {
    const column = findColumn(columns, name);
    if (column) return column;
    throw corruptLog(table, `its schema lacks partition column "${name}".`);
  });
  const mapping = mapped && (mode === 'name' || mode === 'id') ? mode : 'none';
  return { table, protocol, metadata, columns, partitionColumns, mapping };
}

/** Fills in what old writers leave out. */
export function completeMetadata(metadata: Metadata): Metadata {
  const { format, partitionColumns = [], configuration = {} } = metadata;
  return {
    ...metadata,
    format: { provider: format?.provider ?? 'parquet', options: format?.options ?? {} },
    partitionColumns,
    configuration,
  };
}

/** The log files that an engine read last. A step opens its table several times, and reads each file once. */
const lastRead = new WeakMap<
  Engine,
  { checkpoints: Map<string, Checkpoint>; commits: Map<string, LogContent> }
>();

function identity(table: TableFolder, file: LogFile): string {
  return `${table.store.uri(file.key)} ${file.etag}`;
}

async function replay(
  engine: Engine,
  table: TableFolder,
  segment: LogSegment,
  checkpoint?: Checkpoint,
): Promise<Snapshot> {
  const known = lastRead.get(engine)?.commits;
  const read = async (file: LogFile): Promise<[string, LogContent]> => {
    const id = identity(table, file);
    return [id, known?.get(id) ?? (await readJsonContent(table, file.key))];
  };
  const commits = new Map(await pMap(segment.commits, read, { concurrency: STORAGE_CONCURRENCY }));
  const [first] = segment.checkpoint;
  lastRead.set(engine, {
    commits,
    checkpoints: new Map(first && checkpoint && [[identity(table, first), checkpoint]]),
  });

  const recent = [...(checkpoint ? [checkpoint] : []), ...commits.values()];
  const actions = recent.flatMap((content) => content.actions);
  const protocol = actions.findLast((action) => action.protocol)?.protocol;
  const found = actions.findLast((action) => action.metaData)?.metaData;
  if (protocol) requireSupport({ table, protocol }, 'read');
  if (!protocol || !found?.schemaString)
    throw corruptLog(table, `it has no ${protocol ? 'metaData' : 'protocol'} action.`);
  const domains = new Map<string, string>();
  for (const { domainMetadata: each } of actions) {
    if (each?.removed) domains.delete(each.domain);
    else if (each) domains.set(each.domain, each.configuration);
  }
  const definition = definitionOf(table, protocol, completeMetadata(found));
  return { ...definition, version: segment.version, domains, checkpoint, recent };
}

/** Opens a table at `version`, or at its latest. Undefined when there is no table. */
export async function loadSnapshot(
  engine: Engine,
  table: TableFolder,
  version?: number,
): Promise<Snapshot | undefined> {
  const unreadable = new Set<string>();
  let damage: LakestepError | undefined;
  for (;;) {
    const segment = await findSegment(table, version, unreadable).catch((error: unknown) => {
      throw damage ?? error;
    });
    if (!segment && damage) throw damage;
    if (!segment) return undefined;
    const [first] = segment.checkpoint;
    if (!first) return replay(engine, table, segment);
    let checkpoint = lastRead.get(engine)?.checkpoints.get(identity(table, first));
    try {
      checkpoint ??= await openCheckpoint(engine, table, segment.checkpoint);
    } catch (error) {
      // A checkpoint only repeats the commits before it, so a damaged one can be passed over.
      if (!(error instanceof LakestepError) || error.retryable) throw error;
      damage ??= corruptLog(table, `checkpoint ${first.version} cannot be read (${error.message}).`, error);
      unreadable.add(first.key);
      continue;
    }
    return replay(engine, table, segment, checkpoint);
  }
}

export function noTable(table: TableFolder): ReadError {
  return new ReadError(`There is no Delta table at ${uriOf(table)}.`, { code: 'SOURCE_NOT_FOUND' });
}

export async function requireSnapshot(
  engine: Engine,
  table: TableFolder,
  version?: number,
): Promise<Snapshot> {
  const snapshot = await loadSnapshot(engine, table, version);
  if (snapshot) return snapshot;
  throw noTable(table);
}

/** Txns last updated at or before this time have expired. Undefined when they never do. */
export function txnCutoff({ metadata }: TableDefinition): number | undefined {
  const retention = durationOf(metadata, 'delta.setTransactionRetentionDuration');
  return retention === undefined ? undefined : Date.now() - retention;
}

/** The latest txn of each of these app ids, and of those that start with `prefix`. */
export async function readTxns(
  engine: Engine,
  snapshot: Snapshot,
  appIds: readonly string[],
  prefix?: string,
): Promise<Map<string, Txn>> {
  const latest = new Map<string, Txn>();
  const tests = [
    ...(appIds.length > 0 ? [`txn.appId IN (SELECT unnest(${literalList(appIds)}))`] : []),
    ...(prefix === undefined ? [] : [`starts_with(txn.appId, ${literal(prefix)})`]),
  ];
  if (tests.length === 0) return new Map();
  for (const { scan, columns } of snapshot.checkpoint?.parts ?? []) {
    if (!findColumn(columns, 'txn')) continue;
    const rows = await engine.texts(
      `SELECT CAST(to_json(txn) AS VARCHAR) FROM ${scan} WHERE ${tests.join(' OR ')}`,
    );
    for (const [json] of rows) {
      const txn: Txn = JSON.parse(String(json));
      latest.set(txn.appId, txn);
    }
  }
  const wanted = new Set(appIds);
  for (const { txn } of snapshot.recent.flatMap((content) => content.actions)) {
    if (txn && (wanted.has(txn.appId) || (prefix !== undefined && txn.appId.startsWith(prefix))))
      latest.set(txn.appId, txn);
  }
  const cutoff = txnCutoff(snapshot) ?? -Infinity;
  const live = [...latest.values()].filter(({ lastUpdated }) => (lastUpdated ?? Infinity) > cutoff);
  return new Map(live.map((txn) => [txn.appId, txn]));
}
