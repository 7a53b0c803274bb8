// The `streaming` blocks of lakestep.yaml, and what they compile to.
import * as z from 'zod';
import { duration } from '../../duration.js';
import { flag, keys, text, wholeNumber } from '../../options.js';

const TRIGGERS = ['processing_time', 'once', 'available_now', 'continuous'] as const;
export type TriggerType = (typeof TRIGGERS)[number];

const OUTPUT_MODES = ['append', 'update', 'complete'] as const;
export type OutputMode = (typeof OUTPUT_MODES)[number];

const triggerSchema = z.preprocess(
  (given: TriggerType | { type: TriggerType; interval?: string }) =>
    typeof given === 'string' ? { type: given } : given,
  keys({ type: z.enum(TRIGGERS), interval: duration.optional() }),
);

const watermarkSchema = keys({ column: z.string(), delay: duration.default(10_000) });
/** `delay` is in milliseconds. */
export type Watermark = z.output<typeof watermarkSchema>;

/** On AWS: Lambda reads the stream, and hands its messages to the query. */
const eventSourceSchema = keys({
  /** Of the Kinesis stream or the MSK cluster. */
  arn: z.string().startsWith('arn:').optional(),
  /** Of the Secrets Manager secret with Kafka's SASL or TLS credentials. */
  secret_arn: z.string().startsWith('arn:').optional(),
  batch_size: wholeNumber.pipe(z.number().min(1).max(10_000)).default(10_000),
  batch_window_seconds: wholeNumber.pipe(z.number().max(300)).default(10),
});

/** On a pipeline it holds for every query; on a node, for that node's query. */
export const streamingSchema = keys({
  trigger: triggerSchema.optional(),
  output_mode: z.enum(OUTPUT_MODES).optional(),
  checkpoint_location: z
    .union([z.string().min(1), keys({ connection: z.string(), path: text })], {
      error: 'expected a path, a URI or { connection, path }',
    })
    .optional(),
  query_name: z.string().min(1).optional(),
  watermark: watermarkSchema.optional(),
  event_source: eventSourceSchema.optional(),
  /** What to do about batches that a table has lost, as to a restore. The default is `replay`. */
  lost_batches: z.enum(['replay', 'skip']).optional(),
});
export type StreamingConfig = z.output<typeof streamingSchema>;

export const projectStreamingSchema = keys({
  max_concurrent_pipelines: wholeNumber.pipe(z.number().min(1)).optional(),
});
export type ProjectStreaming = z.output<typeof projectStreamingSchema>;

/** The keys of `read` that only a stream has. */
export const streamReadKeys = {
  /** Reads a plugin as a stream. */
  stream: flag.optional(),
  parse_json: flag.optional(),
  json_schema: z.string().optional(),
  watermark: watermarkSchema.optional(),
};
export type StreamReadKeys = z.output<z.ZodObject<typeof streamReadKeys>>;

/** A SQL step that keeps state between batches. */
export interface StatefulStep {
  node: string;
  step: number;
  kind: 'aggregate' | 'distinct';
  mode: OutputMode;
}

/** One streaming query: a source and every node that its rows reach, with one checkpoint. */
export interface QueryPlan {
  name: string;
  /** The node that reads the stream. It comes first in `nodes`. */
  source: string;
  nodes: string[];
  trigger: { type: TriggerType; intervalMs: number };
  /** Without one, the checkpoint is in the state location. */
  checkpoint?: {
    location: NonNullable<StreamingConfig['checkpoint_location']>;
    /** Set when the pipeline gave the location: with other queries, each has a folder in it. */
    shared?: 'alone' | 'with-others';
  };
  watermark?: Watermark;
  stateful: StatefulStep[];
  /** What each node's rows are: new rows, changed rows, or the whole result. */
  emits: Record<string, OutputMode>;
  /** The nodes whose rows are still in the order in which they arrived. */
  ordered: string[];
  lost_batches?: 'replay' | 'skip';
  event_source?: StreamingConfig['event_source'];
}
