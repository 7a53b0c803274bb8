import { kafkaOptions } from '../../connectors/stream-formats.js';
import { ConfigurationError, StreamingError } from '../../errors.js';
import { suggestion } from '../../message-text.js';
import { parseOptions } from '../../options.js';
import { messagesRelation } from '../message-rows.js';
import { type Message, type MessageFeed, type MessageOffset, spooledFeed } from '../messages.js';
import { type SourceContext, type StreamSource, batchLimit, dataLoss, horizonOf } from '../source.js';
import type { Cluster, Offsets } from './cluster.js';
import { kafkaLayout, kafkaMessages, originOf, partitionOf } from './layout.js';
import { type Range, givenOffset, shared, sizeOf } from './offsets.js';

const DEFAULT_OFFSETS = 500_000;
const [LATEST, EARLIEST] = [-1n, -2n];

interface KafkaOffset extends MessageOffset {
  /** The id of each topic. */
  ids?: Record<string, string>;
  /** Where the batch that ends here starts, for partitions that are new or that have lost records. */
  from?: Record<string, string>;
  /** With `endingOffsets`: where the query ends. */
  final?: Record<string, string>;
}

/** What the cluster holds of the subscription at one moment. */
interface View {
  topics: string[];
  ids: Record<string, string>;
  earliest: Offsets;
  latest: Offsets;
}

const texts = (offsets: Iterable<readonly [string, bigint]>): Record<string, string> =>
  Object.fromEntries([...offsets].map(([origin, offset]) => [origin, String(offset)]));
const nameOf = (origin: string): string => `Kafka topic ${origin.replace('/', ' partition ')}`;

