// Takes the rows of one micro-batch through the nodes of its query.
import { type NodePlan, dependentsOf, nodeNamed, takenBy } from '../config/plan.js';
import type { QueryPlan } from '../config/schema/streaming.js';
import { writeTarget } from '../connectors/write.js';
import { identifier } from '../engine/quote.js';
import { type Relation, requireColumn, unionAll } from '../engine/relation.js';
import { materialize } from '../engine/staging.js';
import { toLakestepError } from '../errors.js';
import type { RejectLog } from '../formats/rejects.js';
import { counted } from '../message-text.js';
import type { NodeContext } from '../pipeline/run/node-context.js';
import { withParams } from '../pipeline/run/run.js';
import { applyChecks } from '../pipeline/stage/expect/checks.js';
import { quarantineRows } from '../pipeline/stage/expect/quarantine.js';
import { earlierOutput } from '../pipeline/stage/run-stage.js';
import { runTransform } from '../pipeline/stage/transform.js';
import { type Input, runQuery } from '../sql/run-query.js';
import type { Txn } from '../tables/delta/log/actions.js';
import type { BatchState } from './state/batch-state.js';

export interface BatchContext extends NodeContext {
  query: QueryPlan;
  batch: number;
  /** The checkpoint's. */
  id: string;
  state: BatchState;
  /** Whether an earlier attempt may have written part of this batch. */
  repeat: boolean;
  /** Aborted when the batch is to be left half-done. */
  abandon?: AbortSignal;
}

export interface Written {
  /** Rows by node. */
  written: Record<string, number>;
  quarantined: number;
}

/** Tables keep these ids, so their form never changes. */
function txnOf({ runtime, pipeline, id, batch }: BatchContext, node: NodePlan): Txn {
  return {
    appId: `lakestep/v1/${runtime.plan.project}/${pipeline.name}/${node.name}/stream/${id}`,
    version: batch,
  };
}

/** Of several rows with one key, the last to arrive: what a batch for each of them would leave. */
function lastOfEachKey(rows: Relation, keys: readonly string[]): Relation {
  const list = keys.map((key) => identifier(requireColumn(rows.columns, key, '"keys"').name)).join(', ');
  const sql = `SELECT * EXCLUDE (__row) FROM (SELECT *, row_number() OVER () AS __row FROM (${rows.sql}))
    QUALIFY row_number() OVER (PARTITION BY ${list} ORDER BY __row DESC) = 1`;
  return { sql, columns: rows.columns };
}

async function checked(
  context: BatchContext,
  node: NodePlan,
  rows: Input,
  rejected: RejectLog | undefined,
  result: Written,
): Promise<Input> {
  const { pipeline, query, run, session } = context;
  const { passed, rejects } = await applyChecks(
    session,
    node.expect ?? [],
    rows,
    `${query.name} batch ${context.batch}`,
  );
  const [first, ...rest] = [rejected?.relation(), rejects].flatMap((each) => each ?? []);
  const all = first && unionAll([first, ...rest]);
  if (!node.quarantine || !all || (all.rows === 0 && !context.repeat)) return passed;
  const load = { pipeline: pipeline.name, node: node.name, run: run.id, txns: [txnOf(context, node)] };
  const count = await quarantineRows(session, withParams(node.quarantine, run.params), all, load);
  if (count > 0) session.log.warn(`Quarantined ${counted(count, 'row')} of batch ${context.batch}.`);
  result.quarantined += count;
  return passed;
}

async function write(context: BatchContext, node: NodePlan, rows: Relation): Promise<number> {
  const { query, run, session, batch } = context;
  const { write: spec } = node;
  // An empty batch makes no commit, but the first creates the table and a whole result replaces the last.
  if (!spec || (rows.rows === 0 && batch > 0 && query.emits[node.name] !== 'complete')) return 0;
  const latest = spec.keys && query.ordered.includes(node.name) ? lastOfEachKey(rows, spec.keys) : rows;
  const target = {
    ...withParams(spec, run.params),
    ...(spec.format === 'memory' && { path: spec.path ?? query.name }),
  };
  context.abandon?.throwIfAborted();
  return (await writeTarget(session, latest, target, [txnOf(context, node)])).metrics.rows ?? 0;
}

/** `rejected` holds what the source could not parse. */
export async function runNodes(outer: BatchContext, source: Input, rejected: RejectLog): Promise<Written> {
  const { runtime, pipeline, query, state } = outer;
  const { engine } = outer.session;
  const outputs = new Map<string, Input>();
  const result: Written = { written: {}, quarantined: 0 };
  for (const node of query.nodes.map((name) => nodeNamed(pipeline, name))) {
    const session = { ...outer.session, log: outer.session.log.child({ node: node.name }) };
    const context = { ...outer, session };
    try {
      const dependencies = new Map<string, Input>();
      for (const name of takenBy(node)) {
        if (!outputs.has(name)) outputs.set(name, await earlierOutput(context, nodeNamed(pipeline, name)));
        dependencies.set(name, outputs.get(name) ?? null);
      }
      const [main = null] = node.read ? [source] : dependencies.values();
      let rows = await runTransform(runtime, session, node, main, dependencies, (sql, inputs, at) => {
        const step = query.stateful.find((each) => each.node === node.name && each.step === at);
        return step ? state.run(engine, step, sql, inputs) : runQuery(engine, sql, inputs);
      });
      if (node.expect) rows = await checked(context, node, rows, node.read && rejected, result);
      // A write needs the count, and several uses must see the same rows.
      if (rows && rows.rows === undefined && (node.write || dependentsOf(pipeline, node).length > 1))
        rows = await materialize(engine, rows);
      outputs.set(node.name, rows);
      if (node.write && rows) result.written[node.name] = await write(context, node, rows);
    } catch (error) {
      throw toLakestepError(error, { node: node.name });
    }
  }
  return result;
}
