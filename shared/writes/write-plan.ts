import type { Waves } from '../engine/waves.js';
import type { Filter } from '../sql/filter.js';
import type { StateChange, WriterState } from './ledger.js';
import type { MergeSettings } from './merge.js';
import { modeRule } from './modes.js';
import type { ReadNote } from './read-memory.js';
import type { Judged } from './verdict.js';

/** What a pipeline does when its source has a column, or a value, that its tables do not expect. */
export interface Drift {
  new_columns?: 'fail' | 'add' | 'rescue';
  misfits?: 'fail' | 'widen' | 'rescue';
}

export function rescues(drift: Drift | undefined): boolean {
  return drift?.new_columns === 'rescue' || drift?.misfits === 'rescue';
}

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
  drift?: Drift;
  /** How the reads behind these rows read their sources. A table remembers that for the next load. */
  reads?: ReadNote[];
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
