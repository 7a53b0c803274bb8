// A RESTORE by Spark or delta-rs takes rows away and leaves every txn as it is, so the ledger would claim rows that are
// gone. Such a restore shows only in `commitInfo`. So we read the commits since our last one, work out how they change the
// ledger, and add that to our next commit. A restore whose commit has been cleaned from the log cannot be seen.
import { Engine } from '../../../engine/engine.js';
import { codeOf, ReadError } from '../../../errors.js';
import { isMapping } from '../../../options.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../../storage/object-store.js';
import { CURSOR_PREFIX, OVERWRITTEN } from '../../../writes/ledger.js';
import { COUNTER_PREFIX, isBatchLoad, lostBatchId, parseCounterId, UNDONE } from '../../../writes/load-id.js';
import { entryCount, HEAD_PREFIX } from '../../../writes/records/head.js';
import type { Restore } from '../../../writes/records/record.js';
import type { Action, Txn } from './actions.js';
import { isLoadCounter, OWN_PREFIX, type OwnTxns, readOwnTxns } from './own-txns.js';
import { fileId, type TableFolder } from './paths.js';
import { readCommit } from './segment.js';
import { readTxns, requireSnapshot, type Snapshot } from './snapshot.js';
import { absentState, STATE_PREFIX, stateTxns } from './state.js';

/** What brings a ledger in line with the table's rows. */
export interface Rewind {
  restores: Restore[];
  txns: Map<string, Txn>;
}

interface Commit {
  version: number;
  actions: readonly Action[];
}

const infoOf = (actions: readonly Action[]): Record<string, unknown> =>
  actions.find(({ commitInfo }) => commitInfo)?.commitInfo ?? {};

function parametersOf(actions: readonly Action[]): Record<string, unknown> {
  const { operationParameters } = infoOf(actions);
  return isMapping(operationParameters) ? operationParameters : {};
}

export function isRestore(actions: readonly Action[]): boolean {
  return infoOf(actions).operation === 'RESTORE';
}

/** Spark does not say whether an overwrite was dynamic, so on a partitioned table only `REPLACE` is certain. */
function replacesAll({ actions }: Commit, { metadata }: Snapshot): boolean {
  const { mode, predicate } = parametersOf(actions);
  if (/REPLACE TABLE|TRUNCATE/.test(String(infoOf(actions).operation))) return true;
  return mode === 'Overwrite' && (predicate ?? '[]') === '[]' && metadata.partitionColumns.length === 0;
}

/** Commits from a version backwards, until the log has no more. Most walks are short, so the reads start small. */
async function* commitsBack(table: TableFolder, from: number): AsyncIterable<Commit> {
  const read = (version: number): Promise<Commit | undefined> =>
    readCommit(table, version).then(
      (actions) => ({ version, actions }),
      (error: unknown) => {
        if (codeOf(error) !== 'OBJECT_NOT_FOUND') throw error;
        return undefined;
      },
    );
  for (
    let [next, size] = [from, 1];
    next >= 0;
    [next, size] = [next - size, Math.min(2 * size, STORAGE_CONCURRENCY)]
  ) {
    for (const commit of await Promise.all(
      Array.from({ length: Math.min(size, next + 1) }, (_, at) => read(next - at)),
    )) {
      if (!commit) return;
      yield commit;
    }
  }
}

/** A restore by time names no version. It is then the newest version that had the same files. */
async function restoredVersion(table: TableFolder, restore: Commit): Promise<number> {
  const named = String(parametersOf(restore.actions).version);
  if (/^\d+$/.test(named)) return Number(named);
  const difference = new Map<string, number>();
  function undo({ actions }: Commit): boolean {
    for (const { add, remove } of actions) {
      const file = add ?? remove;
      if (!file) continue;
      const count = (difference.get(fileId(file)) ?? 0) + (add ? 1 : -1);
      if (count === 0) difference.delete(fileId(file));
      else difference.set(fileId(file), count);
    }
    return difference.size === 0;
  }
  if (undo(restore)) return restore.version - 1;
  for await (const commit of commitsBack(table, restore.version - 1))
    if (commit.version > 0 && undo(commit)) return commit.version - 1;
  throw unknownRestore(table, restore.version);
}

