import { type Command, InvalidArgumentError } from 'commander';
import { parseSparkSize } from '../../shared/byte-size.js';
import type * as Library from '../../shared/library/table.js';
import { counted } from '../../shared/message-text.js';
import type { HistoryEntry, TableDetail } from '../../shared/tables/maintenance.js';
import { TABLE_TITLES } from '../../shared/tables/registry.js';
import {
  accessOf,
  commaList,
  type ConfigFlags,
  keyValue,
  repeated,
  wholeNumber,
  withConfigFlags,
  withExamples,
} from '../flags.js';
import { gridLines, report } from '../terminal.js';

type Flags<Own> = ConfigFlags & Library.TableOptions & Own;

function hours(value: string): number {
  if (!/^\d+(\.\d+)?$/.test(value)) throw new InvalidArgumentError('It must be a number of hours.');
  return Number(value);
}

function bytes(value: string): number {
  const size = parseSparkSize(value);
  if (size === undefined) throw new InvalidArgumentError('Write it as bytes, or such as 128mb.');
  return size;
}

function ddlList(ddl: string, earlier?: string): string {
  return earlier === undefined ? ddl : `${earlier}, ${ddl}`;
}

/** A subcommand's action: `work` calls the library, and `lines` words its result. */
function action<Own, Result>(
  work: (library: typeof Library, table: string, options: Flags<Own>) => Promise<Result>,
  lines: (result: Result) => string[] | Promise<string[]>,
) {
  return async (table: string, flags: Flags<Own>): Promise<void> => {
    const result = await work(await import('../../shared/library/table.js'), table, {
      ...flags,
      ...(await accessOf(flags, table)),
    });
    await report(flags, result, () => lines(result));
  };
}

async function detailLines({ columns, properties, ...figures }: TableDetail): Promise<string[]> {
  const facts = [...Object.entries(figures), ...Object.entries(properties)].filter(
    ([, value]) => String(value ?? '') !== '',
  );
  const width = Math.max(...facts.map(([name]) => name.length));
  const described = columns.map(({ name, type, nullable, comment = '' }) => [
    name,
    nullable ? type : `${type} NOT NULL`,
    comment,
  ]);
  return [
    ...facts.map(([name, value]) =>
      `${name.padEnd(width)}  ${[value].flat().join(', ')}`.replace(/\p{Cc}/gu, ' '),
    ),
    '',
    ...(await gridLines(['column', 'type', 'comment'], described)),
  ];
}

function pairs(value: unknown): string {
  return Object.entries(value ?? {})
    .map(([name, each]) => `${name}=${each}`)
    .join(' ');
}

function originCells({ pipeline, node, run = '', sql = '' }: HistoryEntry['lakestep'] = {}): string[] {
  return [pipeline === undefined ? '' : `${pipeline}/${node}`, String(run), String(sql)];
}

