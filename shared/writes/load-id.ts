// The ids of counters. Users' tables hold them, so the form of an id never changes.
// A stream that runs on Spark has one more form, which `databricks/driver/stage.py` builds: only Spark knows its query's id.
import { digest } from '../digest.js';
import type { Load } from './load.js';
import { HEAD_PREFIX } from './records/head.js';

export const COUNTER_PREFIX = 'lakestep/v1/';

/** The number of an upload's or a run's counter after a restore has undone the load. */
export const UNDONE = 0;
/** The number of a counter that only repeats a record, for an earlier lakestep, which reads no records. */
export const REPEATS_RECORD = 2;

export type CounterKind = 'upload' | 'run' | 'stream';

/** `identity` is a digest of an upload, the identity of a run, or the id of a stream's checkpoint. */
export function counterId(writer: string, kind: CounterKind, identity: string): string {
  return `${COUNTER_PREFIX}${writer}/${kind}/${identity}`;
}

/** The parts of an id. The writer's name may have slashes, and the other parts have none. */
export function parseCounterId(id: string): { writer: string; kind: string; identity: string } {
  const parts = id.slice(COUNTER_PREFIX.length).split('/');
  const [kind = '', identity = ''] = parts.splice(-2);
  return { writer: parts.join('/'), kind, identity };
}

/** All batches of one checkpoint share an id, so a stream adds only one counter to a table. */
export function batchLoad(writer: string, checkpointId: string, batch: number): Load {
  return { id: counterId(writer, 'stream', checkpointId), version: batch };
}

export function isBatchLoad({ id }: Pick<Load, 'id'>): boolean {
  return parseCounterId(id).kind === 'stream';
}

/**
 * A short name that is the same for every repeat of these loads, and undefined if there are none.
 * Targets without a ledger use it, for example to name their files, so that a repeat replaces its own output.
 */
export function digestLoads(loads: readonly Load[]): string | undefined {
  return loads.length > 0 ? digest(loads.map(({ id, version }) => [id, version])) : undefined;
}

/** The id of the highest batch of a checkpoint that a restore has taken from a table. No restore takes this number back. */
export function lostBatchId(checkpointId: string): string {
  return `${HEAD_PREFIX}lost/${checkpointId}`;
}
