import { parseKafkaEvent } from '../../events/kafka.js';
import { parseKinesisEvent } from '../../events/kinesis.js';
import { type NodePlan, type PipelinePlan, nodeNamed } from '../../shared/config/plan.js';
import { kafkaOptions, kinesisOptions } from '../../shared/connectors/stream-formats.js';
import { ConfigurationError } from '../../shared/errors.js';
import { parseOptions } from '../../shared/options.js';
import type { RunRecord } from '../../shared/pipeline/run/run-record.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';

export interface StreamRoute {
  /** Only the query of this source node, as `pipeline/node`. Else every query with an `event_source` on the stream. */
  only?: string;
  onEnd?: (record: RunRecord) => void;
}

/** The topics or the stream that a read names. */
function streamsOf({ format, options = {} }: NonNullable<NodePlan['read']>): string[] {
  return format === 'kafka'
    ? (parseOptions(kafkaOptions, options, 'kafka').subscribe ?? [])
    : [parseOptions(kinesisOptions, options, 'kinesis').streamName];
}

/**
 * Writes the messages of a Kinesis or Kafka event exactly once, and returns false for any other event.
 * A failure is thrown, so Lambda delivers the batch again, in whatever boundaries it likes.
 */
export async function handleStream(
  runtime: Runtime,
  event: unknown,
  { only, onEnd }: StreamRoute = {},
): Promise<boolean> {
  const fromKafka = parseKafkaEvent(event);
  const streams = fromKafka ?? parseKinesisEvent(event);
  if (!streams) return false;
  const { pushMessages } = await import('../../shared/streaming/pushed.js');
  for (const [stream, messages] of streams) {
    const takes = (pipeline: PipelinePlan, source: string): boolean => {
      const { read } = nodeNamed(pipeline, source);
      const chosen = only === undefined || only === `${pipeline.name}/${source}`;
      return chosen && read?.format === (fromKafka ? 'kafka' : 'kinesis') && streamsOf(read).includes(stream);
    };
    const routes = runtime.plan.pipelines.flatMap((pipeline) =>
      (pipeline.queries ?? [])
        .filter((query) => query.event_source && takes(pipeline, query.source))
        .map((query) => ({ pipeline, query })),
    );
    // Answering would tell Lambda that the messages are safe.
    if (routes.length === 0)
      throw new ConfigurationError(`No query with an "event_source" reads "${stream}".`, {
        code: 'EVENT_INVALID',
      });
    for (const { pipeline, query } of routes) {
      const record = await pushMessages(runtime, pipeline, query, messages);
      onEnd?.(record);
    }
  }
  return true;
}
