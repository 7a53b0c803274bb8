import type { Waves } from '../engine/waves.js';
import { WriteError } from '../errors.js';
import type { Filter } from '../sql/filter.js';
import { type Ledger, type Load, type WriterState, holdsLoads, requireUnchangedState } from './ledger.js';
import type { MergeSettings } from './merge.js';
import { type WriteMode, modeRule } from './modes.js';

/** What one write is to do, whatever its target. */
export interface WritePlan extends MergeSettings {
  mode: WriteMode;
  partitionBy?: string[];
  replaceWhere?: Filter;
  /** The loads that the rows belong to. A table that holds them already is left as it is. */
  loads: Load[];
  /** Values to commit with the rows. Other keys keep their values. Only a table keeps state. */
  state?: WriterState;
  /**
   * The state that the run started from, `{}` for none. If a key of `state` has another value by the time of the
   * commit, the write fails with `STATE_CHANGED`. Values are compared, so a run that loads rows must set a new one.
   */
  expectedState?: WriterState;
  /** Set when the rows come a wave at a time. `whyNotWriteInWaves` says which writes can take that. */
  waves?: Waves;
}

/**
 * Whether a write to a table has anything to do. It throws if the write may not go on. `ledger` is undefined for
 * a new table. A table format must ask again whenever it loses a race, with the ledger that its commit builds on.
 */
export async function admitWrite(
  plan: WritePlan,
  ledger: Ledger | undefined,
  table: string,
): Promise<boolean> {
  const { loads, state = {}, expectedState } = plan;
  if (ledger) {
    const { ifExists } = modeRule(plan);
    if (ifExists === 'skip' || (await holdsLoads(ledger, loads, table))) return false;
    if (ifExists === 'fail')
      throw new WriteError(`${table} already exists. Use mode append or overwrite.`, {
        code: 'TARGET_EXISTS',
      });
  }
  if (expectedState)
    requireUnchangedState(Object.keys(state), expectedState, (await ledger?.state()) ?? {}, table);
  return true;
}
