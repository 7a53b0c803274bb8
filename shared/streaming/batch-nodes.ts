// Takes the rows of one micro-batch through the nodes of its query.
import { type NodePlan, dependentsOf } from '../config/plan.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import { writeTarget } from '../connectors/write.js';
import type { Relation } from '../engine/relation.js';
import { materialize } from '../engine/staging.js';
import { RejectLog } from '../formats/rejects.js';
import { counted } from '../message-text.js';
import type { NodeContext } from '../pipeline/run/node-context.js';
import { withParams } from '../pipeline/run/run.js';
import { applyChecks } from '../pipeline/stage/expect/checks.js';
import { quarantineRows } from '../pipeline/stage/expect/quarantine.js';
import { forEachNode } from '../pipeline/stage/node-loop.js';
import { runTransform } from '../pipeline/stage/transform.js';
import { type Input, runQuery } from '../sql/run-query.js';
import type { Load } from '../writes/ledger.js';
import { batchLoad } from '../writes/load-id.js';
import { modeRule } from '../writes/modes.js';
import type { BatchState } from './state/batch-state.js';

export interface BatchContext extends NodeContext {
  query: QueryPlan;
  batch: number;
  /** The checkpoint's id. */
  id: string;
  state: BatchState;
  /** Whether an earlier attempt may have written part of this batch. */
  repeat: boolean;
  /** Aborted when the batch is to be left half-done. */
  abandon?: AbortSignal;
}

export interface BatchTotals {
  /** Rows by node. */
  written: Record<string, number>;
  quarantined: number;
}

function batchLoads({ runtime, pipeline, id, batch }: BatchContext, node: NodePlan): Load[] {
  return [batchLoad({ project: runtime.plan.project, pipeline: pipeline.name, node: node.name }, id, batch)];
}

/** Returns the rows that pass a node's checks, and quarantines the others. */
async function check(
  context: BatchContext,
  node: NodePlan,
  rows: Input,
  unparsed: RejectLog,
  result: BatchTotals,
): Promise<Input> {
  const { query, session, batch } = context;
  const { passed, rejects } = await applyChecks(
    session,
    node.expect ?? [],
    rows,
    `${query.name} batch ${batch}`,
    unparsed,
  );
  // A repeat goes on even without rejects, since the earlier attempt may have left some that must now go.
  if (rejects.rows === 0 && !context.repeat) return passed;
  const count = await quarantineRows(context, node, rejects, batchLoads(context, node));
  if (count > 0) session.log.warn(`Quarantined ${counted(count, 'row')} of batch ${batch}.`);
  result.quarantined += count;
  return passed;
}

async function write(context: BatchContext, node: NodePlan, rows: Relation): Promise<number> {
  const { query, run, session, batch } = context;
  const { write: spec } = node;
  // An empty batch makes no commit, unless it is the first, which creates the table, or it replaces the whole result.
  if (!spec || (rows.rows === 0 && batch > 0 && query.emits[node.name] !== 'complete')) return 0;
  const merge = query.ordered.includes(node.name) ? await modeRule(spec).merge?.() : undefined;
  const target = {
    ...withParams(spec, run.params),
    ...(spec.format === 'memory' && { path: spec.path ?? query.name }),
  };
  context.abandon?.throwIfAborted();
  const { metrics } = await writeTarget(
    session,
    merge?.collapse(rows, spec) ?? rows,
    target,
    batchLoads(context, node),
  );
  return metrics.rows ?? 0;
}

/** `rejected` holds what the source could not parse. */
export async function runNodes(
  outer: BatchContext,
  source: Input,
  rejected: RejectLog,
): Promise<BatchTotals> {
  const { runtime, pipeline, query, state } = outer;
  const { engine } = outer.session;
  const result: BatchTotals = { written: {}, quarantined: 0 };
  await forEachNode(pipeline, query.nodes, {}, async (node, loadInputs) => {
    const session = { ...outer.session, log: outer.session.log.child({ node: node.name }) };
    const context = { ...outer, session };
    const dependencies = await loadInputs(context);
    const [main = null] = node.read ? [source] : dependencies.values();
    let rows = await runTransform(runtime, session, node, main, dependencies, (sql, inputs, at) => {
      const step = query.stateful.find((each) => each.node === node.name && each.step === at);
      return step ? state.run(engine, step, sql, inputs) : runQuery(engine, sql, inputs);
    });
    if (node.expect)
      rows = await check(context, node, rows, node.read ? rejected : new RejectLog(engine), result);
    // A write needs the count, and several uses must see the same rows.
    if (rows && rows.rows === undefined && (node.write || dependentsOf(pipeline, node).length > 1))
      rows = await materialize(engine, rows);
    if (node.write && rows) result.written[node.name] = await write(context, node, rows);
    return rows;
  });
  return result;
}
