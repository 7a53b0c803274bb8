// Finds the columns that a stage uses, so that a read can skip the others. When in doubt, it answers "all".
import { type NodePlan, type PipelinePlan, dependentsOf, inputNames, takersOf } from '../../config/plan.js';
import { guardQuery } from '../../sql/guard.js';
import { usedColumnNames } from '../../sql/query-needs.js';

/** Undefined stands for every column. */
type Names = string[] | undefined;

function union(lists: readonly Names[]): Names {
  return lists.every((list) => list !== undefined) ? lists.flat() : undefined;
}

/** The columns of a node's output that the nodes of this stage use. */
export async function neededOfOutput(
  pipeline: PipelinePlan,
  stage: readonly string[],
  node: NodePlan,
): Promise<Names> {
  const takers = takersOf(pipeline, node).filter(({ name }) => stage.includes(name));
  return union(await Promise.all(takers.map((taker) => neededOfInput(pipeline, stage, taker, node.name))));
}

/** The columns that are used of a node's result. Checks, writes and staged copies use every column. */
async function neededOfResult(
  pipeline: PipelinePlan,
  stage: readonly string[],
  node: NodePlan,
): Promise<Names> {
  const dependents = dependentsOf(pipeline, node);
  const copied =
    dependents.some(({ name }) => !stage.includes(name)) || (node.steps.length > 0 && dependents.length > 1);
  if (copied || (node.expect ?? node.write ?? node.model_artifacts)) return undefined;
  return neededOfOutput(pipeline, stage, node);
}

/**
 * The columns of one input that a node, or any node after it, uses. Without `dependency`, the input is its own read.
 */
export async function neededOfInput(
  pipeline: PipelinePlan,
  stage: readonly string[],
  node: NodePlan,
  dependency?: string,
): Promise<Names> {
  let wanted = await neededOfResult(pipeline, stage, node);
  if (node.steps.length === 0) return wanted;
  const isMain = dependency === (node.read ? undefined : node.depends_on[0]);
  const found: Names[] = [];
  for (const [at, step] of [...node.steps.entries()].reverse()) {
    if (!('sql' in step)) return undefined;
    const names = inputNames(node, at);
    const query = await guardQuery(step.sql, names);
    const own = names.filter((name) => (node.depends_on.includes(name) ? name === dependency : isMain));
    found.push(usedColumnNames(query, at > 0 ? own.filter((name) => name !== 'previous') : own, wanted));
    wanted = usedColumnNames(query, ['previous'], wanted);
  }
  return union(found);
}
