import { resolveParams } from '../config/params.js';
import { pipelineNamed } from '../config/plan.js';
import type { TriggerType } from '../config/schema/streaming.js';
import type { RunRecord } from '../pipeline/run/run-record.js';
import { newRun } from '../pipeline/run/run.js';
import type { StreamStatus } from '../streaming/status.js';
import type { Project } from './project.js';
import { runtimeOf } from './runtimes.js';

export type { StreamStatus };

export interface StreamOptions {
  params?: Readonly<Record<string, string>>;
  /** In place of each query's own trigger. */
  trigger?: TriggerType;
}

export interface StopOptions {
  /** How long the batches in hand may take, by default 60. After that they are left to the next run. */
  timeoutSeconds?: number;
}

/** A streaming pipeline that runs in this process. */
export interface RunningStream {
  /** The id of the run. */
  readonly id: string;
  /** Settles when every query has ended: caught up, stopped or failed. */
  readonly done: Promise<RunRecord>;
  status(): Promise<StreamStatus>;
  /** Lets the batches in hand end, and then stops. */
  stop(options?: StopOptions): Promise<RunRecord>;
}

const millisecondsOf = ({ timeoutSeconds = 60 }: StopOptions = {}): number => timeoutSeconds * 1000;

/**
 * Starts a streaming pipeline: its batch nodes first, then all its queries.
 *
 * @example
 * const stream = await startStream(project, 'clicks');
 * await stream.done;
 */
export async function startStream(
  project: Project,
  pipeline: string,
  options: StreamOptions = {},
): Promise<RunningStream> {
  const runtime = runtimeOf(project);
  const plan = pipelineNamed(project.plan, pipeline);
  const { queriesOf, startPipeline } = await import('../streaming/run-pipeline.js');
  queriesOf(plan);
  const run = newRun(plan, { params: options.params });
  const { done, stop } = await startPipeline(runtime, plan, run, { trigger: options.trigger });
  // The failure is in the status and the run record too, so a caller need not be waiting for it.
  done.catch(() => undefined);
  return {
    id: run.id,
    done,
    status: () => streamStatus(project, pipeline, options),
    stop(stopOptions) {
      stop(millisecondsOf(stopOptions));
      return done;
    },
  };
}

/**
 * The offsets, lag, speed and last error of each query, wherever the pipeline runs.
 *
 * @example
 * console.log(await streamStatus(project, 'clicks'));
 */
export async function streamStatus(
  project: Project,
  pipeline: string,
  { params = {} }: Pick<StreamOptions, 'params'> = {},
): Promise<StreamStatus> {
  const plan = pipelineNamed(project.plan, pipeline);
  const { pipelineStatus } = await import('../streaming/status.js');
  const clock = { time: new Date(), timezone: plan.trigger.schedule?.timezone ?? 'UTC' };
  return pipelineStatus(runtimeOf(project), plan, { params: resolveParams(plan.params, params, clock) });
}

/**
 * Stops a pipeline wherever it runs, and returns the ids of the runs that were stopped.
 *
 * @example
 * const stopped = await stopStream(project, 'clicks');
 */
export async function stopStream(
  project: Project,
  pipeline: string,
  options?: StopOptions,
): Promise<string[]> {
  const [{ queriesOf }, { requestStop }] = await Promise.all([
    import('../streaming/run-pipeline.js'),
    import('../streaming/runners.js'),
  ]);
  queriesOf(pipelineNamed(project.plan, pipeline));
  return (await requestStop(runtimeOf(project), pipeline, millisecondsOf(options))).map(({ run }) => run);
}
