// A query's progress in storage. Each entry is put only if absent, so two runners agree on every batch.
//
//   query.json              whose checkpoint this is, and where it started
//   offsets/<batch>.json    the batch's range, fixed before any row of it is written
//   commits/<batch>.json    all its writes are done
//   state/<batch>-*.parquet, spool/<batch>-*.json, progress.json
import { randomUUID } from 'node:crypto';
import { isAbsolute } from 'node:path';
import type { QueryPlan } from '../config/schema/streaming.js';
import { StreamingError } from '../errors.js';
import { type Runtime, stateLocation } from '../pipeline/run/runtime.js';
import type { Column } from '../schema/types.js';
import {
  type Location,
  child,
  folderPrefix,
  getBytesIfPresent,
  listAll,
  uriOf,
} from '../storage/object-store.js';
import { type PathReference, isUri } from '../storage/stores.js';

const VERSION = 1;
const DIGITS = 12;
/** How many batches' entries are kept. */
export const KEPT: Record<string, number> = { offsets: 10, commits: 10, spool: 10, state: 3 };

/** What makes a query the same query. */
export interface Owner {
  project: string;
  pipeline: string;
  node: string;
  source: string;
}

/** Throws unless a checkpoint's owner is this query. */
export function requireOwner(folder: Location, owner: Owner, found: Partial<Owner> | undefined): void {
  for (const field of ['project', 'pipeline', 'node', 'source'] as const) {
    const [expected, actual] = [owner[field], String(found?.[field])];
    if (expected === actual) continue;
    throw mismatch(
      `The checkpoint at ${uriOf(folder)} belongs to another query: its ${field} is "${actual}", not "${expected}". Give this query a "checkpoint_location" of its own.`,
      field,
      expected,
      actual,
    );
  }
}

export interface Header {
  /** Part of every txn, so a new checkpoint is never taken for an old one. */
  id: string;
  owner: Owner;
  initial: unknown;
}

export interface Planned {
  /** Absent in a batch that only moves the watermark. */
  end?: unknown;
  /** The nodes that write it. */
  writers: string[];
}

export interface StoredState {
  /** Stands for the step's keys and aggregates. */
  fingerprint: string;
  file: string;
  columns: Column[];
  rows: number;
}

export interface Commit {
  batch: number;
  position: unknown;
  committedAt: string;
  /** In milliseconds: the watermark that this batch used, and the one that its rows lead to. */
  watermark: { used?: number; next?: number };
  states: Record<string, StoredState>;
  /** Of the source, for a batch without rows. */
  columns?: Column[];
  /** For each table, by its connection and path: the last batch that wrote to it, and the version that this gave, if it is known. */
  tables?: Record<string, { batch: number; version?: number }>;
  /** Since the checkpoint began. */
  totals: { rows: number; lateRows: number; quarantined: number };
}

export async function putEntry({ store, key }: Location, value: object, createOnly = true): Promise<boolean> {
  return store.put(key, Buffer.from(JSON.stringify({ version: VERSION, ...value })), { createOnly });
}

export async function getEntry<Value>(location: Location): Promise<Value | undefined> {
  const bytes = await getBytesIfPresent(location.store, location.key);
  if (!bytes) return undefined;
  let entry: Value & { version?: unknown };
  try {
    entry = Object(JSON.parse(bytes.toString()));
  } catch (cause) {
    throw damaged(`${uriOf(location)} is not JSON.`, cause);
  }
  if (entry.version === VERSION) return entry;
  throw new StreamingError(
    `${uriOf(location)} has format version ${String(entry.version)}, which this lakestep cannot read.`,
    {
      code: 'CHECKPOINT_VERSION',
      context: { field: 'version', expected: VERSION, actual: String(entry.version) },
    },
  );
}

export function damaged(what: string, cause?: unknown): StreamingError {
  return new StreamingError(`The checkpoint is damaged: ${what} Restore it from a copy.`, {
    code: 'CHECKPOINT_DAMAGED',
    cause,
  });
}

export function mismatch(message: string, field: string, expected: string, actual: string): StreamingError {
  return new StreamingError(message, { code: 'CHECKPOINT_MISMATCH', context: { field, expected, actual } });
}

/** A name in the checkpoint that no other runner uses, and that is cleared with its batch. */
export function batchFile(kind: 'state' | 'spool', batch: number, extension: string): string {
  return `${kind}/${padded(batch)}-${randomUUID()}.${extension}`;
}

function padded(batch: number): string {
  return String(batch).padStart(DIGITS, '0');
}

