import type { Waves } from '../engine/waves.js';
import type { Filter } from '../sql/filter.js';
import type { StateChange, WriterState } from './ledger.js';
import type { MergeSettings } from './merge.js';
import { modeRule } from './modes.js';
import type { Judged } from './verdict.js';

/** What one write is to do, whatever its target. */
export interface WritePlan extends MergeSettings, Pick<Judged, 'mode' | 'loads' | 'loader'> {
  partitionBy?: string[];
  replaceWhere?: Filter;
  /** Values to commit with the rows. Other keys keep their values. Only a table keeps state. */
  state?: StateChange;
  /**
   * The state that the run started from, `{}` for none. If a key of `state` has another value by the time of the
   * commit, the write fails with `STATE_CHANGED`. Values are compared, so a run that loads rows must set a new one.
   */
  expectedState?: WriterState;
  /** Set when the rows come a wave at a time. `whyNotWriteInWaves` says which writes can take that. */
  waves?: Waves;
}

/** What an overwrite replaces. Undefined for any other mode. */
export function replacedBy(
  plan: Pick<WritePlan, 'mode' | 'replaceWhere'>,
  { partitionOverwriteMode }: { partitionOverwriteMode?: string },
): Judged['replaces'] {
  if (!modeRule(plan).replaces) return undefined;
  return plan.replaceWhere ?? (partitionOverwriteMode === 'dynamic' ? 'partitions' : 'all');
}
