import type { Command } from 'commander';
import { counted } from '../../shared/message-text.js';
import { type ConfigFlags, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { print, report } from '../terminal.js';

export function addValidate(program: Command): void {
  const command = withConfigFlags(program.command('validate'))
    .description('check the config, with no network call')
    .option('--json', 'print JSON')
    .option('--json-schema', 'print the JSON Schema of the config, for editors')
    .action(async (flags: ConfigFlags & { jsonSchema?: boolean }) => {
      if (flags.jsonSchema) {
        const { configJsonSchema } = await import('../../shared/config/schema/json-schema.js');
        return print(`${JSON.stringify(configJsonSchema())}\n`);
      }
      const { plan, warnings } = await projectOf(flags);
      const pipelines = plan.pipelines.map(({ name }) => name);
      await report(flags, { valid: true, project: plan.project, pipelines, warnings }, () => [
        `The config of ${plan.project} is valid: ${counted(pipelines.length, 'pipeline')}.`,
      ]);
    });
  withExamples(command, 'validate', 'validate -e prod');
}
