import type { FileVersion } from './records/record.js';

/** One piece of work that must reach a table exactly once: an upload, a run, or a batch of a stream. */
export interface Load {
  /** The id of its counter. `load-id.ts` makes these. */
  id: string;
  /** Without `work`, a table holds the load if the counter has reached this number. A stream counts its batches here. */
  version: number;
  /** What the ledger records. Such a load sets no counter, since there would be one more for each file. */
  work?: FileWork | RunWork;
  /** How many of the write's rows are this load's, where several loads share the write. */
  rows?: number;
}

export interface FileWork extends FileVersion {
  kind: 'file';
  /** The names that the file would have had under other values of `base_path`. */
  otherNames: string[];
  /** The file is no longer in its store, so `fingerprint` and `tag` are only what its event said, or empty. */
  gone?: boolean;
}

export interface RunWork {
  kind: 'run';
  /** The run's identity. */
  key: string;
}

/** A node that writes, as a ledger knows it. */
export interface Writer extends Peer {
  /** `write.id`, or else `defaultName`. */
  name: string;
  /** `project/pipeline/node`. */
  defaultName: string;
  hasId: boolean;
  /** The other writers that the config has for the same table, by name. */
  peers: ReadonlyMap<string, Peer>;
}

export interface Peer {
  /** A digest of the reads and transforms that feed it. No name of a node, pipeline or project is part of it. */
  recipe: string;
  /** Whether its trigger takes this file today. */
  takes(file: Pick<FileVersion, 'store' | 'key'>): boolean;
}

/** What a commit says of where it came from. `table history` shows it. */
export interface Origin {
  project: string;
  pipeline: string;
  node: string;
  run: string;
  /** A digest of the SQL of the node, and of the nodes that feed it. */
  sql: string;
}

export const ON_CHANGE = ['append', 'replace', 'ignore', 'fail'] as const;
export type OnChange = (typeof ON_CHANGE)[number];

/** `unloaded` also loads what was unloaded or restored away. `all` also loads what is loaded, in place of its rows. */
export type Reload = 'unloaded' | 'all';

/** What a ledger may need to ask of the folder that its files come from. */
export interface UploadFolder {
  /** Whether the store still has this very version under its name. Undefined if it has none. */
  isCurrent(file: FileWork): Promise<boolean | undefined>;
  /** The files that the store received at this time or later. */
  receivedSince(time: number): Promise<FileWork[]>;
}

/** Who brings some loads, and on what terms. */
export interface Loader {
  writer: Writer;
  origin: Origin;
  /** The time of the loads: their `loadedAt` in the ledger, and their rows' `_loaded_at`. */
  loadedAt: string;
  /** The rows have `_source_file` and `_loaded_at`. */
  stamped?: boolean;
  onChange?: OnChange;
  reload?: Reload;
  folder?: UploadFolder;
}

/** The loads of one write, and who brings them. */
export interface Loading {
  loads: Load[];
  /** Without one, only the loads' counters are looked at. */
  loader?: Loader;
}
