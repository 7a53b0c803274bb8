import type { Command } from 'commander';
import { pipelineNamed } from '../../shared/config/plan.js';
import { timed } from '../../shared/message-text.js';
import { type ConfigFlags, projectOf, wholeNumber, withConfigFlags, withExamples } from '../flags.js';
import { gridLines, report } from '../terminal.js';

export function addRuns(program: Command): void {
  const command = withConfigFlags(program.command('runs'))
    .description('list past runs, local or deployed, newest first')
    .argument('[pipeline]', 'only this pipeline')
    .option('--limit <runs>', 'how many (default: 20)', wholeNumber)
    .option('--json', 'print the whole records')
    .action(async (name: string | undefined, flags: ConfigFlags & { limit?: number }) => {
      const { runtimeOf } = await import('../../shared/library/runtimes.js');
      const { causeOf, durationOf, listRuns, rowsWritten } =
        await import('../../shared/pipeline/run/run-history.js');
      const project = await projectOf(flags);
      const runs = await listRuns(runtimeOf(project), {
        pipeline: name && pipelineNamed(project.plan, name).name,
        limit: flags.limit,
      });
      const rows = runs.map((run) => [
        run.id,
        run.pipeline,
        run.status,
        timed(durationOf(run)),
        String(rowsWritten(run)),
        causeOf(run),
        run.error?.message ?? '',
      ]);
      const header = ['run', 'pipeline', 'status', 'time', 'rows', 'started by', 'error'];
      await report(flags, runs, () =>
        runs.length > 0 ? gridLines(header, rows, [false, false, false, true, true]) : ['No runs yet.'],
      );
    });
  withExamples(command, 'runs', 'runs sales -e prod --limit 100');
}
