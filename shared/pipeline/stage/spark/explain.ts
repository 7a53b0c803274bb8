import { type PipelinePlan, type Stage, nodeNamed } from '../../../config/plan.js';
import { messageOf } from '../../../errors.js';
import { sized } from '../../../message-text.js';
import { workspaceConnection } from '../../../storage/workspace/connection.js';
import { newRun } from '../../run/run.js';
import { type Runtime, withSession } from '../../run/runtime.js';
import { describeSource } from './sources.js';
import { autoChoice, autoThreshold } from './threshold.js';

/** What `engine: auto` would do with a stage now, or the rule where its input is known only during a run. */
export async function explainAuto(runtime: Runtime, pipeline: PipelinePlan, stage: Stage): Promise<string> {
  const workspace = workspaceConnection(runtime.plan.connections, pipeline.workspace);
  const rule = `embedded, unless its input after pruning is over ${sized(autoThreshold(workspace))}`;
  const own = stage.nodes.map((name) => nodeNamed(pipeline, name));
  const earlier = [...new Set(own.flatMap((node) => node.depends_on))]
    .map((name) => nodeNamed(pipeline, name))
    .filter((node) => !own.includes(node));
  if (earlier.some((node) => !node.read?.pins) || pipeline.nodes.some((node) => node.read?.upload))
    return rule;
  try {
    const run = newRun(pipeline);
    return await withSession(runtime, run.params, async (session) => {
      let bytes = 0;
      for (const node of [...earlier, ...own]) {
        if (node.read)
          bytes += (await describeSource({ runtime, pipeline, run, session }, node, node.read)).metrics.bytes;
      }
      const { delegate, reason } = autoChoice(bytes, workspace);
      return `${delegate ? 'Databricks' : 'embedded'}, since ${reason}`;
    });
  } catch (error) {
    return `${rule} (not measured: ${messageOf(error)})`;
  }
}
