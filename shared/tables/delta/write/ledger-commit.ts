// The part of a commit that changes the ledger.
import pMap from 'p-map';
import { STORAGE_CONCURRENCY } from '../../../storage/object-store.js';
import type { LedgerChange } from '../../../writes/ledger.js';
import { REPEATS_RECORD } from '../../../writes/load-id.js';
import type { Origin } from '../../../writes/load.js';
import { foldIfDue, freeNextSlot } from '../../../writes/records/fold.js';
import {
  entriesNamed,
  entryCount,
  type Head,
  newEntryName,
  nextEntry,
} from '../../../writes/records/head.js';
import { entryFile, putDocument, readEntry, sideFile } from '../../../writes/records/ledger-files.js';
import { RecordLog } from '../../../writes/records/record-log.js';
import type { LedgerRecord, RestoreRecord } from '../../../writes/records/record.js';
import type { Action, Txn } from '../log/actions.js';
import { datedTxn, isLoadCounter } from '../log/own-txns.js';
import { isRestore, type Rewind } from '../log/rewind.js';
import { stateTxns } from '../log/state.js';
import { type Base, nextVersion } from './commit.js';
import { DataFiles } from './data-files.js';

export interface LedgerCommit {
  /** For `commitInfo.lakestep`. That field also marks a commit after which no restore is left to record. */
  origin: Partial<Origin>;
  /** The counters and the state. Another commit that sets one of them is a conflict. */
  txns: Action[];
  /** The keys of the files that it has stored. */
  files: string[];
  /** Whether these commits of other writers could change what the ledger said to this one. */
  conflicts(others: readonly Action[][]): Promise<boolean>;
  /** The txns that put the entry into the next free slot. */
  place(base: Base): Promise<Action[]>;
  /** Does what follows a commit on this base. */
  committed(base: Base): Promise<void>;
}

const txnAction = (txn: Txn): Action => ({ txn: datedTxn(txn) });

function numbersIn(commits: readonly Action[][]): (readonly [string, number])[] {
  return commits.flat().flatMap(({ txn }) => (txn ? [[txn.appId, txn.version] as const] : []));
}

/** Stores a change's entry, which counts for nothing until it is committed. `rewind` is committed with it. */
export async function prepareLedgerCommit(
  log: RecordLog,
  rewind: Rewind,
  change: LedgerChange,
  files: DataFiles,
): Promise<LedgerCommit> {
  const { folder } = log;
  const txns = new Map(rewind.txns);
  for (const txn of [
    ...change.counters.map(({ id, version }) => ({ appId: id, version })),
    ...stateTxns(change.state),
  ])
    txns.set(txn.appId, txn);
  // A restore must be recorded only if there are records that it could undo.
  const undoes = ({ kind }: LedgerRecord): boolean => kind !== 'restore' || entryCount(log.head) > 0;
  const restores = rewind.restores.map((restore): RestoreRecord => ({ kind: 'restore', ...restore }));
  const records = [...restores, ...change.records].filter(undoes);
  const name = newEntryName();
  const entry = entryFile(folder, name);
  if (records.length > 0) await putDocument(files.track(entry), { records });

  const headAt = ({ since }: Base): Head => new Map([...log.head, ...numbersIn(since)]);
  const added = (base: Base): Head => nextEntry(headAt(base), { name, version: nextVersion(base) });
  const sides = change.records.flatMap((each) => (each.kind === 'file' && each.order?.side) || []);
  return {
    origin: change.origin ?? {},
    txns: [...txns.values()].map(txnAction),
    files: [entry, ...sides.map((side) => sideFile(folder, side))].map(({ key }) => key),
    async conflicts(others) {
      const numbers = numbersIn(others);
      if (others.some(isRestore)) return true;
      if (change.records.length === 0) return false;
      if (numbers.some(([appId, version]) => isLoadCounter(appId) && version !== REPEATS_RECORD)) return true;
      const entries = await pMap(entriesNamed(numbers), (each) => readEntry(folder, each), {
        concurrency: STORAGE_CONCURRENCY,
      });
      return entries.flat().some((record) => record.kind === 'restore' || change.concerns(record));
    },
    async place(base) {
      if (records.length === 0) return [];
      await freeNextSlot(folder, headAt(base));
      return [...added(base)].map(([appId, version]) => txnAction({ appId, version }));
    },
    async committed(base) {
      if (records.length > 0) await foldIfDue(folder, new Map([...headAt(base), ...added(base)]));
    },
  };
}
