// A checkpoint says which batches are written, and so does each table. Either can be restored or lost without the other.
// So a runner compares them before its first batch, and whenever a table has changed behind its back.
import { nodeNamed, type NodePlan } from '../config/plan.js';
import type { Session } from '../connectors/connector.js';
import { hasLedger, inspectTarget } from '../connectors/write.js';
import { StreamingError } from '../errors.js';
import { groupBy } from '../grouping.js';
import { withParams } from '../pipeline/run/run.js';
import { withSession } from '../pipeline/run/runtime.js';
import { describeWriter } from '../pipeline/run/writers.js';
import { uriOf } from '../storage/object-store.js';
import type { Ledger, WriterState } from '../writes/ledger.js';
import { counterId, lostBatchId } from '../writes/load-id.js';
import { modeRule } from '../writes/modes.js';
import { type Commit, KEPT, requireOwner } from './checkpoint.js';
import type { OpenQuery } from './micro-batch.js';
import {
  feedKey,
  feedMark,
  type FeedMark,
  feedMarks,
  rangeKey,
  rangeMark,
  type SeenTables,
  tableLabel,
} from './table-marks.js';

/** A table of a query, as it is now. */
interface Target {
  label: string;
  nodes: NodePlan[];
  ledger: Ledger | undefined;
  state: WriterState;
  /** The last batch of this checkpoint that it has, or -1. */
  held: number;
}

/** The batches that must be written again, and the nodes that must write them. */
export interface Replay {
  from: number;
  nodes: string[];
}

const AFRESH = 'To read the stream from its start instead, give the query a new "checkpoint_location"';

function disagreement(message: string): StreamingError {
  return new StreamingError(message, { code: 'CHECKPOINT_TABLE_MISMATCH' });
}

async function inspectTables(
  { pipeline, query, run, checkpoint }: OpenQuery,
  session: Session,
): Promise<Target[]> {
  const writes = query.nodes
    .map((name) => nodeNamed(pipeline, name))
    .flatMap((node) =>
      node.write && hasLedger(node.write) ? { node, spec: withParams(node.write, run.params) } : [],
    );
  const targets: Target[] = [];
  for (const [label, own] of groupBy(writes, ({ spec }) => tableLabel(spec))) {
    const ledger = own[0] && (await inspectTarget(session, own[0].spec))?.ledger;
    // The counter may be under any name that the writer has had.
    const groups = (await ledger?.counterGroups())?.filter(({ kind }) => kind === 'stream') ?? [];
    const counters = await ledger?.counters(
      groups.map(({ writer }) => counterId(writer, 'stream', checkpoint.header.id)),
    );
    const held = Math.max(-1, ...[...(counters?.values() ?? [])].map(({ version }) => version));
    targets.push({
      label,
      nodes: own.map(({ node }) => node),
      ledger,
      state: (await ledger?.state()) ?? {},
      held,
    });
  }
  return targets;
}

/** A checkpoint under other names is this query's if that query has left the config, and these tables have its batches. */
function requireOwnCheckpoint(
  { runtime: { plan }, checkpoint, owner }: OpenQuery,
  targets: readonly Target[],
): void {
  const { project, pipeline, node } = checkpoint.header.owner;
  const stays =
    project === plan.project &&
    plan.pipelines.some(
      ({ name, queries }) => name === pipeline && queries?.some(({ source }) => source === node),
    );
  if (stays || !targets.some(({ held }) => held >= 0))
    requireOwner(checkpoint.folder, owner, checkpoint.header.owner);
}

/** Refuses to start a new checkpoint into a table that has this stream's rows from another, unless the config asks for that. */
async function requireFirstFeed(open: OpenQuery, { nodes, ledger, state }: Target): Promise<void> {
  const { runtime, pipeline, query, run, checkpoint, log } = open;
  const own = feedMark(checkpoint, query);
  for (const node of nodes) {
    if (!ledger || !node.write || modeRule(node.write).replaces) continue;
    const { name, defaultName, peers } = describeWriter(
      runtime,
      pipeline,
      node,
      withParams(node.write, run.params),
    );
    for (const { writer, kind, first } of await ledger.counterGroups()) {
      if (kind !== 'stream' || peers.has(writer)) continue;
      const stored = state[feedKey(writer)];
      const mark: FeedMark | undefined = stored === undefined ? undefined : JSON.parse(stored);
      // An earlier lakestep left no mark. Its counters have a real time, and ours a far one.
      const isSameStream = mark
        ? mark.source === own.source && mark.id !== own.id
        : first <= Date.now() && (writer === name || writer.split('/')[0] === defaultName.split('/')[0]);
      if (!isSameStream) continue;
      const found = `${ledger.table} has rows of this stream that "${writer}" wrote from another checkpoint${mark ? `, at ${mark.folder}` : ''}`;
      if (own.location === undefined || own.location === mark?.location)
        throw disagreement(
          `${found}, and a new checkpoint would write them again. Put that checkpoint back, or set "checkpoint_location" to it. ${AFRESH}, and empty the table first.`,
        );
      log.warn(
        `${found}. This "checkpoint_location" is new, so rows that the source still has are written again.`,
      );
    }
  }
}

