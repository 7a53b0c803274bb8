// The calls to Kafka. No consumer group is joined: the checkpoint alone says what has been read.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  Admin,
  type BaseOptions,
  Consumer,
  protocolErrorsCodesById,
  type Reader,
  Writer,
} from '@platformatic/kafka';
import { backoffMs } from '../../backoff.js';
import type { KafkaOptions } from '../../connectors/stream-formats.js';
import { LakestepError, messageOf, StreamingError } from '../../errors.js';
import type { Runtime } from '../../pipeline/run/runtime.js';
import { originOf, partitionOf } from './layout.js';
import { type AbortedTransaction, splitBatches } from './record-batches.js';
import { securityOf } from './security.js';

/** Version 10 is the first with zstd, and every broker since Kafka 2.1 has it. */
const FETCH = { key: 1, version: 10 };
const FETCH_BYTES = 1 << 20;
const FETCH_ATTEMPTS = 8;
const OFFSET_OUT_OF_RANGE = 1;
const REFUSED = /authenticat|authoriz|SASL/i;
const LASTING = /CERT|UNSUPPORTED/i;

/** By origin. */
export type Offsets = Map<string, bigint>;

export interface Fetched {
  batches: Buffer[];
  aborted: AbortedTransaction[];
}

/** The client nests the reason under several general errors. */
function reasons(error: unknown): string[] {
  const inner: unknown[] =
    error instanceof AggregateError
      ? error.errors
      : error instanceof Error && error.cause
        ? [error.cause]
        : [];
  const below = inner.flatMap(reasons);
  return error instanceof AggregateError && below.length > 0 ? below : [messageOf(error), ...below];
}

function parseFetch(reader: Reader): { code: number; aborted: AbortedTransaction[]; records: Buffer } {
  reader.skip(4);
  const result = {
    code: reader.readInt16(),
    aborted: new Array<AbortedTransaction>(),
    records: Buffer.alloc(0),
  };
  reader.skip(4);
  // A throttled answer has no topic in it.
  if (reader.readInt32() < 1) return result;
  reader.readString(false);
  if (reader.readInt32() < 1) return result;
  reader.skip(4);
  result.code = reader.readInt16();
  reader.skip(24);
  for (let left = reader.readInt32(); left > 0; left--)
    result.aborted.push({ producerId: reader.readInt64(), firstOffset: reader.readInt64() });
  return { ...result, records: reader.readNullableBytes(false) ?? result.records };
}

export class Cluster {
  private readonly consumer: Consumer;
  private readonly admin: Admin;
  private readonly isolation: number;

  private constructor(
    private readonly options: KafkaOptions,
    settings: BaseOptions,
  ) {
    this.consumer = new Consumer({ ...settings, groupId: 'lakestep' });
    this.admin = new Admin(settings);
    this.isolation = options['kafka.isolation.level'] === 'read_committed' ? 1 : 0;
  }

  static async open(runtime: Runtime, options: KafkaOptions): Promise<Cluster> {
    return new Cluster(options, {
      clientId: options['kafka.client.id'],
      bootstrapBrokers: options['kafka.bootstrap.servers'].map((server) => server.replace(/^\w+:\/\//, '')),
      requestTimeout: options['kafka.request.timeout.ms'],
      autocreateTopics: false,
      retryDelay: 250,
      ...(await securityOf(runtime, options)),
    });
  }

  private async call<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (cause) {
      if (cause instanceof LakestepError) throw cause;
      const reason = [...new Set(reasons(cause))].join(' ');
      throw new StreamingError(
        `Kafka at ${this.options['kafka.bootstrap.servers'].join(', ')} cannot be read: ${reason}`,
        REFUSED.test(reason) ? { cause, code: 'ACCESS_DENIED' } : { cause, retryable: !LASTING.test(reason) },
      );
    }
  }

  topics(): Promise<string[]> {
    return this.call(() => this.admin.listTopics());
  }

  /** Each topic's id, which changes when it is created anew. This also finds new partitions. */
  async ids(topics: readonly string[]): Promise<Record<string, string>> {
    if (topics.length === 0) return {};
    const metadata = await this.call(() =>
      this.consumer.metadata({ topics: [...topics], forceUpdate: true }),
    );
    return Object.fromEntries([...metadata.topics].map(([name, { id }]) => [name, id]));
  }

  /** Each partition's first offset at or after a time, or at -1 (latest) or -2 (earliest). It is -1 where there is none. */
  async offsets(topics: readonly string[], timestamp: bigint): Promise<Offsets> {
    if (topics.length === 0) return new Map();
    const found = await this.call(() =>
      this.consumer.listOffsets({ topics: [...topics], timestamp, isolationLevel: this.isolation }),
    );
    return new Map(
      [...found].flatMap(([topic, offsets]) =>
        offsets.map((offset, at) => [originOf(topic, at), offset] as const),
      ),
    );
  }

  private async fetchOnce(
    origin: string,
    offset: bigint,
    forceUpdate: boolean,
  ): Promise<ReturnType<typeof parseFetch>> {
    const { topic, partition } = partitionOf(origin);
    const { topics, brokers } = await this.consumer.metadata({ topics: [topic], forceUpdate });
    const leader = brokers.get(topics.get(topic)?.partitions[partition]?.leader ?? -1);
    if (!leader) throw new Error(`Partition ${partition} of topic ${topic} has no leader.`);
    const connection = await this.consumer.connections.get(leader);
    const request = (): Writer => {
      const [replica, waitMs, leastBytes, session, noEpoch] = [-1, 500, 1, 0, -1];
      const head = Writer.create()
        .appendInt32(replica)
        .appendInt32(waitMs)
        .appendInt32(leastBytes)
        .appendInt32(FETCH_BYTES);
      head.appendInt8(this.isolation).appendInt32(session).appendInt32(noEpoch);
      head
        .appendInt32(1)
        .appendString(topic, false)
        .appendInt32(1)
        .appendInt32(partition)
        .appendInt32(noEpoch);
      return head.appendInt64(offset).appendInt64(-1n).appendInt32(FETCH_BYTES).appendInt32(0);
    };
    return new Promise((resolve, reject) =>
      connection.send(
        FETCH.key,
        FETCH.version,
        request,
        (_id, _key, _version, reader) => parseFetch(reader),
        false,
        false,
        (error, result) => (result && !error ? resolve(result) : reject(error)),
      ),
    );
  }

  /** At least one batch from an offset that is known to have been written, or undefined if the log lacks it. */
  async fetch(origin: string, offset: bigint): Promise<Fetched | undefined> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.call(async () => {
          const { code, aborted, records } = await this.fetchOnce(origin, offset, attempt > 1);
          if (code === OFFSET_OUT_OF_RANGE) return undefined;
          if (code !== 0) throw new Error(`${origin} answered ${protocolErrorsCodesById[code] ?? code}.`);
          const batches = splitBatches(records);
          if (batches.length === 0) throw new Error(`${origin} gave nothing at offset ${offset}.`);
          return { batches, aborted };
        });
      } catch (error) {
        if (!(error instanceof LakestepError && error.retryable) || attempt === FETCH_ATTEMPTS) throw error;
        await sleep(backoffMs({ first: 100 }, attempt));
      }
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.consumer.close(), this.admin.close()]);
  }
}
