// The cursor of an incremental read travels with its rows: through the stage in memory, and between stages in
// their manifests. So the write commits the cursor of the very rows that it got, however often a stage repeats.
import { nodeNamed, type NodePlan } from '../../config/plan.js';
import type { WriteRequest } from '../../connectors/connector.js';
import { cursorState } from '../../connectors/incremental.js';
import { jdbcOptionsOf } from '../../connectors/jdbc-reads.js';
import { inspectTarget } from '../../connectors/write.js';
import type { Resume } from '../../databases/stored-cursor.js';
import { ConflictError } from '../../errors.js';
import { modeRule } from '../../writes/modes.js';
import type { Cursors, NodeContext } from '../run/node-context.js';
import { withParams } from '../run/run.js';

/** The cursor that the target table holds for a node's incremental read. */
export async function readResumePoint(
  { runtime: { plan }, pipeline, run, session }: NodeContext,
  node: NodePlan,
): Promise<Resume | undefined> {
  const write = node.read?.cursor_in && nodeNamed(pipeline, node.read.cursor_in).write;
  if (!write) return undefined;
  const target = await inspectTarget(session, withParams(write, run.params));
  const others = plan.pipelines.flatMap(({ name, nodes }) =>
    nodes.flatMap(({ name: reader, read }) =>
      read?.cursor_in ? (jdbcOptionsOf(read, plan.connections)?.cursor_name ?? `${name}/${reader}`) : [],
    ),
  );
  const state = (await target?.ledger.state()) ?? {};
  return {
    owner: `${pipeline.name}/${node.name}`,
    state,
    others,
    merges: modeRule(write).merge !== undefined,
  };
}

/** Adds the cursors from an earlier stage's manifest to those of this stage. */
export function inheritCursors({ cursors = {} }: NodeContext, earlier: Cursors = {}): void {
  for (const [node, progress] of Object.entries(earlier)) {
    if (Object.hasOwn(cursors, node) && cursors[node]?.value !== progress.value)
      throw new ConflictError(`The staged rows stem from two reads by node "${node}". Start a new run.`, {
        retryable: false,
      });
    cursors[node] = progress;
  }
}

/** The cursors that a node's write commits. */
export function cursorsFor(
  { pipeline, cursors = {} }: NodeContext,
  node: NodePlan,
): Pick<WriteRequest, 'state' | 'expectedState'> {
  const own = Object.entries(cursors).filter(
    ([reader]) => nodeNamed(pipeline, reader).read?.cursor_in === node.name,
  );
  return cursorState(own.map(([, progress]) => progress));
}
