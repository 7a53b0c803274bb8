// Takes the rows of one micro-batch through the nodes of its query.
import { dependentsOf, type NodePlan } from '../config/plan.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import type { WriteSpec } from '../connectors/write.js';
import { withoutHidden } from '../engine/hidden-columns.js';
import type { Relation } from '../engine/relation.js';
import { materialize } from '../engine/staging.js';
import { RejectLog } from '../formats/rejects.js';
import { counted } from '../message-text.js';
import type { NodeContext } from '../pipeline/run/node-context.js';
import { withParams } from '../pipeline/run/run.js';
import { applyChecks } from '../pipeline/stage/expect/checks.js';
import { quarantineRows } from '../pipeline/stage/expect/quarantine.js';
import { forEachNode } from '../pipeline/stage/node-loop.js';
import { tracksFiles, writeRows } from '../pipeline/stage/node-write.js';
import { runTransform } from '../pipeline/stage/transform.js';
import { loaderFor } from '../pipeline/uploads/loads.js';
import { type Input, runQuery } from '../sql/run-query.js';
import { batchLoad } from '../writes/load-id.js';
import type { Loading } from '../writes/load.js';
import { modeRule } from '../writes/modes.js';
import type { SchemaChange } from '../writes/schema-changes.js';
import { Checkpoint, type Commit } from './checkpoint.js';
import type { BatchState } from './state/batch-state.js';
import { feedKey, feedMark, rangeKey, rangeMark, type SeenTables, tableLabel } from './table-marks.js';

export interface BatchContext extends NodeContext {
  query: QueryPlan;
  batch: number;
  checkpoint: Checkpoint;
  /** Where the batch ends in the source. */
  end: unknown;
  seen: SeenTables;
  /** In a replay, only these nodes write. */
  only?: readonly string[];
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
  /** By node, what its write did to its table's columns. */
  schemaChanges?: Record<string, SchemaChange[]>;
}

type Tables = NonNullable<Commit['tables']>;

function batchLoads(context: BatchContext, node: NodePlan, target: WriteSpec): Required<Loading> {
  const loader = loaderFor(context, node, target);
  return { loader, loads: [batchLoad(loader.writer.name, context.checkpoint.header.id, context.batch)] };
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
  if (!node.quarantine || context.only || (rejects.rows === 0 && !context.repeat)) return passed;
  const count = await quarantineRows(
    context,
    node,
    rejects,
    batchLoads(context, node, withParams(node.quarantine, context.run.params)),
  );
  if (count > 0) session.log.warn(`Quarantined ${counted(count, 'row')} of batch ${batch}.`);
  result.quarantined += count;
  return passed;
}

/** Returns how many rows it wrote. `tables` gets the version that a table has now. */
async function write(
  context: BatchContext,
  node: NodePlan,
  rows: Relation,
  tables: Tables,
  result: BatchTotals,
): Promise<number> {
  const { query, run, batch, checkpoint, seen, only } = context;
  const { write: spec } = node;
  if (!spec || only?.includes(node.name) === false) return 0;
  // An empty batch makes no commit, unless it is the first, which creates the table, or it replaces the whole result.
  if (rows.rows === 0 && batch > 0 && query.emits[node.name] !== 'complete') return 0;
  const merge = query.ordered.includes(node.name) ? await modeRule(spec).merge?.() : undefined;
  const target = {
    ...withParams(spec, run.params),
    ...(spec.format === 'memory' && { path: spec.path ?? query.name }),
  };
  const loading = batchLoads(context, node, target);
  const label = tableLabel(target);
  const expectedState = seen.states.get(label);
  const [feed, mark] = [feedKey(loading.loader.writer.name), JSON.stringify(feedMark(checkpoint, query))];
  const state = expectedState && {
    [rangeKey(checkpoint.header.id)]: rangeMark(batch, context.end),
    ...(expectedState[feed] !== mark && { [feed]: mark }),
  };
  context.abandon?.throwIfAborted();
  const { metrics, schemaChanges } = await writeRows(
    context,
    node,
    merge?.collapse(rows, spec) ?? rows,
    target,
    {
      ...loading,
      state,
      expectedState,
    },
  );
  if (state) {
    seen.states.set(label, { ...expectedState, ...state });
    tables[label] = { batch, version: metrics.version ?? 0 };
  }
  if (schemaChanges) (result.schemaChanges ??= {})[node.name] = schemaChanges;
  return metrics.rows ?? 0;
}

/** `rejected` holds what the source could not parse. */
export async function runNodes(
  outer: BatchContext,
  source: Input,
  rejected: RejectLog,
): Promise<BatchTotals & { tables: Tables }> {
  const tables: Tables = {};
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
      if (!step) return runQuery(engine, sql, inputs, tracksFiles(context, node));
      return state.run(
        engine,
        step,
        sql,
        new Map([...inputs].map(([name, input]) => [name, input && withoutHidden(input)])),
      );
    });
    if (node.expect)
      rows = await check(context, node, rows, node.read ? rejected : new RejectLog(engine), result);
    // A write needs the count, and several uses must see the same rows.
    if (rows && rows.rows === undefined && (node.write || dependentsOf(pipeline, node).length > 1))
      rows = await materialize(engine, rows);
    if (node.write && rows) result.written[node.name] = await write(context, node, rows, tables, result);
    return rows;
  });
  return { ...result, tables };
}
