// Messages that a platform reads for us and delivers at least once, in batches whose boundaries may change.
import type { PipelinePlan } from '../config/plan.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import { StreamingError, errorRecord } from '../errors.js';
import type { NodeReport } from '../pipeline/run/node-report.js';
import { type RunRecord, finishRun } from '../pipeline/run/run-record.js';
import { newRun } from '../pipeline/run/run.js';
import type { Runtime } from '../pipeline/run/runtime.js';
import { type Message, type MessageOffset, spool } from './messages.js';
import { runStreamQuery } from './query-loop.js';
import { reportsOf, runBatchNodes, triggerOf } from './run-pipeline.js';
import type { SourceContext, StreamSource } from './source.js';

export interface PushedMessage extends Message {
  /** In milliseconds since the epoch. */
  time: number;
}

interface PushedOffset extends MessageOffset {
  /** By origin: the latest time of a message that was read. */
  times?: Record<string, number>;
}

/**
 * Each origin delivers in order, so whatever lies before its position has been read. The rest is kept in
 * the checkpoint before any of it is written: a batch that breaks off is finished as it was begun.
 */
function pushedSource(
  source: StreamSource,
  { folder }: SourceContext,
  messages: readonly PushedMessage[],
): StreamSource<PushedOffset> {
  return {
    initial: async () => ({ next: {} }),
    read: (session, batch) => source.read(session, batch),
    close: async () => source.close?.(),
    async next(start, batch) {
      const [next, times] = [{ ...start.next }, { ...start.times }];
      const fresh = messages.filter(({ origin, position, time }) => {
        if (BigInt(position) >= BigInt(next[origin] ?? 0)) {
          next[origin] = String(BigInt(position) + 1n);
          times[origin] = Math.max(time, times[origin] ?? -Infinity);
          return true;
        }
        if (time <= (times[origin] ?? Infinity)) return false;
        throw new StreamingError(
          `${origin} has a new message at ${position}, but it has been read up to ${next[origin]}. If it was created anew, give the query a new "checkpoint_location".`,
          {
            code: 'STREAM_DATA_LOSS',
            context: { field: origin, expected: next[origin], actual: position },
          },
        );
      });
      return fresh.length === 0
        ? {}
        : { end: { ...start, next, times, spool: await spool(folder, batch, fresh) } };
    },
  };
}

/** Takes delivered messages through a query. When it returns, each has been written exactly once. */
export async function pushMessages(
  runtime: Runtime,
  pipeline: PipelinePlan,
  query: QueryPlan,
  messages: readonly PushedMessage[],
): Promise<RunRecord> {
  const run = newRun(pipeline);
  const reports: NodeReport[] = [];
  try {
    await runBatchNodes(runtime, pipeline, run, reports);
    const summary = await runStreamQuery({ runtime, pipeline, run }, query, {
      trigger: triggerOf(query, 'available_now'),
      through: (source, context) => pushedSource(source, context, messages),
    });
    return await finishRun(runtime, run, [...reports, ...reportsOf(pipeline, query, summary)]);
  } catch (error) {
    await finishRun(runtime, run, reports, errorRecord(error));
    throw error;
  }
}
