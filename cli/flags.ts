import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError } from 'commander';
import { ConfigurationError } from '../shared/errors.js';
import type { Project } from '../shared/library/project.js';
import type { AccessOptions, ReadOptions } from '../shared/library/source.js';
import { suggestion } from '../shared/message-text.js';
import { logSink } from './terminal.js';

export interface ConfigFlags {
  config?: string;
  env?: string;
  json?: boolean;
}

export interface ReadFlags extends ConfigFlags {
  format?: string;
  option?: Record<string, string>;
  schema?: string;
  schemaHints?: string;
  columns?: string[];
  where?: string;
  sql?: string;
  limit?: number;
}

export function keyValue(pair: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = pair.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Write it as key=value.');
  return { ...earlier, [pair.slice(0, at)]: pair.slice(at + 1) };
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function commaList(value: string): string[] {
  return value.split(',').map((name) => name.trim());
}

export function wholeNumber(value: string): number {
  if (!/^\d{1,15}$/.test(value)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(value);
}

export function instant(value: string): Date {
  const time = new Date(value);
  if (/^\d{4}-\d\d-\d\d(T.+(Z|[+-]\d\d:\d\d))?$/.test(value) && !Number.isNaN(time.getTime())) return time;
  throw new InvalidArgumentError('Write it as 2025-09-30T03:00:00Z.');
}

export function withConfigFlags(command: Command): Command {
  return command
    .option('-c, --config <file>', 'the config (default: ./lakestep.yaml)')
    .option('-e, --env <name>', "one of the config's environments");
}

export function withReadFlags(command: Command): Command {
  return withConfigFlags(command)
    .option('--format <format>', 'the format of the source, if its name or content does not tell')
    .option('-o, --option <key=value>', 'a read option; may be repeated', keyValue)
    .option('--schema <ddl>', 'columns and types, such as "id INT, price DECIMAL(10,2)"')
    .option('--schema-hints <ddl>', 'the types of some columns; the others are inferred')
    .option('--columns <a,b>', 'read only these columns', commaList)
    .option('--where <condition>', 'read only these rows')
    .option('--sql <query>', 'one SELECT, in which the source is "input"')
    .option('--limit <rows>', 'stop after this many rows', wholeNumber);
}

/** Adds examples to a command's help, and to each of its subcommands those that are its own. */
export function withExamples(command: Command, ...examples: string[]): Command {
  for (const each of command.commands) {
    const own = examples.filter((line) => `${line} `.startsWith(`${command.name()} ${each.name()} `));
    if (own.length > 0) withExamples(each, ...own);
  }
  return command.addHelpText(
    'after',
    `\nExamples:\n${examples.map((line) => `  lakestep ${line}`).join('\n')}`,
  );
}

export async function projectOf({ config, env }: ConfigFlags): Promise<Project> {
  const { loadProject } = await import('../shared/library/project.js');
  return loadProject(config, { env, log: logSink });
}

/** The config is loaded only if it was asked for, or if an address names a connection. */
export async function accessOf(flags: ConfigFlags, ...addresses: string[]): Promise<AccessOptions> {
  const { connectionOf } = await import('../shared/storage/address.js');
  const named = addresses.some((address) => connectionOf(address) !== undefined && !existsSync(address));
  return { log: logSink, project: named || flags.config || flags.env ? await projectOf(flags) : undefined };
}

/** A format that is not built in can only be a plugin, so it calls for the config too. */
async function accessForFormats(
  flags: ReadFlags & { to?: string },
  addresses: string[],
): Promise<AccessOptions> {
  const access = await accessOf(flags, ...addresses);
  const { CONNECTORS, isBuiltInFormat } = await import('../shared/connectors/registry.js');
  const custom = [flags.format ?? [], flags.to ?? []].flat().filter((name) => !isBuiltInFormat(name));
  if (custom.length > 0 && existsSync('lakestep.yaml')) access.project ??= await projectOf(flags);
  const known = [...Object.keys(access.project?.plan.plugins ?? {}), ...CONNECTORS.map(({ name }) => name)];
  const unknown = custom.find((name) => !known.includes(name));
  if (unknown === undefined) return access;
  throw new ConfigurationError(`There is no format "${unknown}".${suggestion(unknown, known)}`);
}

export async function readOptionsOf(flags: ReadFlags, ...addresses: string[]): Promise<ReadOptions> {
  const { format, option: options, schema, schemaHints, columns, where, sql, limit } = flags;
  return {
    ...(await accessForFormats(flags, addresses)),
    format,
    options,
    schema,
    schemaHints,
    columns,
    where,
    sql,
    limit,
  };
}
