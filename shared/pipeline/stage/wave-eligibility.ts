// Decides whether a stage can take its rows in waves. It can if they follow a single path, each step treats each row
// by itself, and the target takes waves.
import { type NodePlan, type PipelinePlan, dependentsOf, inputNames, takersOf } from '../../config/plan.js';
import { isTable, whyNotWriteInWaves } from '../../connectors/write.js';
import { takesPieces } from '../../sql/query-needs.js';

/** Whether a node's rows go unchanged into a table. A table keeps no order, so a sort before it does not matter. */
function endsInTable(pipeline: PipelinePlan, node: NodePlan): boolean {
  if (node.write) return isTable(node.write);
  const [next, other] = takersOf(pipeline, node);
  return next !== undefined && !other && next.steps.length === 0 && endsInTable(pipeline, next);
}

async function whyNotRowWise(pipeline: PipelinePlan, node: NodePlan): Promise<string | undefined> {
  if (node.model_artifacts) return 'saves a model';
  if (node.steps.length > 0 && node.depends_on.length > (node.read ? 0 : 1)) return 'has several inputs';
  for (const [at, step] of node.steps.entries()) {
    if (!('sql' in step)) return 'has a function as a step';
    const inputs = inputNames(node, at);
    if (!(await takesPieces(step.sql, inputs, false)))
      return 'has SQL that is not row-wise (a join, aggregate, window, subquery, CTE, DISTINCT or LIMIT)';
    if (!endsInTable(pipeline, node) && !(await takesPieces(step.sql, inputs, true))) return 'sorts its rows';
  }
  for (const { unique, sql = [] } of node.expect ?? []) {
    if (unique?.length) return 'has the check "unique"';
    for (const condition of sql)
      if (!(await takesPieces(`SELECT (\n${condition}\n) FROM input`, ['input'], false)))
        return 'has a check that compares rows';
  }
  return undefined;
}

/** Why this stage cannot take a node's output in waves. Undefined if it can. */
export async function whyNotOutputWaves(
  pipeline: PipelinePlan,
  stage: readonly string[],
  node: NodePlan,
): Promise<string | undefined> {
  const [next, other] = takersOf(pipeline, node).filter(({ name }) => stage.includes(name));
  if (!next || other) return `node "${node.name}" does not feed exactly one node`;
  if (next.read || next.depends_on.length > 1) return `node "${next.name}" has several inputs`;
  return whyNotInputWaves(pipeline, stage, next);
}

/** Why a node of this stage cannot take its input in waves. Undefined if it can. */
export async function whyNotInputWaves(
  pipeline: PipelinePlan,
  stage: readonly string[],
  node: NodePlan,
): Promise<string | undefined> {
  const own = await whyNotRowWise(pipeline, node);
  if (own !== undefined) return `node "${node.name}" ${own}`;
  const dependents = dependentsOf(pipeline, node);
  if (node.write)
    return dependents.length > 0
      ? `node "${node.name}" both writes and feeds other nodes`
      : whyNotWriteInWaves(node.write);
  // The rows are only counted, or are staged for later stages.
  if (dependents.every(({ name }) => !stage.includes(name))) return undefined;
  if (dependents.length > 1) return `node "${node.name}" feeds several nodes`;
  return whyNotOutputWaves(pipeline, stage, node);
}
