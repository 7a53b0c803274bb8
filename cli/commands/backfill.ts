import { type Command, InvalidArgumentError } from 'commander';
import { type PipelinePlan, pipelineNamed } from '../../shared/config/plan.js';
import { ConfigurationError, errorRecord } from '../../shared/errors.js';
import type { Project } from '../../shared/library/project.js';
import { counted } from '../../shared/message-text.js';
import { type ConfigFlags, keyValue, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { report, reportError } from '../terminal.js';

interface BackfillFlags extends ConfigFlags {
  param?: Record<string, string>;
  from?: string;
  to?: string;
  dryRun?: boolean;
}

function date(value: string): string {
  if (/^\d{4}-\d\d-\d\d$/.test(value) && new Date(value).toJSON()?.startsWith(value)) return value;
  throw new InvalidArgumentError('Write it as 2025-09-30.');
}

async function backfillUploads(
  project: Project,
  pipeline: PipelinePlan,
  flags: BackfillFlags,
): Promise<void> {
  const runtime = (await import('../../shared/library/runtimes.js')).runtimeOf(project);
  const { filesToBackfill, notYetLoaded } = await import('../../shared/pipeline/triggers/backfill.js');
  const files = await filesToBackfill(runtime, pipeline, flags.param);
  if (flags.dryRun) {
    const keys = await notYetLoaded(runtime, pipeline, files, flags.param);
    runtime.log.info(`${counted(keys.length, 'file')} to load`, { pipeline: pipeline.name });
    return report(
      flags,
      keys.map((key) => ({ key, status: 'pending' })),
      () => keys,
    );
  }
  const { ingest } = await import('../../shared/pipeline/triggers/ingest.js');
  const outcomes = await ingest(runtime, pipeline, files, { params: flags.param });
  for (const outcome of outcomes) if (outcome.status === 'failed') reportError(outcome.error);
  const count = (status: string): number => outcomes.filter((each) => each.status === status).length;
  return report(
    flags,
    outcomes.map((each) => ({
      key: each.key,
      status: each.status,
      error: 'error' in each ? errorRecord(each.error) : undefined,
    })),
    () => [
      `${counted(count('loaded'), 'file')} loaded, ${count('already-loaded')} already loaded, ${count('failed')} failed`,
    ],
  );
}

/** Stops at the first failure, since a day may build on the one before. Running again skips the days that are done. */
async function backfillSchedule(
  project: Project,
  pipeline: PipelinePlan,
  flags: BackfillFlags,
): Promise<void> {
  const { from, to = from } = flags;
  const { planScheduledRuns } = await import('../../shared/pipeline/triggers/schedule.js');
  const { wasRepeat } = await import('../../shared/pipeline/run/run-record.js');
  const times = planScheduledRuns(pipeline, from, to);
  const results: { scheduledTime: string; status: string }[] = [];
  for (const scheduledTime of times) {
    const record = flags.dryRun
      ? undefined
      : await project.run(pipeline.name, { scheduledTime, params: flags.param }).catch(reportError);
    const status = flags.dryRun
      ? 'due'
      : !record
        ? 'failed'
        : wasRepeat(record)
          ? 'already-loaded'
          : 'loaded';
    results.push({ scheduledTime: scheduledTime.toISOString(), status });
    if (status === 'failed') break;
  }
  return report(flags, results, () =>
    times.length === 0
      ? [`The schedule has not fired from ${from} to ${to}.`]
      : results.map(({ scheduledTime, status }) => `${scheduledTime} ${status}`),
  );
}

export function addBackfill(program: Command): void {
  const command = withConfigFlags(program.command('backfill'))
    .description("load the files under a trigger that are not loaded yet, or run a schedule's past days")
    .argument('<pipeline>')
    .option('--from <date>', "the first day on which the schedule fired, in the schedule's time zone", date)
    .option('--to <date>', 'the last such day (default: the first)', date)
    .option('-p, --param <name=value>', 'a parameter; may be repeated', keyValue)
    .option('--dry-run', 'list the files or times, and run nothing')
    .option('--json', 'print the outcome for each')
    .action(async (name: string, flags: BackfillFlags) => {
      const project = await projectOf(flags);
      const pipeline = pipelineNamed(project.plan, name);
      const { upload, schedule } = pipeline.trigger;
      if (!upload && !schedule)
        throw new ConfigurationError(`Pipeline "${name}" has no trigger. Use lakestep run.`);
      const byDate = !upload || flags.from !== undefined || flags.to !== undefined;
      return (byDate ? backfillSchedule : backfillUploads)(project, pipeline, flags);
    });
  withExamples(command, 'backfill sales -e prod', 'backfill daily_totals --from 2025-09-01 --to 2025-09-30');
}
