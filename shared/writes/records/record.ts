// What a ledger stores. Users' tables hold these records, so a field never changes its meaning. `docs/ledger.md` has the format.
import type { Filter } from '../../sql/filter.js';

/** What a later, but older, file must know of a load whose order matters. It is empty if lakestep did not see the load. */
export interface Order {
  /** The rows that an overwrite replaced. */
  replaced?: 'all' | Filter;
  /** The key columns of a merge. */
  keys?: string[];
  /** The columns that a merge set, in lower case. A field of a struct is `column.field`. */
  columns?: string[];
  /** The merge, or a load that it took the place of, changed rows that other loads had put there. */
  updates?: boolean;
  /** The name of the side file that holds a merge's keys. */
  side?: string;
}

interface RecordFields {
  /** For a file, its full key in its store. For a run, its identity. */
  key: string;
  writer: string;
  /** A digest of the reads and transforms that fed the writer. */
  recipe: string;
  /** The id of the run that wrote the rows. */
  run?: string;
  /** A record that is not `loaded` ends the earlier load that has the same writer and `loadedAt`. */
  status: 'loaded' | 'unloaded' | 'superseded';
  /** ISO 8601, with microseconds. */
  loadedAt: string;
  rows?: number;
  /** The load was first recorded as a counter, so the version of this record is not the version of its rows. */
  adopted?: boolean;
}

/** One version of one file. */
export interface FileVersion {
  /** The bucket or container, such as `s3://landing`. */
  store: string;
  /** The full key there. A local file's is relative to the table. */
  key: string;
  /** The key in the trigger's connection, which is the value of `_source_file`. */
  name: string;
  /** The same for the same content. */
  fingerprint: string;
  /** Tells two writes of the same content apart. */
  tag: string;
  /** When the store received it, in milliseconds since 1970. */
  received: number;
}

export interface FileRecord extends RecordFields, FileVersion {
  kind: 'file';
  /** The rows have `name` in `_source_file` and `loadedAt` in `_loaded_at`, so they can be found again. */
  stamped?: boolean;
  order?: Order;
}

export interface RunLoadRecord extends RecordFields {
  kind: 'run';
}

export type LoadRecord = FileRecord | RunLoadRecord;

/** The commit `at` gave the table the rows that it had at version `to`. */
export interface Restore {
  at: number;
  to: number;
}

/** Without `at`, the restore is the commit of this record. */
export type RestoreRecord = { kind: 'restore'; to: number; at?: number };

export type LedgerRecord = LoadRecord | RestoreRecord;

/** A record, with the table version that committed it. It is `undone` if a restore has taken that version's rows away. */
export type Stored<Record = LoadRecord> = Record & { version: number; undone?: boolean };

/** What the ledger knows of a writer without looking at any of its records. */
export interface WriterSummary {
  name: string;
  recipes: string[];
  /** The time of its first load, in milliseconds since 1970. */
  first: number;
  /** It has written rows with stamps. */
  stamps?: boolean;
  /** Where its files came from. A file's key is `base` and then its name. */
  places: { store: string; base: string }[];
}

/** The folder of a file's connection. Undefined if its key does not show that. */
export function placeOfFile({ store, key, name }: FileVersion): WriterSummary['places'][number] | undefined {
  return key.endsWith(name) ? { store, base: key.slice(0, key.length - name.length) } : undefined;
}

/** The summaries, with what these records add to them. */
export function summarize(known: readonly WriterSummary[], records: readonly LoadRecord[]): WriterSummary[] {
  const writers = new Map(known.map((each) => [each.name, structuredClone(each)]));
  for (const record of records) {
    const { writer: name, recipe } = record;
    const summary = writers.get(name) ?? { name, recipes: [], first: Infinity, places: [] };
    writers.set(name, summary);
    summary.first = Math.min(summary.first, Date.parse(record.loadedAt));
    if (!summary.recipes.includes(recipe)) summary.recipes.push(recipe);
    if (record.kind === 'file' && record.stamped) summary.stamps = true;
    const place = record.kind === 'file' && placeOfFile(record);
    if (place && !summary.places.some(({ store, base }) => store === place.store && base === place.base))
      summary.places.push(place);
  }
  return [...writers.values()];
}

/** Whether restores have taken away what a version committed. A later restore can bring it back. */
export function isUndone(version: number, restores: readonly Restore[]): boolean {
  let newest = Infinity;
  for (const { at, to } of restores.toSorted((a, b) => b.at - a.at)) {
    if (at > newest) continue;
    if (version >= at) break;
    newest = to;
  }
  return version > newest;
}

/** What has become of a load. One that a restore has undone is `unloaded`. */
export interface Fate<Record = LoadRecord> {
  record: Stored<Record>;
  status: LoadRecord['status'];
}

/** Each load among these records, oldest first, with its status now. */
export function fatesOf<Record extends LoadRecord>(records: readonly Stored<Record>[]): Fate<Record>[] {
  const loadOf = ({ writer, loadedAt, key }: LoadRecord): string => JSON.stringify([writer, loadedAt, key]);
  const endings = new Map(
    records
      .filter(({ status, undone }) => status !== 'loaded' && !undone)
      .map((each) => [loadOf(each), each.status]),
  );
  return records
    .filter(({ status }) => status === 'loaded')
    .sort((a, b) => a.version - b.version)
    .map((record) => ({
      record,
      status: record.undone ? 'unloaded' : (endings.get(loadOf(record)) ?? 'loaded'),
    }));
}

/** The record that ends a load. */
export function ending(load: Stored, status: 'unloaded' | 'superseded'): LoadRecord {
  const { version, undone, ...record } = load;
  return { ...record, status };
}
