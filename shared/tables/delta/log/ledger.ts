// A Delta table keeps its ledger's head, counters and state in `txn` actions, and its records in `_lakestep/ledger`.
// Every engine carries txns through checkpoints, and no engine's vacuum enters a folder whose name starts with `_`.
import { Engine } from '../../../engine/engine.js';
import { child, type Location, uriOf } from '../../../storage/object-store.js';
import type { Counter, Ledger } from '../../../writes/ledger.js';
import type { Head } from '../../../writes/records/head.js';
import { RecordLog } from '../../../writes/records/record-log.js';
import type { Restore } from '../../../writes/records/record.js';
import { OWN_PREFIX, type OwnTxns, readOwnTxns } from './own-txns.js';
import { LEDGER_FOLDER, type TableFolder } from './paths.js';
import { type Rewind, unrecordedRewind } from './rewind.js';
import { loadSnapshot, readTxns, type Snapshot } from './snapshot.js';
import { parseState } from './state.js';

export interface DeltaLedger extends Ledger {
  /** What the next commit that touches the ledger must add for other engines' restores. */
  rewind(): Promise<Rewind>;
}

export function ledgerFolder(table: Location): Location {
  return child(table, LEDGER_FOLDER, 'ledger');
}

function once<T>(work: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () => (result ??= work());
}

async function ownTxnsOf(engine: Engine, snapshot: Snapshot | undefined): Promise<OwnTxns> {
  return snapshot ? readOwnTxns(engine, snapshot) : { numbers: new Map(), groups: [] };
}

/** The records as the table has them, without what other engines have done since. */
export function storedRecords(
  engine: Engine,
  table: TableFolder,
  own: OwnTxns,
  unrecorded: readonly Restore[] = [],
): RecordLog {
  const latestHead = async (): Promise<Head> =>
    (await ownTxnsOf(engine, await loadSnapshot(engine, table))).numbers;
  return new RecordLog(ledgerFolder(table), own.numbers, unrecorded, latestHead);
}

/** It reads nothing until it is asked. */
export function openLedger(engine: Engine, table: TableFolder, snapshot: Snapshot | undefined): DeltaLedger {
  const own = once(() => ownTxnsOf(engine, snapshot));
  const rewind = once(async (): Promise<Rewind> =>
    snapshot ? unrecordedRewind(engine, snapshot, await own()) : { restores: [], txns: new Map() },
  );
  return {
    table: uriOf(table),
    exists: snapshot !== undefined,
    rewind,
    records: once(async () => storedRecords(engine, table, await own(), (await rewind()).restores)),
    counterGroups: async () => (await own()).groups,
    async counters(ids) {
      const counters = new Map<string, Counter>();
      if (!snapshot || ids.length === 0) return counters;
      const stored = await readTxns(engine, snapshot, ids);
      const rewound = ids.some((id) => id.startsWith(OWN_PREFIX)) ? (await rewind()).txns : undefined;
      for (const id of ids) {
        const txn = rewound?.get(id) ?? stored.get(id);
        if (txn) counters.set(id, { version: txn.version, time: txn.lastUpdated ?? Infinity });
      }
      return counters;
    },
    state: once(async () => {
      const rewound = [...(await rewind()).txns].map(([id, { version }]) => [id, version] as const);
      return parseState(table, new Map([...(await own()).numbers, ...rewound]));
    }),
  };
}
