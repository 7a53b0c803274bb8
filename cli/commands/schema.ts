import type { Command } from 'commander';
import { type ReadFlags, readOptionsOf, withExamples, withReadFlags } from '../flags.js';
import { report } from '../terminal.js';

export function addSchema(program: Command): void {
  const command = withReadFlags(program.command('schema'))
    .description("print a source's columns and types")
    .argument('<source>', 'a path, a URI or connection:path')
    .option('--json', 'print JSON')
    .action(async (source: string, flags: ReadFlags) => {
      const { schema } = await import('../../shared/library/read.js');
      const { ddlName } = await import('../../shared/schema/ddl.js');
      const columns = await schema(source, await readOptionsOf(flags, source));
      const ddl = columns.map(
        ({ name, type, nullable }) => `${ddlName(name)} ${type}${nullable ? '' : ' NOT NULL'}`,
      );
      await report(flags, columns, () => [ddl.join(',\n')]);
    });
  withExamples(command, 'schema sales.csv', 'schema s3://shop-lake/sales --json');
}
