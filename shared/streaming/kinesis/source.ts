// Kinesis does not tell where a shard ends, so planning a batch reads it. The records are kept for its first attempt.
import pMap from 'p-map';
import { kinesisOptions } from '../../connectors/stream-formats.js';
import { parseOptions } from '../../options.js';
import { messagesRelation } from '../message-rows.js';
import { type MessageFeed, type MessageOffset, spooledFeed } from '../messages.js';
import { type SourceContext, type StreamSource, batchLimit, dataLoss, isBounded } from '../source.js';
import { KINESIS_LAYOUT, type KinesisRecord, kinesisMessage } from './layout.js';
import type { Shard, Shards } from './shards.js';

const DEFAULT_RECORDS = 100_000;
const BATCH_BYTES = 64 << 20;
const PARALLEL_SHARDS = 8;

interface KinesisOffset extends MessageOffset {
  /** Shards without a position start at this time, else at their oldest record. */
  since?: number;
  /** Shards that have been read to their end, whose children may now be read. */
  ended?: string[];
  /** The records of the batch that ends here, by shard. */
  counts?: Record<string, number>;
}

const after = ({ sequenceNumber }: KinesisRecord): string => String(BigInt(sequenceNumber) + 1n);

export function open(context: SourceContext): StreamSource<KinesisOffset> {
  const { runtime, log } = context;
  const options = parseOptions(kinesisOptions, context.read.options ?? {}, 'kinesis');
  const lost = (what: string): void =>
    dataLoss(log, options.failOnDataLoss, `Kinesis stream ${options.streamName}: ${what}`);
  /** A shard is read up to this time: that of the poll, or of the first poll under a bounded trigger. */
  let horizon: number | undefined;
  let client: Shards | undefined;
  const connect = async (): Promise<Shards> =>
    (client ??= await (await import('./shards.js')).Shards.open(options, runtime.secrets));
  /** Under a bounded trigger: the position at which each shard reached the start of this run. */
  const caughtUp = new Map<string, bigint>();
  const checked = new Set<string>();
  let planned: { end: KinesisOffset; records: KinesisRecord[] } | undefined;

  async function poll(
    shard: Shard,
    start: KinesisOffset,
    shares: number,
  ): Promise<{ records: KinesisRecord[]; behindMs: number; ended: boolean }> {
    const shards = await connect();
    const records: KinesisRecord[] = [];
    let next = start.next[shard.id];
    if (BigInt(next ?? 0) >= (caughtUp.get(shard.id) ?? Infinity))
      return { records, behindMs: 0, ended: false };
    if (
      next !== undefined &&
      checked.size < checked.add(shard.id).size &&
      !(await shards.stillHolds(shard, next))
    )
      log.warn(
        `The last record that was read from ${shard.id} has expired. Any that came soon after it have expired unread.`,
      );
    const limit = Math.ceil(batchLimit(context, options.maxRecordsPerTrigger, DEFAULT_RECORDS) / shares);
    for (let room = batchLimit(context, BATCH_BYTES) / shares; ;) {
      const {
        records: page,
        behindMs,
        ended,
      } = await shards.page(shard, { next, since: start.since }, limit - records.length);
      const last = page.at(-1);
      records.push(...page);
      room -= page.reduce((sum, { data }) => sum + data.length, 0);
      next = last ? after(last) : next;
      const full = records.length >= limit || room <= 0;
      // A closed shard is read to its end, for its children's sake.
      const atTip = !shard.closed && ((behindMs === 0 && !last) || (last?.arrival ?? 0) > (horizon ?? 0));
      if (atTip && isBounded(context.trigger)) caughtUp.set(shard.id, BigInt(next ?? 0));
      if (ended || full || atTip) return { records, behindMs, ended };
    }
  }

  /** Fetches a batch that an earlier attempt planned. */
  function refetch(start: KinesisOffset, end: KinesisOffset): MessageFeed {
    return async (visit) => {
      const shards = await connect();
      const all = await shards.list();
      for (const [id, expected] of Object.entries(end.counts ?? {})) {
        const shard = all.find((each) => each.id === id);
        const stop = BigInt(end.next[id] ?? 0);
        let [next, count] = [start.next[id], 0];
        while (shard && BigInt(next ?? 0) < stop) {
          const { records, behindMs, ended } = await shards.page(
            shard,
            { next, since: start.since },
            Math.max(1, expected - count),
          );
          for (const record of records) {
            next = after(record);
            if (BigInt(next) > stop) break;
            count++;
            visit(kinesisMessage(record));
          }
          if (ended || (records.length === 0 && behindMs === 0)) break;
        }
        if (count < expected)
          lost(
            `${expected - count} of the ${expected} records of ${id} in an unfinished batch have expired.`,
          );
      }
    };
  }

  return {
    lagUnit: 'millisecond',
    describe: ({ next }) =>
      Object.fromEntries(Object.entries(next).map(([id, position]) => [id, String(BigInt(position) - 1n)])),
    async initial() {
      await (await connect()).list();
      return {
        next: {},
        since: options.startingTimestamp ?? (options.initialPosition === 'latest' ? Date.now() : undefined),
      };
    },
    async next(start) {
      if (horizon === undefined || !isBounded(context.trigger)) horizon = Date.now();
      const all = await (await connect()).list();
      const exists = (id: string): boolean => all.some((shard) => shard.id === id);
      const ended = (start.ended ?? []).filter(exists);
      const gone = Object.keys(start.next).filter((id) => !exists(id) && !start.ended?.includes(id));
      if (gone.length > 0) lost(`${gone.join(', ')} expired before it was read to its end.`);
      // A key's records stay in order only if a child waits for its parents.
      const ready = all.filter(
        ({ id, parents }) =>
          !ended.includes(id) && parents.every((parent) => ended.includes(parent) || !exists(parent)),
      );
      const pages = await pMap(
        ready,
        async (shard) => ({ id: shard.id, ...(await poll(shard, start, ready.length)) }),
        { concurrency: PARALLEL_SHARDS },
      );

      const next = Object.fromEntries(Object.entries(start.next).filter(([id]) => exists(id)));
      const counts: Record<string, number> = {};
      for (const { id, records, ended: isLast } of pages) {
        const last = records.at(-1);
        if (last) [next[id], counts[id]] = [after(last), records.length];
        if (isLast) ended.push(id);
      }
      const lag = Math.max(0, ...pages.map(({ behindMs }) => behindMs));
      if (gone.length === 0 && pages.every((page) => !page.ended && page.records.length === 0))
        return { lag };
      planned = {
        end: { next, since: start.since, ended, counts },
        records: pages.flatMap(({ records }) => records),
      };
      return { end: planned.end, lag };
    },
    read(session, { start, end, ...extras }) {
      const held = planned?.end === end ? planned.records : undefined;
      planned = undefined;
      const fromMemory: MessageFeed = async (visit) =>
        held?.forEach((record) => visit(kinesisMessage(record)));
      const feed =
        end.spool !== undefined
          ? spooledFeed(context.folder, end.spool)
          : held
            ? fromMemory
            : refetch(start, end);
      return messagesRelation(session, context, KINESIS_LAYOUT, feed, extras);
    },
    close: async () => client?.close(),
  };
}
