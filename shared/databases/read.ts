import type { Relation } from '../engine/relation.js';
import { closeWindow } from './cursor.js';
import { decode } from './decode.js';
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

/** Types the text of all partitions, and moves the cursor. */
export async function finishRead(
  source: DatabaseSource,
  plan: ReadPlan,
  text: Relation,
): Promise<DatabaseRead> {
  const relation = await decode(source, text, plan.columns, source.strict);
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
  const read = await finishRead(source, plan, spooledText(spools, plan.columns));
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
