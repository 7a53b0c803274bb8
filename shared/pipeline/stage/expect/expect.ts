import { writersFrom } from '../../../config/checks/expect.js';
import type { NodePlan } from '../../../config/plan.js';
import type { WriteSpec } from '../../../connectors/write.js';
import type { Relation } from '../../../engine/relation.js';
import type { Waves } from '../../../engine/waves.js';
import { toLakestepError } from '../../../errors.js';
import type { RejectLog } from '../../../formats/rejects.js';
import { counted } from '../../../message-text.js';
import { uriOf } from '../../../storage/object-store.js';
import { parseCounterId } from '../../../writes/load-id.js';
import type { Load, Loading } from '../../../writes/load.js';
import type { NodeContext } from '../../run/node-context.js';
import type { NodeReport } from '../../run/node-report.js';
import { withParams } from '../../run/run.js';
import { judgeNode, loaderFor, loadsFor } from '../../uploads/loads.js';
import { uploadUris } from '../node-write.js';
import { applyChecks } from './checks.js';
import { quarantineRows, withoutKnownRejects } from './quarantine.js';

const MOST_REASONS = 10;

/** The `source` to record for quarantined rows that no longer name their file, as after a transform. */
function origin({ pipeline, run }: NodeContext, node: NodePlan, uploads: string[]): string | null {
  const reads = node.read ? [node.read] : pipeline.nodes.flatMap(({ read }) => read ?? []);
  if (reads.some((read) => read.upload)) return uploads[0] ?? null;
  const [only, other] = reads;
  if (!only || other) return null;
  const { connection, path, format } = withParams(only, run.params);
  return [connection, path].filter(Boolean).join(':') || (format ?? null);
}

/**
 * Whether a table after this node is done with the load. Its rejects were then recorded by the run that wrote it.
 * It throws if a table refuses the load, so that no rejects are recorded for it.
 */
async function isSettled(context: NodeContext, node: NodePlan): Promise<boolean> {
  let settled = false;
  for (const writer of writersFrom(context.pipeline.nodes, node)) {
    const verdicts = await judgeNode(context, context.session, writer);
    for (const verdict of verdicts ?? []) if (verdict.status === 'refused') throw verdict.error;
    settled ||= verdicts?.every(({ status }) => status !== 'pending') ?? false;
  }
  return settled;
}

/** A quarantine table records only that it has a load's rejects. The rules for files are those of the main tables. */
function quarantineLoads(context: NodeContext, node: NodePlan, target: WriteSpec): Required<Loading> {
  const loader = loaderFor(context, node, target);
  const loads = loadsFor(context, node, target).loads.map(({ id, version }): Load => ({
    id,
    version,
    work: { kind: 'run', key: parseCounterId(id).identity },
  }));
  return { loads, loader: { ...loader, writer: { ...loader.writer, hasId: true } } };
}

/** Puts a node's rejects into its quarantine table, if it has one. */
async function quarantine(
  context: NodeContext,
  node: NodePlan,
  found: Relation,
  sources: string[],
  report: NodeReport,
): Promise<void> {
  const { pipeline, run, session } = context;
  if (!node.quarantine || (await isSettled(context, node))) return;
  const target = withParams(node.quarantine, run.params);
  const loading = quarantineLoads(context, node, target);
  const rejects = await withoutKnownRejects(context, node, found, loading.loads);
  const replaces = run.reload === 'all' || pipeline.trigger.upload?.on_change === 'replace';
  report.quarantined = await quarantineRows(context, node, rejects, loading, { sources, replaces });
  if (report.quarantined > 0) {
    const table = uriOf(await session.stores.locate(target));
    session.log.warn(`Quarantined ${counted(report.quarantined, 'row')} in ${table}.`);
    const reasons = await session.engine.texts(
      `SELECT reason, count(*) FROM (${rejects.sql}) GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT ${MOST_REASONS}`,
    );
    report.quarantineReasons = reasons.map(([reason, count]) => [reason ?? '', Number(count)]);
  }
}

/**
 * Checks a node's rows, quarantines the bad ones with those that its read `rejected`, and returns the rest.
 * For rows that come in waves, all that happens as the returned `waves` run.
 */
export async function runExpect(
  context: NodeContext,
  node: NodePlan,
  { relation, waves }: { relation: Relation | null; waves?: Waves },
  rejected: RejectLog,
  report: NodeReport,
): Promise<{ relation: Relation | null; waves?: Waves }> {
  const { session } = context;
  const sources = await uploadUris(context);
  const [groups, source] = [node.expect ?? [], origin(context, node, sources)];
  if (!relation || !waves) {
    const { passed, rejects } = await applyChecks(session, groups, relation, source, rejected);
    await quarantine(context, node, rejects, sources, report);
    return { relation: passed };
  }
  const conclude = async (verdict: () => void, rows: number | undefined): Promise<void> => {
    try {
      verdict();
      await quarantine(context, node, rejected.relation(), sources, report);
      report.rows = rows;
    } catch (error) {
      throw toLakestepError(error, { node: node.name });
    }
  };
  const { checkInWaves } = await import('./checks-in-waves.js');
  return checkInWaves(session, relation, waves, { groups, source, rejected, conclude });
}
