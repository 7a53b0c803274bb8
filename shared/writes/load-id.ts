// The ids by which tables know their loads. Users' tables hold them, so the form of an id never changes.
// A stream that runs on Spark has one more form, which `databricks/driver/stage.py` builds: only Spark knows its query's id.
import { digest } from '../digest.js';
import type { Load } from './ledger.js';

/** The node that writes. Two nodes can load one file into one table, so each has ids of its own. */
export interface Writer {
  project: string;
  pipeline: string;
  node: string;
}

function loadId({ project, pipeline, node }: Writer, kind: string, identity: string): string {
  return `lakestep/v1/${project}/${pipeline}/${node}/${kind}/${identity}`;
}

/** `identity` is the upload's: a digest of its key and its fingerprint. */
export function uploadLoad(writer: Writer, identity: string): Load {
  return { id: loadId(writer, 'upload', identity), version: 1 };
}

/** `identity` is the run's: its scheduled time and parameters, or its own id if it was started by hand. */
export function runLoad(writer: Writer, identity: string): Load {
  return { id: loadId(writer, 'run', identity), version: 1 };
}

/** All batches of one checkpoint share an id, so a stream adds only one entry to a table's ledger. */
export function batchLoad(writer: Writer, checkpointId: string, batch: number): Load {
  return { id: loadId(writer, 'stream', checkpointId), version: batch };
}

export function isBatchLoad({ id }: Load): boolean {
  return id.includes('/stream/');
}

/**
 * A short name that is the same for every repeat of these loads, and undefined if there are none.
 * Targets without a ledger use it, for example to name their files, so that a repeat replaces its own output.
 */
export function digestLoads(loads: readonly Load[]): string | undefined {
  return loads.length > 0 ? digest(loads.map(({ id, version }) => [id, version])) : undefined;
}
