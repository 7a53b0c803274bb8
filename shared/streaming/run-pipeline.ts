// Runs a streaming pipeline in this process: its batch nodes once, then its queries side by side.
import { type PipelinePlan, nodeNamed, stagesOf } from '../config/plan.js';
import type { QueryPlan, TriggerType } from '../config/schema/streaming.js';
import { ConfigurationError, errorRecord, toLakestepError } from '../errors.js';
import type { NodeReport } from '../pipeline/run/node-report.js';
import { type RunRecord, describeNode, finishRun } from '../pipeline/run/run-record.js';
import type { Run } from '../pipeline/run/run.js';
import type { Runtime } from '../pipeline/run/runtime.js';
import { runToEnd } from '../pipeline/stage/execute-run.js';
import { type QueryOptions, type QuerySummary, runStreamQuery } from './query-loop.js';
import { register, stopTimeout } from './runners.js';
import { isBounded } from './source.js';

export interface PipelineStreamOptions extends Pick<QueryOptions, 'deadline' | 'onBatch'> {
  /** In place of each query's own trigger. */
  trigger?: TriggerType;
}

export interface RunningPipeline {
  /** Settles when every query has ended. */
  done: Promise<RunRecord>;
  stop(timeoutMs: number): void;
}

export function queriesOf(pipeline: PipelinePlan): QueryPlan[] {
  if (pipeline.queries) return pipeline.queries;
  throw new ConfigurationError(
    `Pipeline "${pipeline.name}" is not a stream. Run it with: lakestep run ${pipeline.name}`,
  );
}

/** The query's trigger, or another type of trigger in its place. */
export function triggerOf({ trigger }: QueryPlan, type = trigger.type): QueryPlan['trigger'] {
  return { type, intervalMs: type === 'processing_time' ? trigger.intervalMs : 0 };
}

/** A run record's view of a query. */
export function reportsOf(pipeline: PipelinePlan, query: QueryPlan, summary: QuerySummary): NodeReport[] {
  const { batches, rows, lateRows, quarantined, written, durationMs, ended } = summary;
  return query.nodes.map((name): NodeReport => {
    const { read, write } = nodeNamed(pipeline, name);
    const schemaChanges = summary.schemaChanges?.[name];
    const target = [write?.connection, write?.path].filter(Boolean).join(':') || (write?.format ?? '');
    return {
      node: name,
      durationMs: read ? durationMs : 0,
      warnings:
        read && ended === 'deadline'
          ? ['It stopped before its deadline, with rows left for the next run.']
          : [],
      ...(read && { rows, read: { batches, rows, lateRows }, quarantined: quarantined || undefined }),
      ...(write && {
        rows: written[name] ?? 0,
        write: {
          skipped: batches === 0,
          target,
          metrics: { rows: written[name] ?? 0 },
          ...(schemaChanges && { schemaChanges }),
        },
      }),
    };
  });
}

/** Runs the nodes that are in no query, and stages what the queries join to. */
export async function runBatchNodes(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Run,
  reports: NodeReport[] = [],
): Promise<void> {
  const streaming = queriesOf(pipeline).flatMap((query) => query.nodes);
  for (const { nodes } of stagesOf(pipeline, true).filter(
    (stage) => !streaming.includes(stage.nodes[0] ?? ''),
  )) {
    const result = await runToEnd(runtime, { run, nodes }, (report) => reports.push(report));
    for (const { warnings, columns, ...report } of result.nodes)
      runtime.log.info(describeNode(report), { pipeline: pipeline.name, run: run.id, ...report });
  }
}

/** Starts a pipeline's queries. It fails at once if the project already runs as many streams as it may. */
export async function startPipeline(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Run,
  options: PipelineStreamOptions = {},
): Promise<RunningPipeline> {
  const queries = queriesOf(pipeline);
  if (queries.some(({ source }) => nodeNamed(pipeline, source).engine === 'databricks'))
    throw new ConfigurationError(
      `On Databricks a stream reads what is there and ends. Use a schedule, or: lakestep run ${pipeline.name}`,
    );
  const place = { pipeline: pipeline.name, run: run.id };
  const [stopping, failing, abandon] = [new AbortController(), new AbortController(), new AbortController()];
  const timers = new Map<number, NodeJS.Timeout>();
  let ended = false;
  const stop = (timeoutMs: number): void => {
    stopping.abort();
    failing.abort();
    if (!ended && !timers.has(timeoutMs))
      timers.set(
        timeoutMs,
        setTimeout(() => abandon.abort(stopTimeout(timeoutMs)), Math.min(timeoutMs, 2 ** 31 - 1)),
      );
  };
  const release = await register(runtime, run, stop).catch((error: unknown) => {
    throw toLakestepError(error, place);
  });
  const reports: NodeReport[] = [];

  async function runOne(query: QueryPlan): Promise<void> {
    const trigger = triggerOf(query, options.trigger);
    // After one query's failure, those that would never end are stopped, so that the failure is seen.
    const { signal } = isBounded(trigger.type) ? stopping : failing;
    try {
      const summary = await runStreamQuery({ runtime, pipeline, run }, query, {
        ...options,
        trigger,
        stop: signal,
        abandon: abandon.signal,
      });
      reports.push(...reportsOf(pipeline, query, summary));
    } catch (error) {
      failing.abort();
      throw error;
    }
  }

  async function runAll(): Promise<void> {
    await runBatchNodes(runtime, pipeline, run, reports);
    const [first, ...rest] = (await Promise.allSettled(queries.map(runOne))).flatMap((each) =>
      each.status === 'rejected' ? [toLakestepError(each.reason)] : [],
    );
    for (const error of rest)
      runtime.log.error(error.message, { ...error.context, error: errorRecord(error) });
    if (first) throw first;
  }

  async function runToEnd(): Promise<RunRecord> {
    const abandoned = new Promise<never>((_, reject) =>
      abandon.signal.addEventListener('abort', () => reject(abandon.signal.reason)),
    );
    try {
      await Promise.race([runAll(), abandoned]);
      return await finishRun(runtime, run, reports);
    } catch (thrown) {
      const error = toLakestepError(thrown, place);
      await finishRun(runtime, run, reports, errorRecord(error));
      throw error;
    } finally {
      ended = true;
      timers.forEach(clearTimeout);
      await release();
    }
  }
  return { done: runToEnd(), stop };
}
