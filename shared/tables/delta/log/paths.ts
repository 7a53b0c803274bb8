import { realpathSync } from 'node:fs';
import { posix } from 'node:path';
import { UnsupportedFormatError } from '../../../errors.js';
import { type Location, folderPrefix, joinKey, uriOf } from '../../../storage/object-store.js';
import type { RemoveFile } from './actions.js';

/** A table's folder. */
export interface TableFolder extends Location {
  /** Whether its log may name files elsewhere in the same store, as a shallow clone's does. */
  allowExternalFiles?: boolean;
}

/** Paths in the log are URIs. A stray `%`, which careless writers leave, stands for itself. */
export function decodePath(path: string): string {
  return path.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

export function encodePath(key: string): string {
  return encodeURIComponent(key).replaceAll('%2F', '/').replaceAll('%3D', '=');
}

/** What identifies a logical file: its path and its deletion vector. */
export function fileId({
  path,
  deletionVector: vector,
}: Pick<RemoveFile, 'path' | 'deletionVector'>): string {
  return JSON.stringify([decodePath(path), vector?.pathOrInlineDv, vector?.offset]);
}

/** One spelling for the schemes that Hadoop has several of. */
function canonical(uri: string): string {
  return uri
    .replace(/^file:\/+/i, '/')
    .replace(/^s3[an]:/i, 's3:')
    .replace(/^(abfs|wasbs?):/i, 'abfss:')
    .replace(/^(abfss:\/\/[^/.]+)\.blob\./, '$1.dfs.');
}

function below(uri: string, folder: string): string | undefined {
  const prefix = canonical(folder).replace(/\/*$/, '/');
  return uri.startsWith(prefix) ? uri.slice(prefix.length) : undefined;
}

/** The key of a path in the log. Undefined if it lies in no part of the table's store. */
export function keyInStore(table: Location, path: string): string | undefined {
  const decoded = decodePath(path);
  let key: string | undefined = joinKey(table.key, decoded);
  if (/^(\/|[a-z][a-z0-9+.-]*:\/)/i.test(path)) {
    const uri = canonical(decoded);
    const local = table.store.localPath?.(table.key);
    const own = below(uri, uriOf(table)) ?? (local && below(uri, realpathSync(local)));
    key = own ? joinKey(table.key, own) : below(uri, table.store.uri(''));
  }
  if (key !== undefined && /(^|\/)\.\.?(\/|$)/.test(key)) key = posix.normalize(key);
  return key?.startsWith('../') ? undefined : key;
}

/**
 * The key of a file that the log names. The log is untrusted data, so a file outside the table is refused by default.
 */
export function keyOfFile(table: TableFolder, path: string): string {
  const key = keyInStore(table, path);
  if (key !== undefined && (table.allowExternalFiles || key.startsWith(folderPrefix(table.key)))) return key;
  const advice =
    key === undefined
      ? 'It is not in the same bucket or connection, so it cannot be read.'
      : 'If the table is a shallow clone that you trust, set the option "allowExternalFiles".';
  throw new UnsupportedFormatError(`${uriOf(table)} refers to a file outside itself: ${path}. ${advice}`, {
    code: 'DELTA_EXTERNAL_FILE',
  });
}

/** The folder in a table that holds lakestep's own files. */
export const LEDGER_FOLDER = '_lakestep';
