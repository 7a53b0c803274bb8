// Addresses as users type them: a path, a URI, or `connection:path`.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ConfigurationError } from '../errors.js';
import { suggestion } from '../message-text.js';
import { type PathReference, isUri } from './stores.js';

function isLocalOrNamed(address: string): boolean {
  return !isUri(address) && !/^jdbc:/i.test(address);
}

/** The `connection` of `connection:path`. One letter before a colon and a slash is a Windows drive. */
export function connectionOf(address: string): string | undefined {
  return isLocalOrNamed(address) ? /^(?![A-Za-z]:[\\/])([A-Za-z_][\w-]*):/.exec(address)?.[1] : undefined;
}

/**
 * A plain path starts from the working folder. In a config it starts from `root`, and stays relative so that
 * the project can move.
 */
export function parseAddress(
  address: string,
  { connections }: { connections: object },
  root?: string,
): PathReference {
  const connection = connectionOf(address);
  if (connection !== undefined && Object.hasOwn(connections, connection))
    return { connection, path: address.slice(connection.length + 1) };
  // A write to a mistyped connection would otherwise succeed, in a local folder of that name.
  if (connection !== undefined && !existsSync(resolve(root ?? '', address.split('/')[0] ?? '')))
    throw new ConfigurationError(
      `There is no connection "${connection}".${suggestion(connection, Object.keys(connections))} For a local path, write ./${address}.`,
    );
  return { path: root === undefined && isLocalOrNamed(address) ? resolve(address) : address };
}
