// Takes some nodes of a pipeline in order, and gives each its inputs. Batch stages and streams both use it.
import { nodeNamed, type NodePlan, type PipelinePlan, takenBy } from '../../config/plan.js';
import { type ErrorContext, toLakestepError } from '../../errors.js';
import type { Input } from '../../sql/run-query.js';
import { fetchSparkOutput, getManifest, type Manifest, stagingOf } from '../run/manifest.js';
import type { NodeContext } from '../run/node-context.js';
import type { NodeReport } from '../run/node-report.js';
import { withParams } from '../run/run.js';
import { inheritCursors } from './cursors.js';
import { countedWaves, describeColumns, readGuided, scanHintsFor } from './run-node.js';
import { loadStaged } from './staged-output.js';

/** Reads the output of a node that ran earlier. `report` belongs to the node that asks for it. */
export async function loadOutput(
  context: NodeContext,
  node: NodePlan,
  output: Manifest,
  report?: NodeReport,
): Promise<Input> {
  const { runtime, run, session } = context;
  const staging = await stagingOf(runtime, run);
  inheritCursors(context, output.cursors);
  Object.assign(context.reads ?? {}, output.reads);
  if (output.kind === 'staged') {
    const { relation, waves } = await loadStaged(session, staging, output, scanHintsFor(context, node));
    if (waves) context.stage?.waves.set(node.name, waves);
    return relation;
  }
  if (output.kind === 'spark') return fetchSparkOutput(session, staging, node.name, output);
  if (output.kind === 'absent' || !node.read) return null;
  // The source was there when it was pinned; if it has gone since, that is an error.
  const spec = { ...withParams(node.read, run.params), optional: false };
  const read = await readGuided(context, node, spec, { pin: output.pin });
  const waves = countedWaves(read);
  if (waves) context.stage?.waves.set(node.name, waves);
  const figures = { node: node.name, read: read.metrics, columns: describeColumns(read.relation) };
  if (report)
    (report.pinnedReads ??= []).push({ ...figures, keepsRowsOf: read.filtered ? node.name : undefined });
  return read.relation;
}

/** Gives the rows of a node's dependencies, by name. `report` gets the figures of any pinned read that this does. */
export type LoadInputs = (context: NodeContext, report?: NodeReport) => Promise<Map<string, Input>>;

/**
 * Calls `work` for each node in turn, and keeps the rows that it returns for the nodes after it. It returns undefined
 * if no later node here takes its rows. An error gets `place` and the name of the node.
 */
export async function forEachNode(
  pipeline: PipelinePlan,
  names: readonly string[],
  place: ErrorContext,
  work: (node: NodePlan, loadInputs: LoadInputs) => Promise<Input | undefined>,
): Promise<void> {
  const outputs = new Map<string, Input | undefined>();
  for (const node of names.map((name) => nodeNamed(pipeline, name))) {
    const loadInputs: LoadInputs = async (context, report) => {
      for (const name of takenBy(node)) {
        if (outputs.get(name) !== undefined) continue;
        const output = await getManifest(await stagingOf(context.runtime, context.run), name);
        outputs.set(name, await loadOutput(context, nodeNamed(pipeline, name), output, report));
      }
      return new Map(takenBy(node).map((name) => [name, outputs.get(name) ?? null]));
    };
    try {
      outputs.set(node.name, await work(node, loadInputs));
    } catch (error) {
      throw toLakestepError(error, { ...place, node: node.name });
    }
  }
}
