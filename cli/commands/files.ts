import type { Command } from 'commander';
import type * as Library from '../../shared/library/files.js';
import type { Project } from '../../shared/library/project.js';
import { counted } from '../../shared/message-text.js';
import type { FileStatus } from '../../shared/pipeline/files/list.js';
import { type ConfigFlags, keyValue, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { reportOutcomes } from '../outcomes.js';
import { gridLines, report } from '../terminal.js';

interface FilesFlags extends ConfigFlags {
  param?: Record<string, string>;
  status?: FileStatus;
}

async function open(flags: FilesFlags): Promise<[typeof Library, Project, Library.FilesOptions]> {
  return [await import('../../shared/library/files.js'), await projectOf(flags), { params: flags.param }];
}

export function addFiles(program: Command): void {
  const files = program
    .command('files')
    .description('list, unload or reload the files of an upload pipeline');
  const add = (name: string, description: string): Command =>
    withConfigFlags(files.command(name))
      .description(description)
      .argument('<pipeline>')
      .option('-p, --param <name=value>', 'a parameter; may be repeated', keyValue)
      .option('--json', 'print JSON');
  const KEYS = ['<key...>', "a file's key in the trigger's connection"] as const;

  add('list', 'print each file with its status')
    .option('--status <status>', 'only loaded, pending, failed, superseded or unloaded files')
    .action(async (pipeline: string, flags: FilesFlags) => {
      const [library, project, options] = await open(flags);
      const entries = await library.listFiles(project, pipeline, { ...options, status: flags.status });
      const rows = entries.map(({ key, status, rows, loaded_at, version, error }) =>
        [key, status, rows, loaded_at?.replace(/\.\d+/, ''), version, error].map((cell) =>
          String(cell ?? ''),
        ),
      );
      const header = ['key', 'status', 'rows', 'loaded at', 'version', 'error'];
      await report(flags, entries, () =>
        rows.length > 0
          ? gridLines(header, rows, [false, false, true, false, true], Infinity)
          : ['No files.'],
      );
    });
  add('unload', "take these files' rows out of the tables")
    .argument(...KEYS)
    .action(async (pipeline: string, keys: string[], flags: FilesFlags) => {
      const [library, project, options] = await open(flags);
      const results = await library.unloadFiles(project, pipeline, keys, options);
      await report(flags, results, () =>
        results.length === 0
          ? ['These files are unloaded already.']
          : results.map(
              ({ table, keys, rows, version }) =>
                `Took ${counted(rows, 'row')} of ${counted(keys.length, 'file')} out of ${table}, in version ${version}.`,
            ),
      );
    });
  add('reload', 'load these files again, in place of their earlier rows')
    .argument(...KEYS)
    .action(async (pipeline: string, keys: string[], flags: FilesFlags) => {
      const [library, project, options] = await open(flags);
      await reportOutcomes(flags, await library.reloadFiles(project, pipeline, keys, options));
    });
  add('adopt', 'record by name the files that Spark or an earlier lakestep loaded').action(
    async (pipeline: string, flags: FilesFlags) => {
      const [library, project, options] = await open(flags);
      const results = await library.adoptFiles(project, pipeline, options);
      await report(flags, results, () =>
        results.map(({ table, files }) => `Recorded ${counted(files, 'file')} in ${table}.`),
      );
    },
  );
  withExamples(
    files,
    'files list sales --status failed',
    'files unload sales sales/2025-09-01.csv',
    'files reload sales sales/2025-09-01.csv',
    'files adopt sales -e prod',
  );
}
