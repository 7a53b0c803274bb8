// Works out the ranges of a Kafka batch. Nothing here makes a request.
import type { KafkaOptions } from '../../connectors/stream-formats.js';
import { partitionOf } from './layout.js';

export interface Range {
  origin: string;
  from: bigint;
  until: bigint;
}

export function sizeOf(ranges: readonly Range[]): bigint {
  return ranges.reduce((sum, { from, until }) => sum + until - from, 0n);
}

/** Cuts ranges to `limit` offsets in all, in proportion. As in Spark, each keeps at least one, so none starves. */
export function shared(ranges: readonly Range[], limit: number): Range[] {
  const total = sizeOf(ranges);
  if (total <= limit) return [...ranges];
  return ranges.map(({ origin, from, until }) => {
    const share = ((until - from) * BigInt(limit)) / total;
    return { origin, from, until: until === from ? until : from + (share > 0n ? share : 1n) };
  });
}

/** What `startingOffsets` or `endingOffsets` says of a partition: an offset, -1 for latest, or -2 for earliest. */
export function givenOffset(
  given: KafkaOptions['startingOffsets'] | undefined,
  origin: string,
): bigint | undefined {
  if (typeof given === 'string') return given === 'latest' ? -1n : -2n;
  const { topic, partition } = partitionOf(origin);
  const offset = given?.[topic]?.[partition];
  return offset === undefined ? undefined : BigInt(offset);
}
