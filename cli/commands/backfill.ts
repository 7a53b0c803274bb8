import { type Command, InvalidArgumentError } from 'commander';
import { pipelineNamed, type PipelinePlan } from '../../shared/config/plan.js';
import { ConfigurationError } from '../../shared/errors.js';
import type { Project } from '../../shared/library/project.js';
import { counted } from '../../shared/message-text.js';
import { type ConfigFlags, keyValue, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { reportOutcomes } from '../outcomes.js';
import { report, reportError } from '../terminal.js';

interface BackfillFlags extends ConfigFlags {
  param?: Record<string, string>;
  from?: string;
  to?: string;
  dryRun?: boolean;
  reload?: boolean;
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
  const { param: params, reload = false } = flags;
  const warnOfUnloaded = (keys: readonly string[]): void => {
    if (keys.length === 0) return;
    const some = `${keys.slice(0, 5).join(', ')}${keys.length > 5 ? ` and ${keys.length - 5} more` : ''}`;
    runtime.log.warn(
      `Left out ${some}: unloaded or restored away. ${reload ? 'To load one, upload it again, which makes it the newest file, and add --reload.' : 'Add --reload to load such files.'}`,
      { pipeline: pipeline.name },
    );
  };
  if (!flags.dryRun) {
    const outcomes = await (
      await import('../../shared/library/files.js')
    ).backfillFiles(project, pipeline.name, { params, reload });
    warnOfUnloaded(outcomes.filter(({ status }) => status === 'unloaded').map(({ key }) => key));
    return reportOutcomes(flags, outcomes);
  }
  const { planBackfill } = await import('../../shared/pipeline/files/backfill.js');
  const { due: keys, unloaded } = await planBackfill({ runtime, pipeline, params }, reload);
  warnOfUnloaded(unloaded);
  runtime.log.info(`${counted(keys.length, 'file')} to load`, { pipeline: pipeline.name });
  return report(
    flags,
    keys.map((key) => ({ key, status: 'pending' })),
    () => keys,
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
  const { whySkipped } = await import('../../shared/pipeline/run/run-record.js');
  const times = planScheduledRuns(pipeline, from, to);
  const results: { scheduledTime: string; status: string }[] = [];
  for (const scheduledTime of times) {
    const record = flags.dryRun
      ? undefined
      : await project
          .run(pipeline.name, { scheduledTime, params: flags.param, reload: flags.reload })
          .catch(reportError);
    const skipped = record ? whySkipped(record) : undefined;
    const isUnloaded = record?.nodes.some(({ write }) => write?.reason === 'unloaded');
    const outcome = isUnloaded ? 'unloaded' : skipped ? 'already-loaded' : 'loaded';
    const status = flags.dryRun ? 'due' : record ? outcome : 'failed';
    results.push({ scheduledTime: scheduledTime.toISOString(), status });
    if (status === 'failed') break;
  }
  return report(flags, results, () =>
    times.length === 0
      ? [`The schedule has not fired from ${from} to ${to}.`]
      : results.map(
          ({ scheduledTime, status }) =>
            `${scheduledTime} ${status}${status === 'unloaded' ? ' (restored away; --reload runs it again)' : ''}`,
        ),
  );
}

export function addBackfill(program: Command): void {
  const command = withConfigFlags(program.command('backfill'))
    .description("load the files under a trigger that are not loaded yet, or run a schedule's past days")
    .argument('<pipeline>')
    .option('--from <date>', "the first day on which the schedule fired, in the schedule's time zone", date)
    .option('--to <date>', 'the last such day (default: the first)', date)
    .option('-p, --param <name=value>', 'a parameter; may be repeated', keyValue)
    .option('--reload', 'also load the files or times that were unloaded or restored away')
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
