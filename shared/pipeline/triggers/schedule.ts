// Plans the past runs of a schedule. It runs nothing.
import type { PipelinePlan } from '../../config/plan.js';
import { scheduleTimes } from '../../config/schedule-times.js';
import { ConfigurationError } from '../../errors.js';

/** The times, up to now, at which a pipeline's schedule fired from day `from` to day `to`. The days are in its own zone. */
export function planScheduledRuns(
  { name, trigger }: PipelinePlan,
  from: string | undefined,
  to = from,
): Date[] {
  if (!trigger.schedule)
    throw new ConfigurationError(
      `Pipeline "${name}" has no schedule, so --from and --to mean nothing for it.`,
    );
  if (from === undefined || to === undefined)
    throw new ConfigurationError('Say which days to run, with --from and --to.');
  if (to < from) throw new ConfigurationError(`--to ${to} is before --from ${from}.`);
  // A future time is left out. If it ran now, the real run would count as a repeat and write nothing.
  return scheduleTimes(trigger.schedule, from, to).filter((time) => time.getTime() <= Date.now());
}
