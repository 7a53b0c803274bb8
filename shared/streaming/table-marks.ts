// What a stream leaves in each table beside its counter, so that a checkpoint and a table can be compared.
import type { QueryPlan } from '../config/schema/streaming.js';
import type { WriteSpec } from '../connectors/write.js';
import { digest } from '../digest.js';
import { uriOf } from '../storage/object-store.js';
import type { WriterState } from '../writes/ledger.js';
import { Checkpoint } from './checkpoint.js';

/** Which checkpoint feeds a writer. */
export interface FeedMark {
  id: string;
  /** A digest of the query's source. */
  source: string;
  /** A digest of `checkpoint_location`, if the config has one. */
  location?: string;
  /** The checkpoint's folder, for messages. */
  folder: string;
}

const short = (value: unknown): string => digest(value).slice(0, 12);

export const feedKey = (writer: string): string => `stream/${writer}/checkpoint`;

export function feedMarks(state: WriterState): FeedMark[] {
  return Object.entries(state).flatMap(([key, text]) =>
    /^stream\/.*\/checkpoint$/.test(key) ? JSON.parse(text) : [],
  );
}

/** Its value is `rangeMark` of the last batch that the table has. */
export const rangeKey = (checkpointId: string): string => `stream/${checkpointId}/range`;

export function rangeMark(batch: number, end: unknown): string {
  return `${batch}:${short(end)}`;
}

export function feedMark({ header, folder }: Checkpoint, { checkpoint }: QueryPlan): FeedMark {
  return {
    id: header.id,
    source: short(header.owner.source),
    location: checkpoint && short(checkpoint.location),
    folder: uriOf(folder),
  };
}

/** How a checkpoint names a table. It has no local path in it, so that a project can move. */
export function tableLabel({ connection, path }: WriteSpec): string {
  return [connection, path].filter(Boolean).join(':');
}

/** The marks that a runner saw in its tables after a batch. Each of its writes expects to find them unchanged. */
export interface SeenTables {
  batch: number;
  /** By `tableLabel`. */
  states: Map<string, WriterState>;
  /** The last batch that each table had got when the runner began. The next commit takes this up if the last names no tables. */
  tables: Record<string, { batch: number }>;
}