/** A relative path lies in the connection of the state location, or without one, beside the config. */
export function checkpointReference(state: PathReference, location: string | PathReference): PathReference {
  if (typeof location !== 'string') return location;
  return isUri(location) || isAbsolute(location)
    ? { path: location }
    : { connection: state.connection, path: location };
}

/** The folder of a query's checkpoint. */
export async function checkpointFolder(
  runtime: Runtime,
  pipeline: string,
  query: QueryPlan,
): Promise<Location> {
  if (!query.checkpoint) return stateLocation(runtime, 'checkpoints', pipeline, query.source);
  const { location, shared } = query.checkpoint;
  const given = await runtime.stores.locate(checkpointReference(runtime.plan.state, location));
  if (!shared) return given;
  // A query keeps its checkpoint when the pipeline gains or loses another.
  const [usual, former] =
    shared === 'alone' ? [given, child(given, query.source)] : [child(given, query.source), given];
  const { owner } = (await getEntry<Header>(child(former, 'query.json'))) ?? {};
  return owner?.node === query.source && owner.pipeline === pipeline ? former : usual;
}

export class Checkpoint {
  private last: Commit | undefined;

  private constructor(
    readonly folder: Location,
    readonly header: Header,
  ) {}

  /** The checkpoint in a folder, if there is one. One of another source is refused here, and one under other names by `checkTables`. */
  static async find(folder: Location, owner: Owner): Promise<Checkpoint | undefined> {
    const header = await getEntry<Header>(child(folder, 'query.json'));
    if (!header) return undefined;
    if (header.owner?.source !== owner.source) requireOwner(folder, owner, header.owner);
    return new Checkpoint(folder, header);
  }

  static async open(folder: Location, owner: Owner, initial: () => Promise<unknown>): Promise<Checkpoint> {
    // Entries are listed first: any that another runner has just written come after its header.
    const entries = await Promise.all(
      ['offsets', 'commits'].map((kind) => listAll(folder.store, folderPrefix(child(folder, kind).key))),
    );
    const found = await Checkpoint.find(folder, owner);
    if (found) return found;
    if (entries.flat().length > 0) {
      throw new StreamingError(
        `${uriOf(folder)} holds batches but no query.json. It is damaged, or the checkpoint of another program such as Spark.`,
        { code: 'CHECKPOINT_DAMAGED' },
      );
    }
    await putEntry(child(folder, 'query.json'), { id: randomUUID(), owner, initial: await initial() });
    return Checkpoint.open(folder, owner, initial);
  }

  private entry(kind: 'offsets' | 'commits', batch: number): Location {
    return child(this.folder, kind, `${padded(batch)}.json`);
  }

  /** The number of the last batch that has such an entry, or -1. */
  async lastOf(kind: 'offsets' | 'commits'): Promise<number> {
    const entries = await listAll(this.folder.store, folderPrefix(child(this.folder, kind).key));
    return Math.max(-1, ...entries.map(({ key }) => Number(/(\d+)\.json$/.exec(key)?.[1] ?? -1)));
  }

  async lastCommit(): Promise<Commit | undefined> {
    for (;;) {
      const batch = await this.lastOf('commits');
      if (batch <= (this.last?.batch ?? -1)) return this.last;
      // Another runner may have cleared it since the listing.
      const commit = await getEntry<Commit>(this.entry('commits', batch));
      if (commit) return (this.last = commit);
    }
  }

  committed(batch: number): Promise<Commit | undefined> {
    return getEntry(this.entry('commits', batch));
  }

  planned(batch: number): Promise<Planned | undefined> {
    return getEntry(this.entry('offsets', batch));
  }

  /** Fixes a batch's range. False if another runner has done so. */
  plan(batch: number, planned: Planned): Promise<boolean> {
    return putEntry(this.entry('offsets', batch), planned);
  }

  /** Ends a batch, and clears what no runner needs any more. False if another runner has done so. */
  async commit(commit: Commit): Promise<boolean> {
    if (!(await putEntry(this.entry('commits', commit.batch), commit))) return false;
    this.last = commit;
    const prefix = folderPrefix(this.folder.key);
    const old = (await listAll(this.folder.store, prefix)).filter(({ key }) => {
      const [, kind = '', batch] = /^(\w+)\/(\d{12})[-.][^/]*$/.exec(key.slice(prefix.length)) ?? [];
      return Number(batch) <= commit.batch - (KEPT[kind] ?? Infinity);
    });
    await this.folder.store.delete(old.map(({ key }) => key));
    return true;
  }
}