function unknownRestore(table: TableFolder, version: number, cause?: unknown): ReadError {
  return new ReadError(
    `Another engine restored ${uriOf(table)} in version ${version}, and the log no longer shows to which version. So it is not known which loads are in the table. Go back to version ${version - 1} with "lakestep table restore", and remove rows with "lakestep table delete" or "lakestep files unload". If that version is gone too, copy the rows to a new table with "lakestep copy", and remove the loaded files from the trigger's folder.`,
    { code: 'RESTORE_UNKNOWN', cause },
  );
}

/** The number that says that a txn's work is not in the table. */
function absentNumber(appId: string): number | undefined {
  if (appId.startsWith(STATE_PREFIX)) return absentState(appId);
  return isLoadCounter(appId) ? UNDONE : -1;
}

/** What gives the ledger of `from` the counters and the state that it had at `to`. The head stays: records are never removed. */
export async function rewindTo(engine: Engine, from: Snapshot, to: Snapshot): Promise<Rewind> {
  const earlier = await unrecordedRewind(engine, to, await readOwnTxns(engine, to));
  const then = new Map([...(await readTxns(engine, to, [], OWN_PREFIX)), ...earlier.txns]);
  const now = await readTxns(engine, from, [], OWN_PREFIX);
  const txns = new Map<string, Txn>();
  for (const [appId, txn] of new Map([...now, ...then])) {
    const version = then.get(appId)?.version ?? absentNumber(appId);
    const present = now.get(appId)?.version;
    if (appId.startsWith(HEAD_PREFIX) || version === undefined || version === present) continue;
    txns.set(appId, { ...txn, version });
    if (!appId.startsWith(COUNTER_PREFIX) || !isBatchLoad({ id: appId }) || (present ?? -1) < version)
      continue;
    const lost = lostBatchId(parseCounterId(appId).identity);
    const highest = Math.max(present ?? -1, (txns.get(lost) ?? now.get(lost))?.version ?? -1);
    txns.set(lost, { appId: lost, version: highest });
  }
  return { restores: earlier.restores, txns };
}

/** What other engines have done since our last commit that the ledger must still record. */
export async function unrecordedRewind(engine: Engine, snapshot: Snapshot, own: OwnTxns): Promise<Rewind> {
  const { table } = snapshot;
  const rewind: Rewind = { restores: [], txns: new Map() };
  // An earlier lakestep records no restore, but where it alone has written, its later loads have built on the result.
  const isOurs = (actions: readonly Action[]): boolean =>
    infoOf(actions).lakestep !== undefined ||
    (entryCount(own.numbers) === 0 &&
      infoOf(actions).engineInfo === 'lakestep' &&
      !isRestore(actions) &&
      actions.some(({ txn }) => txn?.appId.startsWith(OWN_PREFIX)));
  if (own.numbers.size + own.groups.length === 0 || isOurs(snapshot.recent.at(-1)?.actions ?? []))
    return rewind;

  const setLater = new Set<string>();
  let overwrite: number | undefined;
  for await (const commit of commitsBack(table, snapshot.version)) {
    if (isOurs(commit.actions)) break;
    if (isRestore(commit.actions)) {
      const [at, to] = [commit.version, await restoredVersion(table, commit)];
      const open = (version: number): Promise<Snapshot> =>
        requireSnapshot(engine, table, version).catch((cause: unknown) => {
          throw codeOf(cause) === 'VERSION_NOT_FOUND' ? unknownRestore(table, at, cause) : cause;
        });
      const { restores, txns } = await rewindTo(engine, await open(at), await open(to));
      rewind.restores = [...restores, { at, to }];
      rewind.txns = new Map([...txns].filter(([appId]) => !setLater.has(appId)));
      break;
    }
    if (replacesAll(commit, snapshot)) overwrite ??= commit.version;
    for (const { txn } of commit.actions) if (txn) setLater.add(txn.appId);
  }
  const hasCursor = [...own.numbers.keys()].some((appId) => appId.startsWith(STATE_PREFIX + CURSOR_PREFIX));
  if (overwrite !== undefined && hasCursor)
    for (const txn of stateTxns({ [OVERWRITTEN]: `version ${overwrite}` })) rewind.txns.set(txn.appId, txn);
  return rewind;
}
