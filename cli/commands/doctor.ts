import type { Command } from 'commander';
import type { Finding } from '../../infra/doctor/check.js';
import { counted } from '../../shared/message-text.js';
import { type ConfigFlags, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { report } from '../terminal.js';

function describe({ check, status, detail, fix }: Finding): string[] {
  const line = `  ${(status === 'failed' ? 'FAILED' : status).padEnd(8)}${check}: ${detail}`;
  return fix === undefined ? [line] : [line, `  ${'run'.padEnd(8)}${fix}`];
}

export function addDoctor(program: Command): void {
  const command = withConfigFlags(program.command('doctor'))
    .description('try every connection, and print the commands that grant what is missing')
    .option('--json', 'print JSON')
    .action(async (flags: ConfigFlags) => {
      const project = await projectOf(flags);
      const { runtimeOf } = await import('../../shared/library/runtimes.js');
      const { doctor } = await import('../../infra/doctor/doctor.js');
      const examined = await doctor(runtimeOf(project));
      const failed = examined.flatMap(({ findings }) => findings).filter(({ status }) => status === 'failed');
      await report(flags, { ok: failed.length === 0, examined }, () => [
        ...examined.flatMap(({ name, type, findings }) => [
          `${name} (${type})`,
          ...findings.flatMap(describe),
        ]),
        failed.length === 0 ? 'No check failed.' : `${counted(failed.length, 'check')} failed.`,
      ]);
      if (failed.length > 0) process.exitCode = 1;
    });
  withExamples(command, 'doctor', 'doctor -e prod --json');
}
