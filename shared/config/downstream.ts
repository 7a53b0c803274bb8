import { dependentsOf, type NodePlan, type PipelinePlan } from './plan.js';

/** The node and all that come after it, in the plan's order. */
export function downstream(nodes: NodePlan[], node: NodePlan): NodePlan[] {
  const reached = new Set([node]);
  for (const each of reached) for (const next of dependentsOf({ nodes }, each)) reached.add(next);
  return nodes.filter((each) => reached.has(each));
}

/** The node and all that come before it, in the plan's order. */
export function upstream(pipeline: Pick<PipelinePlan, 'nodes'>, node: NodePlan): NodePlan[] {
  const reached = new Set([node.name]);
  for (const { name, depends_on } of pipeline.nodes.toReversed())
    if (reached.has(name)) for (const each of depends_on) reached.add(each);
  return pipeline.nodes.filter(({ name }) => reached.has(name));
}
