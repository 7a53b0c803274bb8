// Reads the rows of one micro-batch, as its tables remember earlier ones.
import { nodeNamed } from '../config/plan.js';
import { refineRead, withDeclared } from '../connectors/read.js';
import type { Relation } from '../engine/relation.js';
import { DataValidationError } from '../errors.js';
import type { Hint } from '../formats/guide.js';
import { RejectLog } from '../formats/rejects.js';
import type { NodeContext, ReadNotes } from '../pipeline/run/node-context.js';
import { guideFor } from '../pipeline/stage/guided-read.js';
import { fileTags } from '../pipeline/stage/run-node.js';
import type { StreamSource } from './source.js';

export interface BatchRows {
  /** What the source gave, and the same after the read's schema, filter and columns. */
  source: Relation | null;
  relation: Relation | null;
  /** What it could not parse. */
  rejected: RejectLog;
  reads: ReadNotes;
}

export interface BatchRange {
  source: StreamSource;
  node: string;
  start: unknown;
  end: unknown;
}

/** With `apart`, it fails unless the batch's files give the rows and types that they would give one by one. */
export async function readBatch(
  context: NodeContext,
  { source, start, end, node: name }: BatchRange,
  apart = false,
): Promise<BatchRows> {
  const { session, pipeline } = context;
  const node = nodeNamed(pipeline, name);
  const rejected = new RejectLog(session.engine);
  if (end === undefined) return { source: null, relation: null, rejected, reads: {} };
  const guide = await guideFor(context, node);
  const declared = (hints?: Hint[]): Hint[] => withDeclared(hints, node.read?.schema_hints);
  const read = (hints?: Hint[]): ReturnType<StreamSource['read']> =>
    source.read(session, {
      start,
      end,
      ...fileTags(context, node),
      hints: declared(hints),
      rescue: guide?.rescue,
      units: guide?.units,
      keepsLacking: guide?.keepsLacking,
      apart: apart && guide ? { ...guide.apart, clearRejects: () => rejected.clear() } : undefined,
      onReject: node.quarantine && rejected.add,
    });
  const rows = await (guide ? guide.attempt(read, apart) : read());
  const relation =
    rows &&
    (await refineRead(session, node.read ?? {}, rows, { hints: guide?.hints, rescue: guide?.rescue }));
  const reads = guide && relation ? { [name]: guide.notes(relation.columns, rows?.spellings) } : {};
  return { source: rows, relation, rejected, reads };
}

/**
 * Finds the end of a new batch whose files go together, by reading it. It gives no rows for one file that fails, so
 * that the batch is planned and fails as any other does.
 */
export async function readAlike(
  context: NodeContext,
  range: BatchRange,
): Promise<{ end: unknown; rows?: BatchRows }> {
  const { source, start, end } = range;
  const half = end === undefined ? undefined : source.halve?.(start, end);
  if (half === undefined) return { end };
  const mark = context.session.engine.scratch.mark();
  try {
    return { end, rows: await readBatch(context, range, true) };
  } catch (error) {
    if (!(error instanceof DataValidationError)) return { end };
    await context.session.engine.scratch.discardSince(mark);
    return readAlike(context, { ...range, end: half });
  }
}
