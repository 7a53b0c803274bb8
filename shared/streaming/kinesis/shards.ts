// The calls to Kinesis.
import {
  GetRecordsCommand,
  GetShardIteratorCommand,
  type GetShardIteratorInput,
  KinesisClient,
  ListShardsCommand,
} from '@aws-sdk/client-kinesis';
import type * as z from 'zod';
import { quietAwsSdk } from '../../aws-sdk.js';
import type { kinesisOptions } from '../../connectors/stream-formats.js';
import { StreamingError, messageOf } from '../../errors.js';
import type { CredentialCache } from '../../secrets/credential-cache.js';
import type { KinesisRecord } from './layout.js';

const PAGE_RECORDS = 10_000;
/** An iterator lasts five minutes. */
const ITERATOR_MS = 4 * 60_000;
const TRANSIENT =
  /Throughput|LimitExceeded|Throttl|ExpiredIterator|Timeout|InternalFailure|ECONN|EPIPE|ETIMEDOUT|EAI_AGAIN/;

const REFUSED = /AccessDenied|UnrecognizedClient|InvalidSignature|ExpiredToken/;

export interface Shard {
  id: string;
  parents: string[];
  /** It takes no more records. */
  closed: boolean;
}

/** Where to read a shard from: a sequence number that has not been read, else a time, else its oldest record. */
export interface ShardStart {
  next?: string;
  since?: number;
}

export interface Page {
  records: KinesisRecord[];
  behindMs: number;
  /** The shard is closed, and these were its last records. */
  ended: boolean;
}

export class Shards {
  private readonly iterators = new Map<string, { next?: string; iterator: string; made: number }>();

  private constructor(
    private readonly client: KinesisClient,
    private readonly stream: string,
  ) {}

  static async open(options: z.output<typeof kinesisOptions>, secrets: CredentialCache): Promise<Shards> {
    const { access_key_id: id, secret_access_key: secret, session_token: token, region, endpoint } = options;
    const credentials =
      id === undefined || secret === undefined
        ? undefined
        : {
            accessKeyId: await secrets.resolve(id),
            secretAccessKey: await secrets.resolve(secret),
            sessionToken: token === undefined ? undefined : await secrets.resolve(token),
          };
    // The SDK's default for Kinesis is HTTP/2, which only enhanced fan-out needs and proxies often lack.
    const { NodeHttpHandler } = await import('@smithy/node-http-handler');
    const requestHandler = new NodeHttpHandler({ connectionTimeout: 10_000, socketTimeout: 60_000 });
    quietAwsSdk();
    return new Shards(
      new KinesisClient({ region, endpoint, credentials, requestHandler, maxAttempts: 8 }),
      options.streamName,
    );
  }

  private async call<T>(request: Promise<T>): Promise<T> {
    try {
      return await request;
    } catch (cause) {
      const retryable = TRANSIENT.test(`${String(cause)} ${String(Reflect.get(Object(cause), 'code'))}`);
      throw new StreamingError(`Kinesis stream ${this.stream} cannot be read: ${messageOf(cause)}`, {
        cause,
        retryable,
        ...(REFUSED.test(String(cause)) && { code: 'ACCESS_DENIED' }),
      });
    }
  }

  /** Parents come before their children. */
  async list(): Promise<Shard[]> {
    const shards: Shard[] = [];
    let token: string | undefined;
    do {
      const page = await this.call(
        this.client.send(new ListShardsCommand(token ? { NextToken: token } : { StreamName: this.stream })),
      );
      for (const {
        ShardId: id = '',
        ParentShardId,
        AdjacentParentShardId,
        SequenceNumberRange,
      } of page.Shards ?? []) {
        const parents = [ParentShardId, AdjacentParentShardId].flatMap((parent) => parent ?? []);
        shards.push({ id, parents, closed: SequenceNumberRange?.EndingSequenceNumber !== undefined });
      }
      token = page.NextToken;
    } while (token);
    return shards.sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  private async iterator(ShardId: string, from: Omit<GetShardIteratorInput, 'ShardId'>): Promise<string> {
    const { ShardIterator = '' } = await this.call(
      this.client.send(new GetShardIteratorCommand({ StreamName: this.stream, ShardId, ...from })),
    );
    return ShardIterator;
  }

  /** The next records of a shard. An empty page is not the end: ask again with the same start. */
  async page(shard: Shard, { next, since }: ShardStart, limit: number): Promise<Page> {
    const kept = this.iterators.get(shard.id);
    this.iterators.delete(shard.id);
    const ShardIterator =
      kept && kept.next === next && Date.now() - kept.made < ITERATOR_MS
        ? kept.iterator
        : await this.iterator(
            shard.id,
            next !== undefined
              ? {
                  ShardIteratorType: 'AFTER_SEQUENCE_NUMBER',
                  StartingSequenceNumber: String(BigInt(next) - 1n),
                }
              : since !== undefined
                ? { ShardIteratorType: 'AT_TIMESTAMP', Timestamp: new Date(since) }
                : { ShardIteratorType: 'TRIM_HORIZON' },
          );
    const page = await this.call(
      this.client.send(new GetRecordsCommand({ ShardIterator, Limit: Math.min(limit, PAGE_RECORDS) })),
    );
    const records = (page.Records ?? []).map(
      ({ SequenceNumber = '', PartitionKey = '', ApproximateArrivalTimestamp, Data = new Uint8Array() }) => ({
        stream: this.stream,
        shardId: shard.id,
        sequenceNumber: SequenceNumber,
        partitionKey: PartitionKey,
        arrival: ApproximateArrivalTimestamp?.getTime() ?? 0,
        data: Buffer.from(Data.buffer, Data.byteOffset, Data.byteLength),
      }),
    );
    const last = records.at(-1);
    const { NextShardIterator: iterator, MillisBehindLatest: behindMs = 0 } = page;
    if (iterator)
      this.iterators.set(shard.id, {
        next: last ? String(BigInt(last.sequenceNumber) + 1n) : next,
        iterator,
        made: Date.now(),
      });
    return { records, behindMs, ended: !iterator || (shard.closed && !last && behindMs === 0) };
  }

  /** Whether the record before `next` is still there, so that nothing after it can have expired. */
  async stillHolds(shard: Shard, next: string): Promise<boolean> {
    const StartingSequenceNumber = String(BigInt(next) - 1n);
    let ShardIterator: string | undefined = await this.iterator(shard.id, {
      ShardIteratorType: 'AT_SEQUENCE_NUMBER',
      StartingSequenceNumber,
    });
    while (ShardIterator) {
      const request: GetRecordsCommand = new GetRecordsCommand({ ShardIterator, Limit: 1 });
      const {
        Records: [first] = [],
        MillisBehindLatest,
        NextShardIterator,
      } = await this.call(this.client.send(request));
      if (first) return first.SequenceNumber === StartingSequenceNumber;
      ShardIterator = MillisBehindLatest ? NextShardIterator : undefined;
    }
    return false;
  }

  close(): void {
    this.client.destroy();
  }
}
