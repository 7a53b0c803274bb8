// What validation and bundling need to know of database reads. It loads no driver.
import {
  type JdbcOptions,
  isJdbcUrl,
  jdbcReadOptions,
  usesOdbc,
  withConnection,
} from '../databases/options.js';
import { ODBC, databaseOf } from '../databases/registry.js';
import type { Options } from '../formats/format.js';
import { type Variables, expandVariables } from '../secrets/variables.js';
import type { PathReference } from '../storage/stores.js';
import type { Connection } from './connections.js';

type Connections = Readonly<Record<string, Connection>>;
type Read = PathReference & { format?: string; options?: Options };

/** The drivers that are installed with lakestep. */
const BUILT_IN = ['pg', 'mysql2', 'libsql'];

/** A read's format, which a `jdbc` connection or a `jdbc:` address implies. */
export function impliedFormat(
  { format, connection, path }: Read,
  connections: Connections,
): string | undefined {
  return format ?? (isJdbcUrl(path) || connections[connection ?? '']?.type === 'jdbc' ? 'jdbc' : undefined);
}

/** All the options of a read of a database. Undefined for any other read, or if they do not parse. */
export function jdbcOptionsOf(read: Read, connections: Connections): JdbcOptions | undefined {
  if (impliedFormat(read, connections)?.toLowerCase() !== 'jdbc') return undefined;
  const options = jdbcReadOptions.safeParse(read.options).data;
  const connection = connections[read.connection ?? ''];
  return options && withConnection(options, connection?.type === 'jdbc' ? connection : undefined, read.path);
}

/** As much of a URL as is known without a secret store. Undefined if not even its start is. */
export function knownUrl({ url }: JdbcOptions, variables: Variables): string | undefined {
  if (typeof url !== 'string') return undefined;
  const expanded = expandVariables(url, variables, () => '\0');
  return /^(jdbc:)?\w*\0/i.test(expanded) ? undefined : expanded;
}

/**
 * The driver packages that a plan's reads need. A URL that only a secret store knows needs the one that its
 * connection names as `dialect`, or else those that come with lakestep.
 * A bundler finds `pg` and `mysql2` by their imports; it must copy any other into `node_modules`.
 */
export function driverPackages(
  plan: { connections: Connections; pipelines: readonly { nodes: readonly { read?: Read }[] }[] },
  variables: Variables = {},
): string[] {
  const packages = plan.pipelines
    .flatMap(({ nodes }) => nodes)
    .flatMap(({ read }) => {
      const options = read && jdbcOptionsOf(read, plan.connections);
      if (!options) return [];
      if (usesOdbc(options)) return ODBC.driver;
      return databaseOf(knownUrl(options, variables) ?? `jdbc:${options.dialect}:`)?.driver ?? BUILT_IN;
    });
  return [...new Set(packages)].sort();
}
