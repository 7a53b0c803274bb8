// Each table is its own commit, so a run can fail between two. The retry must give the second table the rows that the first
// one got, though the sources, or the first table itself, have changed since. So a node that `saves_rows` stages them before
// any write, and a run that fails leaves them there. The first table's ledger names that run, so the retry finds them.
import { writersFrom } from '../../config/checks/expect.js';
import type { NodePlan } from '../../config/plan.js';
import { codeOf } from '../../errors.js';
import type { Input } from '../../sql/run-query.js';
import type { Verdict } from '../../writes/verdict.js';
import { findManifest, getManifest, type Output, putManifest, stagingOf } from '../run/manifest.js';
import type { NodeContext } from '../run/node-context.js';
import type { NodeReport } from '../run/node-report.js';
import { judgeNode } from '../uploads/loads.js';
import { loadOutput } from './node-loop.js';
import { stageOutput } from './staged-output.js';

/** The errors of a saved output whose source, or whose copy, has gone since. */
const GONE = ['OBJECT_CHANGED', 'OBJECT_NOT_FOUND', 'VERSION_NOT_FOUND', 'SOURCE_NOT_FOUND'];

/** The rows that an earlier attempt at this load saved for a node. Undefined if there are none. */
export async function resumeRows(
  context: NodeContext,
  node: NodePlan,
  report: NodeReport,
): Promise<Input | undefined> {
  const { runtime, pipeline, run, session } = context;
  const staging = await stagingOf(runtime, run);
  const own = await findManifest(staging, node.name);
  if (own) return loadOutput(context, node, own);

  const verdicts: Verdict[] = [];
  for (const writer of writersFrom(pipeline.nodes, node))
    verdicts.push(...((await judgeNode(context, session, writer)) ?? []));
  const runs = verdicts.flatMap((verdict) => (verdict.status === 'loaded' && verdict.record?.run) || []);
  if (runs.length > 0) report.resumed = [...new Set(runs)];
  for (const id of report.resumed ?? []) {
    const saved = await findManifest(await stagingOf(runtime, { ...run, id }), node.name);
    if (!saved) continue;
    // These rows cannot be read again, so no table may refuse them as out of date.
    const output = { ...(saved.kind === 'staged' && { run: id }), ...saved, reads: undefined };
    try {
      const rows = await loadOutput(context, node, output);
      await putManifest(staging, node.name, output);
      return rows;
    } catch (error) {
      if (!GONE.includes(codeOf(error) ?? '')) throw error;
    }
  }
  if (runs.length > 0 && verdicts.some(({ status }) => status === 'pending'))
    session.log.warn(
      `Run ${runs[0]} loaded some of the tables after node "${node.name}". The others get rows that are computed now, which differ if the node's sources have changed since.`,
    );
  return undefined;
}

/** Stages a node's rows for later stages and for retries. Returns the rows to go on with: another attempt may have been first. */
export async function saveRows(
  context: NodeContext,
  node: NodePlan,
  rows: Input,
  report: NodeReport,
): Promise<Input> {
  const { runtime, run, session, stage, cursors, reads } = context;
  const staging = await stagingOf(runtime, run);
  const version =
    node.saves_rows && node.steps.length === 0 && !node.expect ? report.read?.version : undefined;
  const output: Output = !rows
    ? { kind: 'absent' }
    : version === undefined
      ? await stageOutput(session, staging, node.name, rows, stage?.waves.get(node.name))
      : { kind: 'pinned', pin: { version } };
  const isFirst = await putManifest(staging, node.name, { ...output, cursors, reads });
  if (output.kind === 'staged') report.rows = output.rows;
  return isFirst || !node.saves_rows
    ? rows
    : loadOutput(context, node, await getManifest(staging, node.name));
}
