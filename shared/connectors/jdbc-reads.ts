// What validation and bundling need to know of database reads. It loads no driver.
import { type JdbcOptions, isJdbcUrl, jdbcReadOptions, withConnection } from '../databases/options.js';
import type { Options } from '../formats/format.js';
import { type Variables, expandVariables } from '../secrets/variables.js';
import type { PathReference } from '../storage/stores.js';
import type { Connection } from './connections.js';

type Connections = Readonly<Record<string, Connection>>;
type Read = PathReference & { format?: string; options?: Options };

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
