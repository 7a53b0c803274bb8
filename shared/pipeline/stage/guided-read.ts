// A read asks the tables that it feeds how earlier files were read. What it finds travels with its rows, as a cursor
// does, and each table's write commits it.
import { columnFlow } from '../../config/column-flow.js';
import { upstream } from '../../config/downstream.js';
import type { NodePlan } from '../../config/plan.js';
import { guideRead, type ReadGuide } from '../../connectors/read-guide.js';
import { type FedTable, guidesRead } from '../../connectors/read-knowledge.js';
import { hasLedger, inspectTarget, isTable, type WriteSpec } from '../../connectors/write.js';
import { digest } from '../../digest.js';
import { SAME } from '../../sql/lineage.js';
import { modeRule } from '../../writes/modes.js';
import type { ReadNote } from '../../writes/read-memory.js';
import type { NodeContext, ReadNotes } from '../run/node-context.js';
import { withParams } from '../run/run.js';
import { ledgerPlace } from '../run/writers.js';

/** The options that choose which part of a file is read. */
const SELECTING = /^(sheet|members|recordsPath|rowTag)$/i;

/** A memory belongs to a source and not to a node, so it outlives a rename and is never taken for another sender's. */
function memoryKey(
  { runtime, pipeline }: NodeContext,
  read: NonNullable<NodePlan['read']>,
  table: WriteSpec,
): string {
  const trigger = read.upload ? pipeline.trigger.upload : undefined;
  const source = trigger
    ? ledgerPlace(runtime, trigger.connection, table, `${trigger.prefix}*${trigger.suffix}`)
    : [read.connection, read.path, read.catalog];
  const part = Object.entries(read.options ?? {}).filter(([key]) => SELECTING.test(key));
  return `read/${digest(source, part).slice(0, 12)}`;
}

/** Undefined for a read that no table remembers. */
export async function guideFor(context: NodeContext, node: NodePlan): Promise<ReadGuide | undefined> {
  const { pipeline, run, session } = context;
  const { read } = node;
  const feeds = read?.feeds ?? (read?.guided_by === undefined ? [] : [read.guided_by]);
  if (!read || feeds.length === 0) return undefined;
  const { traces, uses } = await columnFlow(pipeline.nodes, node);
  const fed = [...traces].map(async ([{ name, write }, trace]): Promise<FedTable[]> => {
    if (!write || !feeds.includes(name) || !hasLedger(write)) return [];
    const target = withParams(write, run.params);
    const state = await inspectTarget(session, target);
    if (!guidesRead(target, state)) return [];
    return [{ id: name, trace, state, keys: write.keys, key: memoryKey(context, read, target) }];
  });
  const tables = (await Promise.all(fed)).flat();
  const hasOwnValues = tables.some(({ state }) => state?.fillsColumns);
  const lackMatters =
    hasOwnValues ||
    read.columns !== undefined ||
    read.partition_filter !== undefined ||
    [...traces.keys()].some(
      ({ write, expect }) => expect ?? (write && (!isTable(write) || write.partition_by)),
    );
  const merges = [...traces.keys()].some(({ write }) => write && modeRule(write).merge);
  return guideRead(read, {
    tables,
    uses,
    others: [...traces]
      .flatMap(([{ write, expect }, trace]) => ((expect ?? (write && !isTable(write))) ? [trace] : []))
      .concat(read.partition_filter === undefined ? [] : [SAME]),
    drift: pipeline.drift,
    rescues: read.rescues,
    lackMatters,
    merges,
    isReused: pipeline.queries !== undefined && !read.stream,
  });
}

export function allNotes(reads: ReadNotes): ReadNote[] {
  return Object.values(reads).flatMap((notes) => Object.values(notes).flat());
}

/** The notes that a node's write commits. */
export function notesFor({ reads = {} }: NodeContext, node: NodePlan): ReadNote[] {
  return Object.values(reads).flatMap((notes) =>
    Object.hasOwn(notes, node.name) ? (notes[node.name] ?? []) : [],
  );
}

/** Whether a write without `_rescued_data` is the only one of a read that rescues. Validation cannot see into a function. */
export function losesRescued({ pipeline }: NodeContext, node: NodePlan): boolean {
  return (
    pipeline.nodes.some(({ read }) => read?.rescues && String(read.feeds) === node.name) &&
    upstream(pipeline, node).some(({ steps }) => steps.some((step) => 'function' in step))
  );
}
