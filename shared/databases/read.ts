import type { Relation } from '../engine/relation.js';
import { findColumn } from '../schema/types.js';
import { closeWindow } from './cursor.js';
import { decode } from './decode.js';
import type { SourceColumn } from './dialect.js';
import { fetchAll, fetchPartition } from './fetch.js';
import { planRead, type ReadPlan, type Wanted } from './plan.js';
import { type DatabaseSource, withClient } from './source.js';
import { spooledText } from './spool.js';
import type { CursorPosition } from './stored-cursor.js';

export interface DatabaseRead {
  relation: Relation;
  metrics: Record<string, number>;
  progress?: CursorPosition;
}

/**
 * An open decimal starts from the type that its table has, so that the type changes between runs only for a value
 * that needs it. A cursor keeps its type, and under a filter a number never becomes text.
 */
function heldToTable(
  { options }: DatabaseSource,
  column: SourceColumn,
  { hints = [], filter }: Wanted,
): SourceColumn {
  const held = column.open ? findColumn(hints, column.name)?.type : undefined;
  const [own, wanted] = [column.type, held].map((type) => (type?.kind === 'array' ? type.element : type));
  if (!held || own?.kind !== 'decimal' || (held.kind === 'array') !== (column.type.kind === 'array'))
    return column;
  if (findColumn([column], options.cursor_column ?? '')) return column;
  if (wanted?.kind === 'decimal') return { ...column, type: held };
  return wanted?.kind === 'string' && !filter ? { ...column, type: held, open: false } : column;
}

/** Types the text of all partitions, and moves the cursor. */
export async function finishRead(
  source: DatabaseSource,
  plan: ReadPlan,
  text: Relation,
  wanted: Wanted,
): Promise<DatabaseRead> {
  const columns = plan.columns.map((column) => heldToTable(source, column, wanted));
  const relation = await decode(source, text, columns, source.strict);
  const inWindow = plan.window && (await closeWindow(source, relation, plan.window));
  return {
    relation,
    metrics: { partitions: plan.queries.length, rows: inWindow?.relation.rows ?? text.rows ?? 0 },
    ...inWindow,
  };
}

/** A whole read in this process. */
export async function readDatabase(source: DatabaseSource, wanted: Wanted): Promise<DatabaseRead> {
  const { plan, spools } = await withClient(source, undefined, async (client) => {
    const plan = await planRead(source, client, wanted, false);
    return { plan, spools: await fetchAll(source, client, plan) };
  });
  const read = await finishRead(source, plan, spooledText(spools, plan.columns), wanted);
  return { ...read, metrics: { ...read.metrics, bytes: spools.reduce((sum, { bytes }) => sum + bytes, 0) } };
}

/** The plan of a read whose partitions other processes fetch. */
export function splitRead(source: DatabaseSource, wanted: Wanted): Promise<ReadPlan> {
  return withClient(source, undefined, (client) => planRead(source, client, wanted, true));
}

/** One partition, as text: only all of them together show how wide an open decimal must be. */
export async function readPartition(
  source: DatabaseSource,
  plan: ReadPlan,
  index: number,
): Promise<Relation> {
  const spool = await withClient(source, undefined, (client) => fetchPartition(source, client, plan, index));
  return spooledText([spool], plan.columns);
}
