import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { ConfigurationError } from '../../shared/errors.js';
import { withExamples } from '../flags.js';
import { TARGETS, type Target, nextCommands, projectFiles } from '../init/templates.js';
import { report } from '../terminal.js';

/** A name that is also fit for buckets and stacks. */
function projectName(folder: string): string {
  const words = basename(resolve(folder))
    .toLowerCase()
    .replace(/^[^a-z]+/, '')
    .slice(0, 40)
    .match(/[a-z0-9]+/g);
  const name = words?.join('-') ?? '';
  // YAML would read these three as values.
  return ['', 'true', 'false', 'null'].includes(name) ? 'pipelines' : name;
}

export function addInit(program: Command): void {
  const command = program
    .command('init')
    .description('write a small working project')
    .argument('[folder]', 'where', '.')
    .addOption(
      new Option('--cloud <cloud>', 'also a prod environment for this cloud')
        .choices(TARGETS)
        .default('local'),
    )
    .option('--json', 'print JSON')
    .action(async (folder: string, flags: { cloud: Target; json?: boolean }) => {
      const files = Object.entries(projectFiles(projectName(folder), flags.cloud)).map(([name, text]) => ({
        name,
        text,
        path: join(folder, name),
      }));
      const taken = files.find(({ name, path }) => name !== '.gitignore' && existsSync(path));
      if (taken)
        throw new ConfigurationError(
          `${taken.path} already exists, so nothing was written. Name an empty folder.`,
        );
      const written = files.filter(({ path }) => !existsSync(path));
      for (const { path, text } of written) {
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(path, text, { flag: 'wx' });
      }
      const paths = written.map(({ path }) => path);
      const next = nextCommands(flags.cloud);
      await report(flags, { files: paths, next }, () => [
        `Wrote ${paths.join(', ')}.`,
        '',
        `Next${folder === '.' ? '' : `, in ${folder}`}:`,
        ...next.map((line) => `  ${line}`),
      ]);
    });
  withExamples(command, 'init', 'init shop --cloud aws');
}
