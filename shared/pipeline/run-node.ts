import { type NodePlan, type PipelinePlan, dependentsOf, nodeNamed } from '../config/plan.js';
import type { Metrics, Session, WriteResult } from '../connectors/connector.js';
import { type ReadExtras, readSource } from '../connectors/read.js';
import { inspectTarget, writeTarget } from '../connectors/write.js';
import { materialize } from '../engine/staging.js';
import type { Waves } from '../engine/waves.js';
import { RejectLog } from '../formats/rejects.js';
import { formatType } from '../schema/ddl.js';
import type { Input } from '../sql/run-query.js';
import { type Cursors, cursorsFor, resumeOf } from './cursors.js';
import { type Run, txnsOf, withParams } from './run.js';
import type { Runtime } from './runtime.js';
import { runTransform } from './transform.js';

/** What a node runs in. The session's logger is the node's own. */
export interface NodeContext {
  runtime: Runtime;
  pipeline: PipelinePlan;
  run: Run;
  session: Session;
  /** The rows that the parts of the node's read have staged. */
  joined?: ReadExtras['joined'];
  /** Shared by the nodes of a stage. */
  cursors?: Cursors;
  /** The nodes of the stage, and for each that writes an input too large to fetch at once, its waves. */
  waves?: { stage: readonly string[]; byWriter: Map<string, Waves> };
}

/** What one node did. */
export interface NodeReport {
  node: string;
  /** The rows that it gave or wrote. Absent where counting would have cost a pass of its own. */
  rows?: number;
  /** Nodes of a fused stage are lazy, so their work shows in the node that writes. */
  durationMs: number;
  read?: Metrics;
  /** The rows that it kept out, having failed a check or the parse. */
  quarantined?: number;
  write?: WriteResult;
  /** The name and type of each column that it gave. */
  columns?: [string, string][];
  /** The page of the Databricks run that it was part of. */
  databricks?: string;
  /** The versions that it saved in the model registry. */
  models?: { name: string; version: string }[];
  warnings: string[];
}

/** What the run adds to a node's read: the uploaded objects, and the types of the table that it feeds. */
export async function readExtras(context: NodeContext, node: NodePlan): Promise<ReadExtras> {
  const { pipeline, run, session, joined } = context;
  const extras: ReadExtras = { joined, resume: await resumeOf(context, node) };
  const { waves } = context;
  if (waves) {
    extras.inWaves = async () => {
      const writer = await (await import('./waves.js')).waveWriter(pipeline, waves.stage, node);
      return writer === undefined ? undefined : (given) => void waves.byWriter.set(writer, given);
    };
  }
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

/** Reads, transforms and writes, in that order. Returns the node's rows, for the nodes that depend on it. */
export async function runNode(
  context: NodeContext,
  node: NodePlan,
  dependencies: ReadonlyMap<string, Input>,
  report: NodeReport,
): Promise<Input> {
  const { runtime, pipeline, run, session } = context;
  let [rows = null] = dependencies.values();
  const rejected = new RejectLog(session.engine);
  if (node.read) {
    const sorting = node.quarantine && { onReject: rejected.add, tagSource: node.steps.length === 0 };
    const read = await readSource(session, withParams(node.read, run.params), {
      ...(await readExtras(context, node)),
      ...sorting,
    });
    rows = read.relation;
    report.read = { ...(rows?.rows !== undefined && { rows: rows.rows }), ...read.metrics };
    if (read.progress && context.cursors) context.cursors[node.name] = read.progress;
  }
  rows = await runTransform(runtime, session, node, rows, dependencies);
  if (node.expect)
    rows = await (await import('./expect.js')).runExpect(context, node, rows, rejected, report);
  // Each use of a lazy relation computes it anew, and random() or now() would differ between them.
  const uses =
    dependentsOf(pipeline, node).length + (node.write ? 1 : 0) + (node.model_artifacts?.length ?? 0);
  if (rows && node.steps.length > 0 && uses > 1) rows = await materialize(session.engine, rows);
  report.rows = rows === null ? 0 : uses === 0 ? await session.engine.count(rows) : rows.rows;

  report.columns = rows?.columns.map(({ name, type }) => [name, formatType(type)]);

  if (node.write && rows) {
    report.write = await writeTarget(
      session,
      rows,
      withParams(node.write, run.params),
      txnsOf(runtime.plan, run, node),
      { ...cursorsFor(context, node), waves: context.waves?.byWriter.get(node.name) },
    );
    if (!report.write.skipped) report.rows = report.write.metrics.rows;
  } else if (node.write) session.log.warn('There is no input, so nothing is written.');
  return rows;
}
