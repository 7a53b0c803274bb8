import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import { ReadError, WriteError, messageOf } from '../../shared/errors.js';
import { type ConfigFlags, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { report } from '../terminal.js';

export function addReport(program: Command): void {
  const command = withConfigFlags(program.command('report'))
    .description('write one run as a self-contained HTML page')
    .argument(
      '[pipeline or run]',
      "a pipeline's latest run, or a run's id or the end of it (default: the latest run)",
    )
    .option('--out <file>', 'where to write it', 'lakestep-report.html')
    .option('--json', 'print JSON')
    .action(async (subject: string | undefined, flags: ConfigFlags & { out: string }) => {
      const { runtimeOf } = await import('../../shared/library/runtimes.js');
      const { listRuns } = await import('../../shared/pipeline/run/run-history.js');
      const { reportPage } = await import('../report/page.js');
      const runtime = runtimeOf(await projectOf(flags));
      const isPipeline = runtime.plan.pipelines.some(({ name }) => name === subject);
      const [run] = await listRuns(runtime, { [isPipeline ? 'pipeline' : 'from']: subject, limit: 1 });
      if (!run) throw new ReadError('There is no run to report on yet.', { code: 'SOURCE_NOT_FOUND' });
      const [, ...earlier] = await listRuns(runtime, { pipeline: run.pipeline, from: run.id, limit: 11 });
      await writeFile(flags.out, reportPage(run, earlier)).catch((cause: unknown) => {
        throw new WriteError(`Cannot write ${flags.out}: ${messageOf(cause)}`, { cause });
      });
      await report(flags, { file: flags.out, run: run.id }, () => [
        `Wrote ${flags.out}, on run ${run.id} of ${run.pipeline}.`,
      ]);
    });
  withExamples(command, 'report', 'report sales -e prod --out sales.html');
}
