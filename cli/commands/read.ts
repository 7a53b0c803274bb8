import { type Command, Option } from 'commander';
import { type ReadFlags, keyValue, readOptionsOf, withExamples, withReadFlags } from '../flags.js';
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
    .option(
      '-w, --write-option <key=value>',
      'a write option for csv or jsonl output; may be repeated',
      keyValue,
    )
    .action(
      async (
        source: string,
        flags: ReadFlags & { output: OutputFormat; writeOption?: Record<string, string> },
      ) => {
        const { output, limit, writeOption } = flags;
        if (
          writeOption &&
          (output === 'table' ||
            Object.keys(writeOption).some((key) => /^(compression|encoding)$/i.test(key)))
        )
          command.error(
            'error: --write-option needs --output csv or jsonl, and prints plain UTF-8. For "compression" or "encoding", use copy.',
          );
        const options = await readOptionsOf(flags, source);
        const { openSource, runtimeFor } = await import('../../shared/library/source.js');
        const { withSession } = await import('../../shared/pipeline/run/runtime.js');
        const { printRows } = await import('../print-rows.js');
        await withSession(runtimeFor(options), {}, async (session) => {
          const { relation } = await openSource(session, source, options);
          if (relation) await printRows(session, relation, output, limit, writeOption);
        });
      },
    );
  withExamples(
    command,
    'read sales.csv',
    `read lake/sales --where "date >= '2025-09-01'" --output jsonl`,
    'read "logs/*.json" --sql "SELECT level, count(*) AS n FROM input GROUP BY ALL"',
  );
}