export function addTable(program: Command): void {
  const table = program.command('table').description(`look at or maintain a ${TABLE_TITLES} table`);
  const add = (name: string, description: string): Command =>
    withConfigFlags(table.command(name))
      .description(description)
      .argument('<table>', 'a path, a URI or connection:path')
      .option('--allow-external-files', 'follow the log to files outside the table, as for a shallow clone')
      .option('--json', 'print JSON');

  add('detail', 'print its version, size, properties and columns').action(
    action((library, path, options) => library.tableDetail(path, options), detailLines),
  );
  add('history', 'print what each version did, newest first')
    .option('--limit <versions>', 'print only this many', wholeNumber)
    .action(
      action(
        (library, path, options) => library.tableHistory(path, options),
        (entries) =>
          gridLines(
            ['version', 'timestamp', 'operation', 'node', 'run', 'sql', 'parameters', 'metrics'],
            entries.map((each) => [
              String(each.version),
              each.timestamp,
              String(each.operation ?? ''),
              ...originCells(each.lakestep),
              pairs(each.operationParameters),
              pairs(each.operationMetrics),
            ]),
            [true],
          ),
      ),
    );
  add('restore', 'make a new version that has the rows of an earlier one')
    .option('--version <version>', 'the version to go back to', wholeNumber)
    .option('--timestamp <time>', 'or the time, such as 2025-09-30T03:00:00Z')
    .action(
      action(
        (library, path, options) => library.restoreTable(path, options),
        ({ version, filesRestored, filesRemoved }) => [
          `Restored ${counted(filesRestored, 'file')} and removed ${filesRemoved}, as version ${version}.`,
        ],
      ),
    );
  add('vacuum', 'delete the files that no recent version needs')
    .option(
      '--retention-hours <hours>',
      "keep what versions this recent need (default: 168, or the table's own)",
      hours,
    )
    .option('--dry-run', 'only list what would go')
    .option('--force', 'allow a retention below the default')
    .action(
      action(
        (library, path, options) => library.vacuumTable(path, options),
        ({ files, bytes, dryRun }) => [
          ...(dryRun ? files : []),
          `${dryRun ? 'Would delete' : 'Deleted'} ${counted(files.length, 'file')}, ${counted(bytes, 'byte')}.`,
        ],
      ),
    );
  add('optimize', 'merge small files')
    .option(
      '--cluster-by <a,b>',
      'also put rows that are close in these columns in the same files',
      commaList,
    )
    .option('--where <condition>', 'only these partitions')
    .option('--target-size <bytes>', 'the size of file to aim for (default: 256mb)', bytes)
    .action(
      action(
        (library, path, options) => library.optimizeTable(path, options),
        ({ version, filesRemoved, filesAdded }) => [
          filesRemoved === 0
            ? 'There is nothing to merge.'
            : `Rewrote ${counted(filesRemoved, 'file')} as ${filesAdded}, in version ${version}.`,
        ],
      ),
    );
  add('delete', 'delete the rows that satisfy a condition')
    .requiredOption('--where <condition>', 'the rows to delete')
    .action(
      action(
        (library, path, options: Flags<{ where: string }>) =>
          library.deleteRows(path, options.where, options),
        ({ version, rows }) => [
          `Deleted ${rows === undefined ? 'the rows' : counted(rows, 'row')}; the table is at version ${version}.`,
        ],
      ),
    );
  add('alter', 'change, add, drop or rename columns')
    .option('--type <ddl>', 'new types, such as "price DECIMAL(12,2)"; may be repeated', ddlList)
    .option('--add <ddl>', 'new columns, such as "note STRING"; may be repeated', ddlList)
    .option('--drop <name>', 'a column to drop; may be repeated', repeated)
    .option('--rename <old=new>', 'a column to rename; may be repeated', keyValue)
    .action(
      action(
        (library, path, options: Flags<Library.AlterOptions>) => library.alterTable(path, options),
        ({ version, filesRewritten }) => [
          `Rewrote ${counted(filesRewritten, 'file')}; the table is at version ${version}.`,
        ],
      ),
    );
  add('set', 'set or remove table properties')
    .option('-p, --property <key=value>', 'a property to set; may be repeated', keyValue)
    .option('--unset <key>', 'a property to remove; may be repeated', repeated)
    .action(
      action(
        (library, path, options: Flags<{ property?: Record<string, string>; unset?: string[] }>) =>
          library.setTableProperties(
            path,
            { ...Object.fromEntries((options.unset ?? []).map((key) => [key, null])), ...options.property },
            options,
          ),
        ({ version }) => [`The table is at version ${version}.`],
      ),
    );
  withExamples(
    table,
    'table detail lake/sales',
    'table history lake/sales --limit 10',
    'table restore lake/sales --version 3',
    'table vacuum lake/sales --dry-run',
    'table optimize lake/sales --cluster-by store,product',
    `table delete lake/sales --where "date < '2020-01-01'"`,
    'table alter lake/sales --type "price DECIMAL(12,2)" --rename qty=quantity',
    'table set lake/sales -p delta.enableChangeDataFeed=true',
  );
}
