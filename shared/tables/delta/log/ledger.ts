// A Delta table keeps its ledger in `txn` actions: one for each load, and several for each value of `state.ts`.
import { Engine } from '../../../engine/engine.js';
import type { Ledger, Load, WriterState } from '../../../writes/ledger.js';
import type { Action, Txn } from './actions.js';
import { type Snapshot, txnVersions } from './snapshot.js';
import { readState, stateTxns } from './state.js';

export function openLedger(engine: Engine, snapshot: Snapshot): Ledger {
  return {
    async loaded(loads) {
      const versions = await txnVersions(
        engine,
        snapshot,
        loads.map(({ id }) => id),
      );
      return loads.filter(({ id, version }) => (versions.get(id) ?? -Infinity) >= version);
    },
    state: () => readState(engine, snapshot),
  };
}

/** The txns that record these loads and this state. It throws for a value that is too large. */
export function ledgerTxns(loads: readonly Load[], state: Readonly<WriterState> = {}): Txn[] {
  return [...loads.map(({ id, version }) => ({ appId: id, version })), ...stateTxns(state)];
}

export function txnActions(txns: readonly Txn[]): Action[] {
  return txns.map((txn) => ({ txn: { ...txn, lastUpdated: Date.now() } }));
}
