import type { NodePlan } from '../config/plan.js';
import type { TriggerType } from '../config/schema/streaming.js';
import type { Session } from '../connectors/connector.js';
import type { ReadExtras } from '../connectors/read.js';
import type { Relation } from '../engine/relation.js';
import { StreamingError } from '../errors.js';
import type { Guide, Spellings } from '../formats/guide.js';
import type { Logger } from '../log.js';
import type { Runtime } from '../pipeline/run/runtime.js';
import type { Params } from '../sql/params.js';
import type { Location } from '../storage/object-store.js';

export interface SourceContext {
  runtime: Runtime;
  params: Params;
  /** With the run's parameters in its path. */
  read: NonNullable<NodePlan['read']>;
  log: Logger;
  trigger: TriggerType;
  /** Whether the order of a batch's rows can show. It cannot when they are only appended to tables. */
  inOrder: boolean;
  /** The checkpoint's folder. */
  folder: Location;
}

/** What a source has after an offset. */
export interface Advance<Offset> {
  /** Where the next batch would end. Absent when there is nothing new. */
  end?: Offset;
  /** How much is left after that, in the source's `lagUnit`. */
  lag?: number;
  /** There will never be more. */
  finished?: boolean;
}

export interface BatchRead<Offset> extends Pick<
  ReadExtras,
  keyof Guide | 'onReject' | 'tagSource' | 'tagMetadata'
> {
  start: Offset;
  end: Offset;
}

/** An offset is JSON that says how far a stream has been read. Two offsets always stand for the same rows. */
export interface StreamSource<Offset = unknown> {
  lagUnit?: string;
  /** Where a new checkpoint starts. */
  initial(): Promise<Offset>;
  /** Under a bounded trigger, it never goes past what the stream held when it was first asked. */
  next(start: Offset, batch: number): Promise<Advance<Offset>>;
  /** The rows have `spellings` if their types were inferred. */
  read(session: Session, batch: BatchRead<Offset>): Promise<(Relation & { spellings?: Spellings }) | null>;
  /**
   * For sources whose batch is read before it is planned, since its parts may not go together: an offset about half as
   * far. Undefined if the batch has only one part.
   */
  halve?(start: Offset, end: Offset): Offset | undefined;
  /** For sources that can tell without reading: how much lies after an offset now. */
  lag?(offset: Offset): Promise<number>;
  /** The part of an offset that is worth showing. */
  describe?(offset: Offset): unknown;
  /** The checkpoint has taken the `end` that `next` last gave. */
  accepted?(): void;
  committed?(end: Offset): Promise<void>;
  /** For sources that hold rows in memory: takes in no more, so that one last batch can empty it. */
  seal?(): void;
  close?(): Promise<void>;
}

/** Whether the query ends once it has read what is there now. */
export function isBounded(trigger: TriggerType): boolean {
  return trigger === 'once' || trigger === 'available_now';
}

/** The most that one batch may take. Trigger `once` takes everything. */
export function batchLimit(
  { trigger }: SourceContext,
  given: number | undefined,
  fallback = Infinity,
): number {
  return trigger === 'once' ? Infinity : (given ?? fallback);
}

/** Looks at the end of the stream each time, or only the first time under a bounded trigger. */
export function horizonOf<T>({ trigger }: SourceContext, look: () => Promise<T>): () => Promise<T> {
  let fixed: { value: T } | undefined;
  return async () => {
    if (!fixed || !isBounded(trigger)) fixed = { value: await look() };
    return fixed.value;
  };
}

/** Rows that were never read have gone from the source. */
export function dataLoss(
  log: Logger,
  fail: boolean,
  what: string,
  figures: { expected?: string; actual?: string } = {},
): void {
  if (!fail) return log.warn(`${what} Going on, as "failOnDataLoss" is false.`);
  throw new StreamingError(`${what} To go on without those rows, set the option "failOnDataLoss: false".`, {
    code: 'STREAM_DATA_LOSS',
    context: { field: 'failOnDataLoss', ...figures },
  });
}
