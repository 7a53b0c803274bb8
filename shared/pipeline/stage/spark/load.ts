// Spark's writer takes one txn, so it marks a load with a counter and cannot read the ledger's records. They are asked here.
import { afterLoadOwners, type NodePlan } from '../../../config/plan.js';
import { openTable } from '../../../connectors/table.js';
import { hasLedger, type WriteSpec } from '../../../connectors/write.js';
import { codeOf, ConfigurationError, messageOf, UnsupportedFormatError } from '../../../errors.js';
import { tooLate } from '../../../writes/late-files.js';
import { REPEATS_RECORD, UNDONE } from '../../../writes/load-id.js';
import { pending, type Settled } from '../../../writes/verdict.js';
import type { NodeContext } from '../../run/node-context.js';
import { withParams } from '../../run/run.js';
import { adoptLoads } from '../../uploads/adoption.js';
import { judgeNode, loadsFor } from '../../uploads/loads.js';

export interface SparkLoad {
  txn: { appId?: string; version: number };
  /** Why the driver must leave the table as it is. */
  skip?: Settled;
}

/** A run on Databricks never has several uploads, so it has one load. */
export async function sparkLoad(context: NodeContext, node: NodePlan, write: WriteSpec): Promise<SparkLoad> {
  const { session, run } = context;
  const [load] = loadsFor(context, node, withParams(write, run.params)).loads;
  const txn = { appId: load?.id, version: 1 };
  const verdicts = await judgeNode(context, session, node).catch((error: unknown) => {
    // The embedded engine cannot have written a table that it cannot open, so Spark's own counter is enough there.
    const code = codeOf(error) ?? '';
    const isForeign = error instanceof UnsupportedFormatError && code !== 'LEDGER_VERSION';
    if (!isForeign && code !== 'ACCESS_DENIED') throw error;
    if (!isForeign)
      session.log.warn(`The table's ledger is not consulted: ${messageOf(error)}`, { node: node.name });
    return undefined;
  });
  const [verdict = pending()] = verdicts ?? [];
  if (verdict.status === 'refused') throw verdict.error;
  if (verdict.status !== 'pending') return { txn, skip: verdict.status };
  const name = run.uploads?.[0]?.key ?? '';
  const [newer] = verdict.newer;
  if (newer)
    throw tooLate(name, newer.name, String(write.path), 'Spark cannot leave out the rows that it set');
  if (verdict.ends.length > 0)
    throw new ConfigurationError(
      `${name} is loaded, and Spark cannot take its rows out. Give node "${node.name}" "engine: embedded" to reload it.`,
    );
  if (verdict.warning) session.log.warn(verdict.warning, { node: node.name });
  // Spark skips the write unless the number rises.
  const { counter = UNDONE } = verdict;
  return { txn: counter === UNDONE ? txn : { ...txn, version: Math.max(counter, REPEATS_RECORD) + 1 } };
}

/** Gives Spark's load a record if `after_load` is to take its file away, since a counter is found only through the file. */
export async function recordSparkLoad(context: NodeContext, node: NodePlan, write: WriteSpec): Promise<void> {
  const { runtime, pipeline, session, run } = context;
  const target = withParams(write, run.params);
  const owners = afterLoadOwners(runtime.plan.pipelines, pipeline, runtime.stores);
  if (!run.uploads || !hasLedger(target) || owners.length === 0) return;
  try {
    await adoptLoads(await openTable(session, target), target, loadsFor(context, node, target));
  } catch (error) {
    session.log.warn(
      `The rows are loaded, but the ledger has no record of the file, so "after_load" leaves it: ${messageOf(error)} "lakestep files adopt ${pipeline.name}" tries again.`,
      { node: node.name },
    );
  }
}
