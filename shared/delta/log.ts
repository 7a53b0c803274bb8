import { ReadError, messageOf } from '../errors.js';
import { type Location, child, getBytes, uriOf } from '../storage/object-store.js';
import type { Action } from './actions.js';

export function logFile(table: Location, version: number, suffix = 'json'): Location {
  return child(table, '_delta_log', `${String(version).padStart(20, '0')}.${suffix}`);
}

export function corruptLog(table: Location, reason: string, cause?: unknown): ReadError {
  return new ReadError(`The Delta log of ${uriOf(table)} is damaged: ${reason}`, {
    code: 'DELTA_LOG_CORRUPT',
    cause,
  });
}

export async function readCommit(table: Location, version: number): Promise<Action[]> {
  const text = (await getBytes(table.store, logFile(table, version).key)).toString();
  try {
    return text.split('\n').flatMap((line): Action[] => (line.trim() === '' ? [] : [JSON.parse(line)]));
  } catch (cause) {
    throw corruptLog(table, `version ${version} is not JSON (${messageOf(cause)}).`, cause);
  }
}

/** The files that make up one version: a checkpoint, if there is one, and the commits after it. */
export interface LogSegment {
  version: number;
  checkpoint: string[];
  commits: number[];
}

export async function isDeltaTable(table: Location): Promise<boolean> {
  for await (const { key } of table.store.list(`${child(table, '_delta_log').key}/`, { shallow: true })) {
    if (/\/\d{20}\./.test(key)) return true;
  }
  return false;
}

/** Undefined when there is no table. */
export async function findSegment(table: Location, upTo = Infinity): Promise<LogSegment | undefined> {
  const commits = new Set<number>();
  const parts = new Map<string, string[]>();
  let checkpoint = { version: -1, keys: [] as string[] };
  for await (const { key } of table.store.list(`${child(table, '_delta_log').key}/`, { shallow: true })) {
    const [, digits, isCommit, total = '1'] =
      /\/(\d{20})\.(?:(json)|checkpoint\.(?:\d{10}\.(\d{10})\.)?parquet)$/.exec(key) ?? [];
    const version = Number(digits);
    if (digits === undefined || version > upTo) continue;
    if (isCommit) commits.add(version);
    else {
      const keys = [...(parts.get(digits + total) ?? []), key];
      parts.set(digits + total, keys);
      if (keys.length === Number(total)) checkpoint = { version, keys };
    }
  }
  const version = [...commits].reduce((a, b) => Math.max(a, b), checkpoint.version);
  if (version < 0) return undefined;
  const needed = Array.from({ length: version - checkpoint.version }, (_, at) => checkpoint.version + 1 + at);
  const missing = needed.find((each) => !commits.has(each));
  if (missing !== undefined) throw corruptLog(table, `version ${missing} is missing.`);
  return { version, checkpoint: checkpoint.keys, commits: needed };
}
