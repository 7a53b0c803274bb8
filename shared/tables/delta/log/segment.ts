// The files of `_delta_log`: their names, and which of them make up a version.
import { ReadError, messageOf } from '../../../errors.js';
import { groupBy } from '../../../grouping.js';
import {
  type Location,
  type ObjectInfo,
  child,
  getBytes,
  getBytesIfPresent,
  uriOf,
} from '../../../storage/object-store.js';
import { type Action, parseAction } from './actions.js';

const NAME =
  /\/(\d{20})\.(?:(json)|(\d{20})\.compacted\.json|(checkpoint)\.(?:\d{10}\.(\d{10})\.parquet|parquet|[\w-]{36}\.(?:json|parquet))|crc)$/;

export interface LogFile extends ObjectInfo {
  kind: 'commit' | 'compaction' | 'checkpoint' | 'checksum';
  version: number;
  /** The last version that it covers, which only for a compaction is not `version`. */
  last: number;
  /** For one part of a multi-part checkpoint, how many there are. */
  parts?: number;
}

function stem(table: Location, version: number): string {
  return child(table, '_delta_log', String(version).padStart(20, '0')).key;
}

export function logKey(table: Location, version: number, suffix = 'json'): string {
  return `${stem(table, version)}.${suffix}`;
}

export function lastCheckpointKey(table: Location): string {
  return child(table, '_delta_log', '_last_checkpoint').key;
}

export function corruptLog(table: Location, reason: string, cause?: unknown): ReadError {
  return new ReadError(`The Delta log of ${uriOf(table)} is damaged: ${reason}`, {
    code: 'DELTA_LOG_CORRUPT',
    cause,
  });
}

export function noSuchVersion(table: Location, reason: string): ReadError {
  return new ReadError(`${uriOf(table)} ${reason}`, { code: 'VERSION_NOT_FOUND' });
}

/** The log's files from a version on, oldest first. */
export async function* logFiles(table: Location, from = 0): AsyncIterable<LogFile> {
  const options = { shallow: true, startAfter: from > 0 ? stem(table, from) : undefined };
  for await (const object of table.store.list(`${child(table, '_delta_log').key}/`, options)) {
    const [, first, commit, last, checkpoint, parts] = NAME.exec(object.key) ?? [];
    if (first === undefined) continue;
    const kind = commit ? 'commit' : last ? 'compaction' : checkpoint ? 'checkpoint' : 'checksum';
    yield {
      ...object,
      kind,
      version: Number(first),
      last: Number(last ?? first),
      parts: parts ? Number(parts) : undefined,
    };
  }
}

async function listLog(table: Location, from = 0, upTo = Infinity): Promise<LogFile[]> {
  const files: LogFile[] = [];
  for await (const file of logFiles(table, from)) {
    if (file.version > upTo) break;
    if (file.last <= upTo) files.push(file);
  }
  return files;
}

export async function listCommits(table: Location, from = 0, upTo = Infinity): Promise<LogFile[]> {
  return (await listLog(table, from, upTo)).filter((file) => file.kind === 'commit');
}

export async function isDeltaTable(table: Location): Promise<boolean> {
  for await (const { kind } of logFiles(table)) if (kind !== 'checksum') return true;
  return false;
}

export async function readLines(table: Location, key: string): Promise<string[]> {
  const lines = (await getBytes(table.store, key))
    .toString()
    .split('\n')
    .map((line) => line.trim());
  return lines.filter((line) => line !== '');
}

export function parseLine(table: Location, key: string, line: string): Action {
  const name = key.slice(key.lastIndexOf('/') + 1);
  let action: Action;
  try {
    action = parseAction(line);
  } catch (cause) {
    throw corruptLog(table, `${name} is not JSON (${messageOf(cause)}).`, cause);
  }
  const { add, remove, cdc } = action;
  const file = add ?? remove ?? cdc;
  if (file && typeof file.path !== 'string')
    throw corruptLog(table, `${name} names a file without its path.`);
  if (add && !add.partitionValues)
    throw corruptLog(table, `${name} adds a file without its partitionValues.`);
  return action;
}

export async function readCommit(table: Location, version: number): Promise<Action[]> {
  const key = logKey(table, version);
  return (await readLines(table, key)).map((line) => parseLine(table, key, line));
}

/** The checkpoints that have all their parts, oldest first. */
export function completeCheckpoints(files: readonly LogFile[]): LogFile[][] {
  const groups = groupBy(
    files.filter(({ kind }) => kind === 'checkpoint'),
    ({ key, version, parts }) => (parts === undefined ? key : `${version}/${parts}`),
  );
  return [...groups.values()].filter((parts) => parts.length === (parts[0]?.parts ?? 1));
}

/** The files that make up one version: a checkpoint, if there is one, and the commits after it. */
export interface LogSegment {
  version: number;
  checkpoint: LogFile[];
  /** Commits, and compactions in place of those that they cover. */
  commits: LogFile[];
}

/** The log segment that a listing shows. If a commit is missing, it returns that commit's version. */
function segmentOf(files: readonly LogFile[]): LogSegment | number {
  const checkpoint = completeCheckpoints(files).at(-1) ?? [];
  const start = checkpoint[0]?.version ?? -1;
  const widest = new Map<number, LogFile>();
  let version = start;
  for (const file of files) {
    if (file.kind !== 'commit' && file.kind !== 'compaction') continue;
    version = Math.max(version, file.last);
    if (file.last > (widest.get(file.version)?.last ?? -1)) widest.set(file.version, file);
  }
  const commits: LogFile[] = [];
  for (let next = start + 1; next <= version;) {
    const file = widest.get(next);
    if (!file) return next;
    commits.push(file);
    next = file.last + 1;
  }
  return { version, checkpoint, commits };
}

/** `_last_checkpoint` only shortens the listing. It may be missing, stale or cut short. */
async function hintedVersion(table: Location): Promise<number> {
  const text = String(await getBytesIfPresent(table.store, lastCheckpointKey(table)));
  return Number(/"version"\s*:\s*(\d{1,15})\s*[,}]/.exec(text)?.[1] ?? 0);
}

/** Undefined when there is no table. `unreadable` has the keys of checkpoints to pass over. */
export async function findSegment(
  table: Location,
  wanted: number | undefined,
  unreadable: ReadonlySet<string>,
): Promise<LogSegment | undefined> {
  const look = async (from: number, upTo = wanted): Promise<LogSegment | number> =>
    segmentOf((await listLog(table, from, upTo)).filter(({ key }) => !unreadable.has(key)));
  const hint = await hintedVersion(table);
  let found = await look(hint <= (wanted ?? Infinity) ? hint : 0);
  const usable = (): boolean => typeof found !== 'number' && found.version >= 0;
  // A listing that races with writers can miss a commit, so a gap is believed only if a second listing has it too.
  if (!usable() && (hint > 0 || typeof found === 'number')) found = await look(0);
  if (typeof found !== 'number' && found.version === (wanted ?? Math.max(0, found.version))) return found;

  const latest = wanted === undefined ? found : await look(0, Infinity);
  if (typeof latest === 'number') throw corruptLog(table, `version ${latest} is missing.`);
  if (wanted === undefined || latest.version < 0) return undefined;
  throw noSuchVersion(
    table,
    wanted > latest.version
      ? `has no version ${wanted}; its latest is ${latest.version}.`
      : `no longer has version ${wanted}: that part of its log is gone.`,
  );
}
