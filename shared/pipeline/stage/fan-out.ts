// A read in parts, as three kinds of stateless call: one `split`, a `part` for each index, one `join`.
import { type NodePlan, type PipelinePlan, fannedNodes, nodeNamed } from '../../config/plan.js';
import type { Session } from '../../connectors/connector.js';
import { type ReadExtras, readPart, splitSource } from '../../connectors/read.js';
import { unionAll } from '../../engine/relation.js';
import { ConfigurationError, ReadError, toLakestepError } from '../../errors.js';
import { type Location, child, uriOf } from '../../storage/object-store.js';
import { createRecord, getRecord } from '../../storage/stored-json.js';
import { getManifest, putManifest, stagingOf } from '../run/manifest.js';
import type { NodeContext } from '../run/node-context.js';
import { type Run, withParams } from '../run/run.js';
import { type Runtime, withSession } from '../run/runtime.js';
import { readExtras } from './run-node.js';
import { loadStaged, stageOutput } from './staged-output.js';

const SPLIT_VERSION = 1;

/** How one node's read is divided. No parts means that an optional source is missing. */
interface StoredSplit {
  parts: number;
  plan?: unknown;
}

function splitOf(staging: Location, node: string): Location {
  return child(staging, node, 'split.json');
}

async function getSplit(staging: Location, node: string): Promise<StoredSplit> {
  const location = splitOf(staging, node);
  const split = await getRecord<StoredSplit>(location, SPLIT_VERSION);
  if (!split) throw new ReadError(`${uriOf(location)} is missing. The stage's split must run first.`);
  return split;
}

function inNode<T>(
  { runtime, pipeline, run }: Omit<NodeContext, 'session'>,
  node: NodePlan,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  const place = { pipeline: pipeline.name, run: run.id, node: node.name };
  return withSession(runtime, run.params, (session) =>
    work({ ...session, log: runtime.log.child(place) }),
  ).catch((error: unknown) => {
    throw toLakestepError(error, place);
  });
}

function fanned(
  pipeline: PipelinePlan,
  nodes: readonly string[],
): (NodePlan & Required<Pick<NodePlan, 'read'>>)[] {
  return fannedNodes(pipeline, nodes).flatMap((name) => {
    const node = nodeNamed(pipeline, name);
    return node.read ? [{ ...node, read: node.read }] : [];
  });
}

/**
 * Divides the stage's reads, and returns the indexes of the parts. A repeated call returns the parts of the first
 * call.
 */
export async function splitStage(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Run,
  nodes: readonly string[],
): Promise<number[]> {
  const staging = await stagingOf(runtime, run);
  let total = 0;
  for (const node of fanned(pipeline, nodes)) {
    const split = await inNode({ runtime, pipeline, run }, node, async (session) => {
      const extras = await readExtras({ runtime, pipeline, run, session }, node);
      return splitSource(session, withParams(node.read, run.params), extras);
    });
    await createRecord(splitOf(staging, node.name), SPLIT_VERSION, split ?? { parts: 0 });
    total += (await getSplit(staging, node.name)).parts;
  }
  return Array.from({ length: total }, (_, at) => at);
}

/** Stages the rows of one part. Parts are numbered through all the reads of the stage. */
export async function runPart(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Run,
  nodes: readonly string[],
  part: number,
): Promise<void> {
  const staging = await stagingOf(runtime, run);
  let index = part;
  for (const node of fanned(pipeline, nodes)) {
    const { parts, plan } = await getSplit(staging, node.name);
    if (Number.isInteger(index) && index >= 0 && index < parts) {
      return inNode({ runtime, pipeline, run }, node, async (session) => {
        const name = `${node.name}/part-${index}`;
        const rows = await readPart(session, withParams(node.read, run.params), plan, index);
        await putManifest(staging, name, await stageOutput(session, staging, name, rows));
      });
    }
    index -= parts;
  }
  throw new ConfigurationError(`The stage has no part ${part}.`);
}

/** The staged rows of all parts of a node's read. A part that has not run is an error, never a short table. */
export async function joinParts(
  { runtime, run, session }: NodeContext,
  node: NodePlan,
): Promise<ReadExtras['joined']> {
  const staging = await stagingOf(runtime, run);
  const { parts, plan } = await getSplit(staging, node.name);
  const relations = [];
  for (let index = 0; index < parts; index++) {
    const output = await getManifest(staging, `${node.name}/part-${index}`);
    if (output.kind === 'staged') relations.push((await loadStaged(session, staging, output)).relation);
  }
  const [first, ...rest] = relations;
  return first && { plan, rows: unionAll([first, ...rest]) };
}
