import { downstream } from '../../config/downstream.js';
import { dependentsOf, type NodePlan, usesMetadata } from '../../config/plan.js';
import type { Session } from '../../connectors/connector.js';
import { type ReadExtras, readSource, type ReadSpec, type SourceRows } from '../../connectors/read.js';
import { isHidden } from '../../engine/hidden-columns.js';
import type { Relation } from '../../engine/relation.js';
import { materialize } from '../../engine/staging.js';
import type { Waves } from '../../engine/waves.js';
import type { ScanHints } from '../../formats/read/load.js';
import type { FileSet } from '../../formats/read/read-files.js';
import { RejectLog } from '../../formats/rejects.js';
import { formatType } from '../../schema/ddl.js';
import { inputKeptBy } from '../../sql/keeps-rows.js';
import { type Input, runQuery } from '../../sql/run-query.js';
import { joinKey } from '../../storage/object-store.js';
import type { NodeContext } from '../run/node-context.js';
import type { NodeReport } from '../run/node-report.js';
import { withParams } from '../run/run.js';
import { loadsFor } from '../uploads/loads.js';
import { requireTrigger, triggerFolder } from '../uploads/trigger-keys.js';
import { cursorsFor, readResumePoint } from './cursors.js';
import { guideFor } from './guided-read.js';
import { tracksFiles, writeRows } from './node-write.js';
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
  return rows?.columns
    .filter((column) => !isHidden(column))
    .map(({ name, type }) => [name, formatType(type)]);
}

/** Where a run's uploads are. One that `after_load` has moved is read from there, and is alone in its run. */
async function uploadedFiles({ pipeline, run: { uploads = [] }, session }: NodeContext): Promise<FileSet> {
  const { connection, folder } = uploads[0]?.movedTo ?? { ...requireTrigger(pipeline), folder: '' };
  const { store } = await session.stores.locate({ connection });
  const objects = uploads.map((upload) => ({
    ...upload,
    key: folder + upload.key,
    modified: upload.received,
  }));
  return { store, base: joinKey(folder, triggerFolder(pipeline)), objects };
}

/** The hidden columns that a node's read of files must add. */
export function fileTags(
  context: NodeContext,
  node: NodePlan,
): Pick<ReadExtras, 'tagSource' | 'tagMetadata'> {
  return {
    tagSource: tracksFiles(context, node),
    tagMetadata: downstream(context.pipeline.nodes, node).some(usesMetadata),
  };
}

/** What the run adds to a node's read: the uploaded objects, its cursor, and what it may skip. */
export async function readExtras(context: NodeContext, node: NodePlan): Promise<ReadExtras> {
  const { pipeline, joined } = context;
  const extras: ReadExtras = {
    joined,
    resume: await readResumePoint(context, node),
    ...fileTags(context, node),
    ...scanHintsFor(context, node),
  };
  if (node.read?.upload && pipeline.trigger.upload) extras.uploads = await uploadedFiles(context);
  return extras;
}

/** Reads a node's source as its tables remember it, and leaves the notes for their writes in the context. */
export async function readGuided(
  context: NodeContext,
  node: NodePlan,
  spec: ReadSpec,
  more?: ReadExtras,
  clearRejects?: () => void,
): Promise<SourceRows> {
  const [extras, guide] = await Promise.all([readExtras(context, node), guideFor(context, node)]);
  if (!guide) return readSource(context.session, spec, { ...extras, ...more });
  const { notes, attempt, apart, ...told } = guide;
  const isBatch = (extras.uploads?.objects.length ?? 0) > 1;
  const request = { ...extras, ...more, ...told, apart: isBatch ? { ...apart, clearRejects } : undefined };
  const read = await attempt((hints) => readSource(context.session, spec, { ...request, hints }), isBatch);
  if (read.relation && context.reads) context.reads[node.name] = notes(read.relation.columns, read.spellings);
  return read;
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

/** Reads, transforms and checks. Returns the node's rows, for its write and for the nodes that depend on it. */
export async function computeNode(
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
    const sorting = node.quarantine && {
      onReject: rejected.add,
      ...(node.steps.length === 0 && { tagSource: true }),
    };
    const read = await readGuided(context, node, withParams(node.read, run.params), sorting, () =>
      rejected.clear(),
    );
    rows = read.relation;
    waves = countedWaves(read);
    report.read = read.metrics;
    if (read.filtered) origins.set(rows, node.name);
    if (read.progress && context.cursors) context.cursors[node.name] = read.progress;
  }
  rows = await runTransform(runtime, session, node, rows, dependencies, async (query, inputs) => {
    const result = await runQuery(session.engine, query, inputs, tracksFiles(context, node));
    const kept = inputKeptBy(query, inputs);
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
  return rows;
}

export async function writeNode(
  context: NodeContext,
  node: NodePlan,
  rows: Input,
  report: NodeReport,
): Promise<void> {
  if (!node.write) return;
  if (!rows) return context.session.log.warn('There is no input, so nothing is written.');
  const target = withParams(node.write, context.run.params);
  report.write = await writeRows(context, node, rows, target, {
    ...loadsFor(context, node, target),
    ...cursorsFor(context, node),
    waves: context.stage?.waves.get(node.name),
  });
  if (!report.write.skipped) report.rows = report.write.metrics.rows ?? report.rows;
}
