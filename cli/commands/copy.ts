import { type Command, Option } from 'commander';
import type { CopyOptions } from '../../shared/library/copy.js';
import { counted } from '../../shared/message-text.js';
import { DEFAULT_TABLE_FORMAT, TABLE_TITLES } from '../../shared/tables/registry.js';
import { WRITE_MODES } from '../../shared/writes/modes.js';
import { type ReadFlags, commaList, keyValue, readOptionsOf, withExamples, withReadFlags } from '../flags.js';
import { report } from '../terminal.js';

type CopyFlags = ReadFlags &
  Pick<CopyOptions, 'to' | 'mode' | 'partitionBy' | 'replaceWhere' | 'keys'> & {
    writeOption?: Record<string, string>;
  };

export function addCopy(program: Command): void {
  const command = withReadFlags(program.command('copy'))
    .description(`copy a source into a ${TABLE_TITLES} table, or into files`)
    .argument('<source>', 'a path, a URI or connection:path')
    .argument('<target>', 'likewise')
    .option(
      '--to <format>',
      `the target's format (default: by its extension, else ${DEFAULT_TABLE_FORMAT.name})`,
    )
    .addOption(
      new Option('--mode <mode>', 'what to do if the target exists (default: append)').choices(WRITE_MODES),
    )
    .option('--partition-by <a,b>', 'partition columns', commaList)
    .option('--replace-where <condition>', 'with --mode overwrite, replace only these rows')
    .option('--keys <a,b>', 'with --mode upsert, the columns that identify a row', commaList)
    .option('-w, --write-option <key=value>', 'a write option; may be repeated', keyValue)
    .option('--json', 'print JSON')
    .action(async (source: string, target: string, flags: CopyFlags) => {
      const { copy } = await import('../../shared/library/copy.js');
      const { to, mode, partitionBy, replaceWhere, keys, writeOption: writeOptions } = flags;
      const read = await readOptionsOf(flags, source, target);
      const result = await copy(source, target, {
        ...read,
        to,
        mode,
        partitionBy,
        replaceWhere,
        keys,
        writeOptions,
      });
      const { rows = 0, version } = result.metrics;
      const wrote = `Wrote ${counted(rows, 'row')} to ${result.target}${version === undefined ? '' : `, version ${version}`}.`;
      await report(flags, result, () => [result.skipped ? `Left ${result.target} as it is.` : wrote]);
    });
  withExamples(
    command,
    'copy sales.csv lake/sales --partition-by date',
    'copy lake/sales sales.parquet --mode overwrite',
  );
}