export function open(context: SourceContext): StreamSource<KafkaOffset> {
  const { runtime, log } = context;
  const options = parseOptions(kafkaOptions, context.read.options ?? {}, 'kafka');
  const { subscribe, subscribePattern, assign, endingOffsets } = options;
  const named = subscribe ?? Object.keys(assign ?? {});
  const assigned =
    assign &&
    Object.entries(assign).flatMap(([topic, partitions]) => partitions.map((at) => originOf(topic, at)));
  const lost = (what: string, expected?: bigint, actual?: bigint): void =>
    dataLoss(log, options.failOnDataLoss, what, {
      expected: expected?.toString(),
      actual: actual?.toString(),
    });
  let opened: Cluster | undefined;
  const connect = async (): Promise<Cluster> =>
    (opened ??= await (await import('./cluster.js')).Cluster.open(runtime, options));

  async function look(): Promise<View> {
    const cluster = await connect();
    const pattern = subscribePattern === undefined ? undefined : new RegExp(`^(?:${subscribePattern})$`);
    const topics = (await cluster.topics()).filter((topic) => pattern?.test(topic) ?? named.includes(topic));
    const ids = await cluster.ids(topics);
    const earliest = await cluster.offsets(topics, EARLIEST);
    const latest = [...(await cluster.offsets(topics, LATEST))].filter(
      ([origin]) => earliest.has(origin) && (assigned?.includes(origin) ?? true),
    );
    return { topics, ids, earliest, latest: new Map(latest) };
  }
  const horizon = horizonOf(context, look);

  /** Where a partition is read from. Undefined if the log has gone back, but only as far as an old `view` knows. */
  function startOf(start: KafkaOffset, view: View, origin: string, fresh: boolean): bigint | undefined {
    const [earliest = 0n, latest = 0n] = [view.earliest.get(origin), view.latest.get(origin)];
    const { topic } = partitionOf(origin);
    const saved = start.next[origin];
    if (saved === undefined) {
      if (earliest > 0n && start.ids?.[topic] !== undefined)
        lost(`${nameOf(origin)} is new, but its offsets before ${earliest} are already gone.`, 0n, earliest);
      return earliest;
    }
    const from = BigInt(saved);
    const remade = (start.ids?.[topic] ?? view.ids[topic]) !== view.ids[topic];
    if (!remade && from >= earliest && from <= latest) return from;
    if (!fresh) return undefined;
    if (remade) lost(`Kafka topic ${topic} was deleted and created again.`, from, earliest);
    else if (from < earliest)
      lost(
        `${nameOf(origin)}: offsets ${from} to ${earliest - 1n} were deleted before they were read.`,
        from,
        earliest,
      );
    else
      lost(`${nameOf(origin)} ends at offset ${latest}, but it has been read up to ${from}.`, from, latest);
    return remade || from < earliest ? earliest : latest;
  }

  /** All that is left to read. Only a second, `fresh` look may call a gap a loss: another runner may be ahead of the first. */
  async function backlog(
    start: KafkaOffset,
    view: View,
    fresh = false,
  ): Promise<{ ranges: Range[]; view: View }> {
    const gone = Object.keys(start.next).filter((origin) => !view.latest.has(origin));
    const starts = [...view.latest.keys()].map((origin) => startOf(start, view, origin, fresh));
    if (!fresh && (gone.length > 0 || starts.includes(undefined))) return backlog(start, await look(), true);
    if (gone.length > 0) lost(`${gone.map(nameOf).join(', ')} is gone, or is no longer subscribed to.`);
    const ranges = [...view.latest].map(([origin, latest], at) => {
      const from = starts[at] ?? latest;
      const given = givenOffset(endingOffsets, origin) ?? LATEST;
      const final = given >= 0n ? given : endingOffsets ? BigInt(start.final?.[origin] ?? from) : latest;
      const until = final < latest ? final : latest;
      return { origin, from, until: until > from ? until : from };
    });
    return { ranges, view };
  }

  async function fetchRange(
    { origin, from, until }: Range,
    visit: (message: Message) => void,
  ): Promise<void> {
    const cluster = await connect();
    const { offsetAfter, visitBatches } = await import('./record-batches.js');
    const { topic, partition } = partitionOf(origin);
    const message = kafkaMessages(topic, partition);
    let coming = cluster.fetch(origin, from);
    for (let at = from; at < until;) {
      const fetched = await coming;
      const last = fetched?.batches.at(-1);
      const next = last
        ? offsetAfter(last)
        : ((await cluster.offsets([topic], EARLIEST)).get(origin) ?? until);
      if (!last) lost(`${nameOf(origin)} no longer has offset ${at}, which its batch needs.`, at, next);
      if (next <= at) return;
      // The next fetch travels while this one is parsed. If the parse fails, nothing awaits it.
      if (next < until) (coming = cluster.fetch(origin, next)).catch(() => undefined);
      if (fetched)
        visitBatches(fetched.batches, fetched.aborted, { from: at, until }, (record) =>
          visit(message(record)),
        );
      at = next;
    }
  }

  return {
    lagUnit: 'offset',
    describe: ({ next }) => next,
    lag: async ({ next }) => {
      const { earliest, latest } = await look();
      return [...latest].reduce(
        (sum, [origin, end]) =>
          sum + Math.max(0, Number(end - BigInt(next[origin] ?? earliest.get(origin) ?? 0))),
        0,
      );
    },
    async initial() {
      const { topics, ids, earliest, latest } = await look();
      const missing = named.find((topic) => !topics.includes(topic));
      if (missing !== undefined) {
        const message = `Kafka has no topic "${missing}", or this user may not see it.${suggestion(missing, await (await connect()).topics())}`;
        throw new StreamingError(message, {
          code: 'SOURCE_NOT_FOUND',
          context: { field: subscribe ? 'subscribe' : 'assign', actual: missing },
        });
      }
      const unknown = assigned?.find((origin) => !latest.has(origin));
      if (unknown !== undefined)
        throw new StreamingError(`${nameOf(unknown)} does not exist.`, {
          code: 'SOURCE_NOT_FOUND',
          context: { field: 'assign', actual: unknown },
        });
      const { startingTimestamp: time } = options;
      const timed = time === undefined ? undefined : await (await connect()).offsets(topics, BigInt(time));
      const resolved = (key: 'startingOffsets' | 'endingOffsets', known?: Offsets): Record<string, string> =>
        texts(
          [...latest].map(([origin, end]) => {
            const given = known?.get(origin) ?? givenOffset(options[key], origin);
            if (given === undefined)
              throw new ConfigurationError(
                `"${key}" says nothing of ${nameOf(origin)}. Give it an offset, or -1 for latest.`,
                { context: { field: key, expected: origin } },
              );
            return [
              origin,
              given === LATEST ? end : given === EARLIEST ? (earliest.get(origin) ?? 0n) : given,
            ] as const;
          }),
        );
      return {
        next: resolved('startingOffsets', timed),
        ids,
        final: endingOffsets && resolved('endingOffsets'),
      };
    },
    async next(start) {
      const { ranges: all, view } = await backlog(start, await horizon());
      // An `endingOffsets` of latest that came after the checkpoint began means the end as it is now.
      const final = endingOffsets && !start.final ? texts(view.latest) : undefined;
      if (final) return this.next({ ...start, final }, 0);
      const ranges = shared(all, batchLimit(context, options.maxOffsetsPerTrigger, DEFAULT_OFFSETS));
      const lag = Number(sizeOf(all) - sizeOf(ranges));
      const moved = ranges.filter(({ origin, from }) => start.next[origin] !== String(from));
      if (sizeOf(ranges) === 0n && moved.length === 0 && ranges.length === Object.keys(start.next).length)
        return {
          lag,
          finished:
            endingOffsets &&
            ranges.every(({ origin, from }) => from >= (givenOffset(endingOffsets, origin) ?? 0n)),
        };
      const next = texts(ranges.map(({ origin, until }) => [origin, until] as const));
      const from = texts(moved.map((range) => [range.origin, range.from] as const));
      return { end: { next, from, ids: view.ids, final: endingOffsets && start.final }, lag };
    },
    read(session, { start, end, ...extras }) {
      const fetched: MessageFeed = async (visit) => {
        const cluster = await connect();
        const ids = await cluster.ids(
          (await cluster.topics()).filter((topic) => end.ids && topic in end.ids),
        );
        for (const [origin, until] of Object.entries(end.next)) {
          const range = {
            origin,
            from: BigInt(end.from?.[origin] ?? start.next[origin] ?? until),
            until: BigInt(until),
          };
          if (range.from === range.until) continue;
          const { topic } = partitionOf(origin);
          // Offsets mean other records in a topic that was made anew while the batch was unfinished.
          if (topic in ids && ids[topic] === end.ids?.[topic]) await fetchRange(range, visit);
          else lost(`Kafka topic ${topic} was deleted before its batch was done.`);
        }
      };
      const feed = end.spool === undefined ? fetched : spooledFeed(context.folder, end.spool);
      return messagesRelation(session, context, kafkaLayout(options.includeHeaders), feed, extras);
    },
    close: async () => opened?.close(),
  };
}
