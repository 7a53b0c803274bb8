import { writersFrom } from '../config/check-expect.js';
import type { NodePlan } from '../config/plan.js';
import { inspectTarget } from '../connectors/write.js';
import { type Relation, unionAll } from '../engine/relation.js';
import { DataValidationError } from '../errors.js';
import type { RejectLog } from '../formats/rejects.js';
import { counted } from '../phrases.js';
import { uriOf } from '../storage/object-store.js';
import { applyChecks } from './checks.js';
import { quarantineRows } from './quarantine.js';
import type { NodeContext, NodeReport } from './run-node.js';
import { txnsOf, withParams } from './run.js';

async function uploadUris({ pipeline, run, session }: NodeContext): Promise<string[]> {
  const connection = pipeline.trigger.upload?.connection;
  if (connection === undefined || !run.uploads) return [];
  const { store } = await session.stores.locate({ connection });
  return run.uploads.map(({ key }) => store.uri(key));
}

/** Where rows come from once a transform or an earlier node has lost track of their files. */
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
    const txns = txnsOf(runtime.plan, run, writer);
    const state = writer.write && (await inspectTarget(session, withParams(writer.write, run.params), txns));
    if (state?.loaded.length === txns.length) return true;
  }
  return false;
}

/** Checks a node's rows, quarantines the bad ones with those that its read `rejected`, and returns the rest. */
export async function runExpect(
  context: NodeContext,
  node: NodePlan,
  rows: Relation | null,
  rejected: RejectLog,
  report: NodeReport,
): Promise<Relation | null> {
  const { runtime, pipeline, run, session } = context;
  const sources = await uploadUris(context);
  const { passed, rejects } = await applyChecks(
    session,
    node.expect ?? [],
    rows,
    origin(context, node, sources),
  );
  if (!node.quarantine || (await isLoaded(context, node))) return passed;
  if (new Set(sources).size < sources.length)
    throw new DataValidationError('This batch has two versions of one file.', { code: 'BATCH_MIXED' });

  const target = withParams(node.quarantine, run.params);
  report.quarantined = await quarantineRows(
    session,
    target,
    unionAll([rejected.relation(), ...(rejects ? [rejects] : [])]),
    {
      pipeline: pipeline.name,
      node: node.name,
      run: run.id,
      txns: txnsOf(runtime.plan, run, node),
      sources,
    },
  );
  if (report.quarantined > 0) {
    const table = uriOf(await session.stores.locate(target));
    session.log.warn(`Quarantined ${counted(report.quarantined, 'row')} in ${table}.`);
  }
  return passed;
}