/** Refuses to write batches again into a table that a restore has given the rows of an earlier checkpoint. */
function requireOwnFeed({ checkpoint, query }: OpenQuery, { label, state, held }: Target): void {
  const own = feedMark(checkpoint, query);
  const earlier =
    held < 0 && feedMarks(state).find(({ id, source }) => id !== own.id && source === own.source);
  if (!earlier) return;
  throw disagreement(
    `${label} is back at a version that the checkpoint at ${earlier.folder} wrote, so this one could write its rows twice. Set "checkpoint_location" to that checkpoint, or undo the restore. ${AFRESH}, and empty the table first.`,
  );
}

/** A table may have the batch that is under way, if it got the same range. Any other batch the checkpoint has forgotten. */
async function requireNotAhead(
  { checkpoint }: OpenQuery,
  { label, ledger, state, held }: Target,
  last: Commit | undefined,
): Promise<void> {
  const next = (last?.batch ?? -1) + 1;
  if (held < next) return;
  const planned = held === next ? await checkpoint.planned(next) : undefined;
  const mark = state[rangeKey(checkpoint.header.id)];
  if (planned && (!mark?.startsWith(`${next}:`) || mark === rangeMark(next, planned.end))) return;
  const version = last?.tables?.[label]?.version;
  const undo =
    version === undefined
      ? `restore the table to the version before batch ${next}, which "lakestep table history" shows`
      : `take those rows out with: lakestep table restore ${label} --version ${version}`;
  throw disagreement(
    `${ledger?.table} has batch ${held} of this stream, but the checkpoint at ${uriOf(checkpoint.folder)} is older and ends before batch ${next}. Going on could lose rows. Put the newer checkpoint back, or ${undo}`,
  );
}

/** The first batch that a table lacks, if the checkpoint and the source can still give that batch and all after it. */
async function replayStart(
  { checkpoint, query, source }: OpenQuery,
  { label, held }: Target,
  last: Commit,
): Promise<number | undefined> {
  if (source.committed) return undefined;
  for (let batch = last.batch; batch >= 0; batch--) {
    if (query.stateful.length > 0 && batch > 0 && batch - 1 <= last.batch - (KEPT.state ?? 0))
      return undefined;
    const before = batch > 0 ? await checkpoint.committed(batch - 1) : undefined;
    if (batch > 0 && !before) return undefined;
    // A commit of an earlier lakestep names no tables, so its batch may have written any.
    const written = before?.tables ? (before.tables[label]?.batch ?? -1) : batch - 1;
    if (written <= held) return batch;
  }
  return undefined;
}

/** The last batch that the checkpoint has seen a table get, or -1. */
async function lastWritten(
  { checkpoint }: OpenQuery,
  { label, nodes, ledger }: Target,
  last: Commit,
): Promise<number> {
  if (last.tables) return last.tables[label]?.batch ?? -1;
  // A commit of an earlier lakestep names no tables. But a restore notes what it takes, and a node that has had rows has made a table.
  const id = lostBatchId(checkpoint.header.id);
  if (ledger) return Math.min(last.batch, (await ledger.counters([id])).get(id)?.version ?? -1);
  const writers = (await checkpoint.planned(last.batch))?.writers ?? [];
  return last.totals.rows > 0 && nodes.some(({ name }) => writers.includes(name)) ? last.batch : -1;
}

/** Compares a query's checkpoint with its tables. It throws if going on would lose or double rows. */
export async function checkTables(open: OpenQuery): Promise<{ seen: SeenTables; replays: Replay[] }> {
  const { runtime, run, query, checkpoint, log } = open;
  // Another runner may be at work. A table has all that was committed before it was read, and at most one batch more than was committed after.
  const before = await checkpoint.lastCommit();
  const targets = await withSession(runtime, run.params, (session) => inspectTables(open, session));
  const after = await checkpoint.lastCommit();
  requireOwnCheckpoint(open, targets);
  const replays: Replay[] = [];
  const tables: SeenTables['tables'] = {};
  for (const target of targets) {
    await requireNotAhead(open, target, after);
    if (!after && target.held < 0) await requireFirstFeed(open, target);
    if (!before) continue;
    const written = await lastWritten(open, target, before);
    const batch = Math.min(before.batch, Math.max(written, target.held));
    if (batch >= 0) tables[target.label] = { batch };
    if (target.held >= written) continue;
    const lost = `${target.label} has lost the batches of this stream ${target.held < 0 ? 'from the first on' : `after batch ${target.held}`}, as it does when it is restored or deleted.`;
    if (query.lost_batches === 'skip') {
      log.warn(`${lost} They stay out, since "lost_batches" is skip.`);
      continue;
    }
    requireOwnFeed(open, target);
    const from = await replayStart(open, target, before);
    if (from === undefined)
      throw disagreement(
        `${lost} They can no longer be read again. Put back the table, or the checkpoint that matches it. To go on without them, set "lost_batches: skip" in "streaming". ${AFRESH} and a new table.`,
      );
    log.warn(`${lost} They are written again.`);
    replays.push({ from, nodes: target.nodes.map(({ name }) => name) });
  }
  return {
    seen: {
      batch: before?.batch ?? -1,
      tables,
      states: new Map(targets.map(({ label, state }) => [label, state])),
    },
    replays,
  };
}
