import { type NodePlan, type PipelinePlan, dependentsOf, inputNames } from '../config/plan.js';
import { takesWaves } from '../connectors/write.js';
import { takesPieces } from '../sql/frugal.js';

/**
 * The node that writes all that `source` reads, if it may do so a wave at a time: the rows go one way, within
 * this stage, through row-wise SQL and nothing else.
 */
export async function waveWriter(
  pipeline: PipelinePlan,
  stage: readonly string[],
  source: NodePlan,
): Promise<string | undefined> {
  for (let node = source; ;) {
    if (node.expect ?? node.quarantine ?? node.model_artifacts) return undefined;
    const alone =
      node === source
        ? node.steps.length === 0 || node.depends_on.length === 0
        : !node.read && node.depends_on.length === 1 && stage.includes(node.name);
    if (!alone) return undefined;
    for (const [at, step] of node.steps.entries())
      if (!('sql' in step && (await takesPieces(step.sql, inputNames(node, at))))) return undefined;
    const [next, ...others] = dependentsOf(pipeline, node);
    if (node.write)
      return !next && stage.includes(node.name) && takesWaves(node.write) ? node.name : undefined;
    if (!next || others.length > 0) return undefined;
    node = next;
  }
}
