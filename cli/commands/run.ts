import { readFile } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { ConfigurationError, errorRecord, messageOf } from '../../shared/errors.js';
import type { PipelineOptions, Project } from '../../shared/library/project.js';
import type { UploadOutcome } from '../../shared/pipeline/triggers/ingest.js';
import {
  type ConfigFlags,
  instant,
  keyValue,
  projectOf,
  repeated,
  withConfigFlags,
  withExamples,
} from '../flags.js';
import { report, reportError } from '../terminal.js';

interface RunFlags extends ConfigFlags {
  param?: Record<string, string>;
  upload?: string[];
  event?: string;
  scheduledTime?: Date;
  isolate?: boolean;
}

async function ingestEvent(
  project: Project,
  name: string,
  file: string,
  options: PipelineOptions,
): Promise<UploadOutcome[]> {
  const body = await readFile(file, 'utf8').catch((cause: unknown) => {
    throw new ConfigurationError(`Cannot read the event: ${messageOf(cause)}`, { cause });
  });
  const { ingestEventText } = await import('../../functions/local/event-file.js');
  return ingestEventText(project, name, body, options);
}

export function addRun(program: Command): void {
  const command = withConfigFlags(program.command('run'))
    .description('run a pipeline on this machine')
    .argument('<pipeline>')
    .option('-p, --param <name=value>', 'a parameter; may be repeated', keyValue)
    .option('--upload <file>', 'act as the upload event for this file; may be repeated', repeated)
    .option('--event <file>', "a cloud's upload event, as JSON")
    .addOption(
      new Option('--scheduled-time <time>', 'run as the schedule would at this time')
        .argParser(instant)
        .conflicts(['upload', 'event']),
    )
    .option('--isolate', 'one stateless call a node, as in the cloud')
    .option('--json', 'print the run records')
    .action(async (name: string, flags: RunFlags) => {
      const project = await projectOf(flags);
      const options = { params: flags.param, isolate: flags.isolate };
      if (!flags.upload && flags.event === undefined) {
        return report(
          flags,
          await project.run(name, { ...options, scheduledTime: flags.scheduledTime }),
          () => [],
        );
      }
      const outcomes = [
        ...(flags.upload ? await project.ingest(name, flags.upload, options) : []),
        ...(flags.event === undefined ? [] : await ingestEvent(project, name, flags.event, options)),
      ];
      for (const outcome of outcomes) if (outcome.status === 'failed') reportError(outcome.error);
      const plain = outcomes.map((each) =>
        each.status === 'failed' ? { ...each, error: errorRecord(each.error) } : each,
      );
      return report(flags, plain, () => []);
    });
  withExamples(
    command,
    'run sales --upload data/landing/sales/2025-09-01.csv',
    'run daily_totals -p start_date=2025-09-01 -e prod',
  );
}
