// Follows the columns of a node's read through the nodes that take its rows.
import { ColumnUses } from '../sql/column-uses.js';
import { NONE, SAME, type Trace, traceQuery } from '../sql/lineage.js';
import { inputNames, type NodePlan, takenBy } from './plan.js';

export interface ColumnFlow {
  /** The reading node and all that get its rows, each with the names that the read's columns have in its output. */
  traces: Map<NodePlan, Trace>;
  uses: ColumnUses;
}

/** The reading node and all that get its rows, in the plan's order. */
export function takersFrom(nodes: readonly NodePlan[], reader: NodePlan): NodePlan[] {
  const reached = [reader];
  for (const node of nodes)
    if (takenBy(node).some((name) => reached.some((each) => each.name === name))) reached.push(node);
  return reached;
}

async function follow(nodes: readonly NodePlan[], reader: NodePlan): Promise<ColumnFlow> {
  const [traces, uses] = [new Map<NodePlan, Trace>(), new ColumnUses()];
  const outputOf = (name = ''): Trace => [...traces].find(([node]) => node.name === name)?.[1] ?? NONE;
  for (const node of takersFrom(nodes, reader)) {
    const main = node === reader ? SAME : node.read ? NONE : outputOf(node.depends_on[0]);
    let current = main;
    for (const [at, step] of node.steps.entries()) {
      if (!('sql' in step) || step.dialect) {
        [current, uses.opaque] = [NONE, true];
        continue;
      }
      const names = inputNames(node, at);
      const inputs = names.map((name): [string, Trace] => [
        name.toLowerCase(),
        name === 'previous' && at > 0 ? current : node.depends_on.includes(name) ? outputOf(name) : main,
      ]);
      const { tree } = await (await import('../sql/guard.js')).guardQuery(step.sql, names);
      uses.add(tree);
      current = traceQuery(tree, new Map(inputs));
    }
    traces.set(node, current);
  }
  return { traces, uses };
}

const flows = new WeakMap<NodePlan, Promise<ColumnFlow>>();

export function columnFlow(nodes: readonly NodePlan[], reader: NodePlan): Promise<ColumnFlow> {
  const flow = flows.get(reader) ?? follow(nodes, reader);
  flows.set(reader, flow);
  return flow;
}
