import { writersFrom } from '../../../config/checks/expect.js';
import type { NodePlan } from '../../../config/plan.js';
import { heldLoads } from '../../../connectors/write.js';
import type { Relation } from '../../../engine/relation.js';
import type { Waves } from '../../../engine/waves.js';
import { DataValidationError, toLakestepError } from '../../../errors.js';
import type { RejectLog } from '../../../formats/rejects.js';
import { counted } from '../../../message-text.js';
import { uriOf } from '../../../storage/object-store.js';
import type { NodeContext } from '../../run/node-context.js';
import type { NodeReport } from '../../run/node-report.js';
import { loadsFor, withParams } from '../../run/run.js';
import { applyChecks } from './checks.js';
import { quarantineRows } from './quarantine.js';

const MOST_REASONS = 10;

async function uploadUris({ pipeline, run, session }: NodeContext): Promise<string[]> {
  const connection = pipeline.trigger.upload?.connection;
  if (connection === undefined || !run.uploads) return [];
  const { store } = await session.stores.locate({ connection });
  return run.uploads.map(({ key }) => store.uri(key));
}

/** The `source` to record for quarantined rows that no longer name their file, as after a transform. */
function origin({ pipeline, run }: NodeContext, node: NodePlan, uploads: string[]): string | null {
  const reads = node.read ? [node.read] : pipeline.nodes.flatMap(({ read }) => read ?? []);
  if (reads.some((read) => read.upload)) return uploads[0] ?? null;
  const [only, other] = reads;
  if (!only || other) return null;
  const { connection, path, format } = withParams(only, run.params);
  return [connection, path].filter(Boolean).join(':') || (format ?? null);
}

/** Whether a table after this node holds the load. Its rejects were then recorded by the run that wrote it. */
async function isLoaded({ runtime, pipeline, run, session }: NodeContext, node: NodePlan): Promise<boolean> {
  for (const writer of writersFrom(pipeline.nodes, node)) {
    const loads = loadsFor(runtime.plan, run, writer);
    const held = writer.write && (await heldLoads(session, withParams(writer.write, run.params), loads));
    if (held?.size === loads.length) return true;
  }
  return false;
}

/** Puts a node's rejects into its quarantine table, if it has one. */
async function quarantine(
  context: NodeContext,
  node: NodePlan,
  rejects: Relation,
  sources: string[],
  report: NodeReport,
): Promise<void> {
  const { runtime, run, session } = context;
  if (!node.quarantine || (await isLoaded(context, node))) return;
  if (new Set(sources).size < sources.length)
    throw new DataValidationError('This batch has two versions of one file.', { code: 'BATCH_MIXED' });

  report.quarantined = await quarantineRows(
    context,
    node,
    rejects,
    loadsFor(runtime.plan, run, node),
    sources,
  );
  if (report.quarantined > 0) {
    const table = uriOf(await session.stores.locate(withParams(node.quarantine, run.params)));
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
