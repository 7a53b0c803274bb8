import { type NodePlan, dependentsOf, nodeNamed } from '../../config/plan.js';
import type { Session } from '../../connectors/connector.js';
import { type ReadExtras, type SourceRows, readSource } from '../../connectors/read.js';
import { inspectTarget, writeTarget } from '../../connectors/write.js';
import type { Relation } from '../../engine/relation.js';
import { materialize } from '../../engine/staging.js';
import type { Waves } from '../../engine/waves.js';
import type { ScanHints } from '../../formats/read/load.js';
import { RejectLog } from '../../formats/rejects.js';
import { formatType } from '../../schema/ddl.js';
import { inputKeptBy } from '../../sql/keeps-rows.js';
import { type Input, runQuery } from '../../sql/run-query.js';
import type { NodeContext } from '../run/node-context.js';
import type { NodeReport } from '../run/node-report.js';
import { loadsFor, withParams } from '../run/run.js';
import { cursorsFor, readResumePoint } from './cursors.js';
import { runTransform } from './transform.js';

/**
 * The columns that this stage uses, so that a node's read can skip the others, and whether the stage can take waves.
 */
export function scanHintsFor(
  { pipeline, stage }: NodeContext,
  node: NodePlan,
): Pick<ScanHints, 'usedColumns' | 'whyNotWaves'> {
  if (!stage) return {};
  const own = stage.nodes.includes(node.name);
  return {
    async usedColumns() {
      const { neededOfInput, neededOfOutput } = await import('./needed-columns.js');
      return (own ? neededOfInput : neededOfOutput)(pipeline, stage.nodes, node);
    },
    async whyNotWaves() {
      const { whyNotInputWaves, whyNotOutputWaves } = await import('./wave-eligibility.js');
      return (own ? whyNotInputWaves : whyNotOutputWaves)(pipeline, stage.nodes, node);
    },
  };
}

/** Wraps a read's waves, so that `metrics.rows` is set once they have all run. */
export function countedWaves({ waves, metrics }: SourceRows): Waves | undefined {
  if (!waves) return undefined;
  return async (work) => {
    let total = 0;
    await waves((rows) => {
      total += rows ?? NaN;
      return work(rows);
    });
    if (!Number.isNaN(total)) metrics.rows = total;
  };
}

export function describeColumns(rows: Input): NodeReport['columns'] {
  return rows?.columns.map(({ name, type }) => [name, formatType(type)]);
}

/** What the run adds to a node's read: the uploaded objects, and the types of the table that it feeds. */
export async function readExtras(context: NodeContext, node: NodePlan): Promise<ReadExtras> {
  const { pipeline, run, session, joined } = context;
  const extras: ReadExtras = {
    joined,
    resume: await readResumePoint(context, node),
    ...scanHintsFor(context, node),
  };
  const trigger = pipeline.trigger.upload;
  if (node.read?.upload && trigger) {
    const { store } = await session.stores.locate({ connection: trigger.connection });
    const base = trigger.prefix.slice(0, Math.max(0, trigger.prefix.lastIndexOf('/')));
    extras.uploads = { store, base, objects: run.uploads ?? [] };
  }
  const guide = node.read?.guided_by && nodeNamed(pipeline, node.read.guided_by).write;
  if (guide) extras.hints = (await inspectTarget(session, withParams(guide, run.params)))?.columns;
  return extras;
}

async function countRows(
  { engine }: Session,
  rows: Relation,
  waves: Waves = (work) => work(),
): Promise<number> {
  let total = 0;
  await waves(async () => {
    total += await engine.count(rows);
  });
  return total;
}

/** Reads, transforms and writes, in that order. Returns the node's rows, for the nodes that depend on it. */
export async function runNode(
  context: NodeContext,
  node: NodePlan,
  dependencies: ReadonlyMap<string, Input>,
  report: NodeReport,
): Promise<Input> {
  const { runtime, pipeline, run, session } = context;
  let [rows = null] = dependencies.values();
  let waves = context.stage?.waves.get([...dependencies.keys()][0] ?? '');
  /** For each relation, the node that has the same number of rows. */
  const origins = new Map<Input, string | undefined>([...dependencies].map(([name, input]) => [input, name]));
  const rejected = new RejectLog(session.engine);
  if (node.read) {
    const sorting = node.quarantine && { onReject: rejected.add, tagSource: node.steps.length === 0 };
    const read = await readSource(session, withParams(node.read, run.params), {
      ...(await readExtras(context, node)),
      ...sorting,
    });
    rows = read.relation;
    waves = countedWaves(read);
    report.read = read.metrics;
    if (read.filtered) origins.set(rows, node.name);
    if (read.progress && context.cursors) context.cursors[node.name] = read.progress;
  }
  rows = await runTransform(runtime, session, node, rows, dependencies, async (query, inputs) => {
    const [result, kept] = [await runQuery(session.engine, query, inputs), inputKeptBy(query, inputs)];
    if (kept) origins.set(result, origins.get(kept));
    return result;
  });
  if (rows && !node.quarantine && origins.get(rows)) report.keepsRowsOf = origins.get(rows);
  if (node.expect) {
    const { runExpect } = await import('./expect/expect.js');
    ({ relation: rows, waves } = await runExpect(context, node, { relation: rows, waves }, rejected, report));
  }
  if (waves) context.stage?.waves.set(node.name, waves);
  // Each use of a lazy relation computes it anew, and random() or now() would differ between them.
  // Rows in waves have several uses only in later stages, which all read one staged copy.
  const uses =
    dependentsOf(pipeline, node).length + (node.write ? 1 : 0) + (node.model_artifacts?.length ?? 0);
  if (rows && !waves && node.steps.length > 0 && uses > 1) rows = await materialize(session.engine, rows);
  report.columns = describeColumns(rows);
  report.rows = rows === null ? 0 : uses === 0 ? await countRows(session, rows, waves) : rows.rows;

  if (node.write && rows) {
    report.write = await writeTarget(
      session,
      rows,
      withParams(node.write, run.params),
      loadsFor(runtime.plan, run, node),
      { ...cursorsFor(context, node), waves },
    );
    if (!report.write.skipped) report.rows = report.write.metrics.rows ?? report.rows;
  } else if (node.write) session.log.warn('There is no input, so nothing is written.');
  return rows;
}
