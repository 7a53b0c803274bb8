// Follows a node's rows through its stage, to find the columns that anything there could use. Any doubt means all.
import { type NodePlan, type PipelinePlan, dependentsOf, inputNames, takersOf } from '../../config/plan.js';
import { guardQuery } from '../../sql/guard.js';
import { mentionedNames } from '../../sql/query-needs.js';

/** Undefined stands for every column. */
type Names = string[] | undefined;

function union(lists: readonly Names[]): Names {
  return lists.every((list) => list !== undefined) ? lists.flat() : undefined;
}

/** What the nodes of this stage use of a node's output. */
export async function neededOfOutput(
  pipeline: PipelinePlan,
  stage: readonly string[],
  node: NodePlan,
): Promise<Names> {
  const takers = takersOf(pipeline, node).filter(({ name }) => stage.includes(name));
  return union(await Promise.all(takers.map((taker) => neededOfInput(pipeline, stage, taker, node.name))));
}

/** What is used of the rows that a node's last step gives. Checks, writes and copies take every column. */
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

/** What is used, in a node and after it, of one of its dependencies, or else of its own read. */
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
    found.push(mentionedNames(query, at > 0 ? own.filter((name) => name !== 'previous') : own, wanted));
    wanted = mentionedNames(query, ['previous'], wanted);
  }
  return union(found);
}
