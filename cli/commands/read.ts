import { type Command, Option } from 'commander';
import { type ReadFlags, readOptionsOf, withExamples, withReadFlags } from '../flags.js';
import type { OutputFormat } from '../print-rows.js';

export function addRead(program: Command): void {
  const command = withReadFlags(program.command('read'))
    .description('print the rows of a file, folder, glob or table')
    .argument('<source>', 'a path, a URI or connection:path')
    .addOption(
      new Option('--output <format>', 'how to print them')
        .choices(['table', 'jsonl', 'csv'])
        .default('table'),
    )
    .action(async (source: string, flags: ReadFlags & { output: OutputFormat }) => {
      const options = await readOptionsOf(flags, source);
      const { openSource, runtimeFor } = await import('../../shared/library/source.js');
      const { withSession } = await import('../../shared/pipeline/run/runtime.js');
      const { printRows } = await import('../print-rows.js');
      await withSession(runtimeFor(options), {}, async (session) => {
        const { relation } = await openSource(session, source, options);
        if (relation) await printRows(session, relation, flags.output, flags.limit);
      });
    });
  withExamples(
    command,
    'read sales.csv',
    `read lake/sales --where "date >= '2025-09-01'" --output jsonl`,
    'read "logs/*.json" --sql "SELECT level, count(*) AS n FROM input GROUP BY ALL"',
  );
}
