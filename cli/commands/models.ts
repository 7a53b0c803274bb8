import type { Command } from 'commander';
import type { ModelOptions } from '../../shared/library/models.js';
import { counted } from '../../shared/message-text.js';
import { accessOf, type ConfigFlags, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { gridLines, report } from '../terminal.js';

interface ModelFlags extends ConfigFlags {
  registry?: string;
}

async function optionsOf({ registry, ...flags }: ModelFlags): Promise<ModelOptions> {
  return registry === undefined
    ? { project: await projectOf(flags) }
    : { ...(await accessOf(flags, registry)), registry };
}

export function addModels(program: Command): void {
  const models = program.command('models').description('list and fetch the versions in the model registry');
  const subcommand = (name: string): Command =>
    withConfigFlags(models.command(name))
      .option('--registry <address>', "in place of the config's model_registry_path")
      .option('--json', 'print JSON');

  subcommand('list')
    .description('list versions, oldest first')
    .argument('[name]', 'only this model')
    .action(async (name: string | undefined, flags: ModelFlags) => {
      const { listModels } = await import('../../shared/library/models.js');
      const versions = await listModels({ ...(await optionsOf(flags)), name });
      const rows = versions.map((each) => [
        each.name,
        each.version,
        each.type ?? '',
        each.createdAt,
        JSON.stringify(each.metrics),
      ]);
      await report(flags, versions, () =>
        gridLines(['model', 'version', 'type', 'created', 'metrics'], rows),
      );
    });
  subcommand('fetch')
    .description("download a version's files, and check their checksums")
    .argument('<name>', 'a model, or model@version; by default its latest version')
    .argument('<folder>')
    .action(async (reference: string, folder: string, flags: ModelFlags) => {
      const { fetchModel } = await import('../../shared/library/models.js');
      const [name = '', version] = reference.split('@');
      const entry = await fetchModel(name, folder, { ...(await optionsOf(flags)), version });
      await report(flags, entry, () => [
        `Fetched ${counted(entry.files.length, 'file')} of ${name} ${entry.version} into ${folder}.`,
      ]);
    });
  withExamples(models, 'models list', 'models fetch churn@3 ./model');
}
