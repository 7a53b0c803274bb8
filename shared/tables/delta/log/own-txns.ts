// The txns whose ids start with `lakestep/`: the ledger's head, the writers' state, and counters.
import { Engine } from '../../../engine/engine.js';
import { literal } from '../../../engine/quote.js';
import { findColumn } from '../../../schema/types.js';
import { standsAlone } from '../../../writes/counted-loads.js';
import type { CounterGroup } from '../../../writes/ledger.js';
import { COUNTER_PREFIX, parseCounterId, REPEATS_RECORD, UNDONE } from '../../../writes/load-id.js';
import type { Txn } from './actions.js';
import { type Snapshot, txnCutoff } from './snapshot.js';

export const OWN_PREFIX = 'lakestep/';

/** The last moment of the year 9999. A txn with this time outlives `delta.setTransactionRetentionDuration`. */
const FOREVER = 253_402_300_799_000;

export interface OwnTxns {
  /** The numbers of the head and of the state, by id. */
  numbers: Map<string, number>;
  groups: CounterGroup[];
}

/** Whether an id is the counter of one upload or one run. */
export function isLoadCounter(appId: string): boolean {
  return appId.startsWith(COUNTER_PREFIX) && ['upload', 'run'].includes(parseCounterId(appId).kind);
}

/** A txn to commit. Only the counter of an upload or a run needs its true time, and a user's own id must be able to expire. */
export function datedTxn(txn: Txn): Txn {
  const lasts = txn.appId.startsWith(OWN_PREFIX) && !isLoadCounter(txn.appId);
  return { ...txn, lastUpdated: lasts ? FOREVER : (txn.lastUpdated ?? Date.now()) };
}

/** There can be a counter for each of a million uploads, so the engine sums those up. */
export async function readOwnTxns(engine: Engine, snapshot: Snapshot): Promise<OwnTxns> {
  const numbers = new Map<string, number>();
  const groups = new Map<string, CounterGroup>();
  function add(appId: string, version: number, first: number, last: number): void {
    if (!appId.startsWith(COUNTER_PREFIX)) return void numbers.set(appId, version);
    const { writer, kind } = parseCounterId(appId);
    const known = groups.get(`${writer}/${kind}`) ?? { first, last };
    groups.set(`${writer}/${kind}`, {
      writer,
      kind,
      first: Math.min(known.first, first),
      last: Math.max(known.last, last),
    });
  }
  const cutoff = txnCutoff(snapshot) ?? -1;
  for (const { scan, columns } of snapshot.checkpoint?.parts ?? []) {
    const type = findColumn(columns, 'txn')?.type;
    if (type?.kind !== 'struct') continue;
    const time = findColumn(type.fields, 'lastUpdated') ? 'txn.lastUpdated' : 'CAST(NULL AS BIGINT)';
    const rows = await engine.texts(
      `SELECT if(starts_with(txn.appId, ${literal(COUNTER_PREFIX)}), parse_dirpath(txn.appId, 'forward_slash') || '/', txn.appId),
         any_value(txn.version), min(coalesce(${time}, 0)),
         max(coalesce(${time}, 0)) FILTER (txn.version NOT IN (${UNDONE}, ${REPEATS_RECORD}))
       FROM ${scan} WHERE starts_with(txn.appId, ${literal(OWN_PREFIX)}) AND coalesce(${time} > ${cutoff}, true) GROUP BY 1`,
    );
    for (const [appId, version, first, last] of rows)
      add(String(appId), Number(version), Number(first), Number(last ?? -Infinity));
  }
  for (const { txn } of snapshot.recent.flatMap((content) => content.actions)) {
    if (!txn?.appId.startsWith(OWN_PREFIX) || (txn.lastUpdated ?? Infinity) <= cutoff) continue;
    const time = txn.lastUpdated ?? 0;
    add(txn.appId, txn.version, time, standsAlone(txn) ? time : -Infinity);
  }
  return { numbers, groups: [...groups.values()] };
}
