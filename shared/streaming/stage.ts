// A query as one stage of a run, for schedules on any cloud and for `lakestep run`.
import type { Plan } from '../config/plan.js';
import type { Runtime } from '../pipeline/run/runtime.js';

/** Less than any plan of Azure or Google allows a function that lakestep packages. */
const SAFE_SECONDS = 540;

/** For a function that has just been called, on a platform that does not say how long it has. */
export function safeDeadline({ pipelines }: Plan): number {
  const asked = pipelines.flatMap(({ nodes }) =>
    nodes.flatMap(({ resources }) => resources?.timeout_seconds ?? []),
  );
  return Date.now() + Math.min(SAFE_SECONDS, ...asked) * 1000;
}

/**
 * The runtime, able to run a stage that is a streaming query: it reads what the stream holds now and ends.
 * It stops before `deadline`, in milliseconds since the epoch, and leaves the rest to the next run.
 */
export function withStreams(runtime: Runtime, deadline?: number): Runtime {
  const streaming: Runtime = {
    ...runtime,
    async drainQuery(pipeline, run, query) {
      const [{ runStreamQuery }, { reportsOf, triggerOf }] = await Promise.all([
        import('./query-loop.js'),
        import('./run-pipeline.js'),
      ]);
      const trigger = triggerOf(query, query.trigger.type === 'once' ? 'once' : 'available_now');
      return reportsOf(
        pipeline,
        query,
        await runStreamQuery({ runtime: streaming, pipeline, run }, query, { trigger, deadline }),
      );
    },
  };
  return runtime.plan.pipelines.some((pipeline) => pipeline.queries) ? streaming : runtime;
}
