import type { NodePlan, PipelinePlan } from '../../config/plan.js';
import type { Params } from '../../sql/params.js';
import type { Settled, Verdict } from '../../writes/verdict.js';
import { type Run, type Upload, withParams } from '../run/run.js';
import { type Runtime, withSession } from '../run/runtime.js';
import { judgeNode } from './loads.js';

/** What each table of a pipeline says to one upload, by the name of the node that writes it. */
export type Verdicts = Map<string, Verdict>;

/** The verdicts on each upload. Only `nodes` are asked, by default all. */
export async function judgeUploads(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Pick<Run, 'params' | 'reload'> & { uploads: Upload[] },
  nodes: readonly NodePlan[] = pipeline.nodes,
): Promise<Verdicts[]> {
  const all = run.uploads.map((): Verdicts => new Map());
  if (all.length === 0) return all;
  const place = { runtime, pipeline, run: { ...run, id: '', identity: '' } };
  await withSession(runtime, run.params, async (session) => {
    for (const node of nodes)
      (await judgeNode(place, session, node))?.forEach((verdict, at) => all[at]?.set(node.name, verdict));
  });
  return all;
}

/** What the tables together say. Undefined if one of them has yet to write the upload, or if there is no table. */
export function settledAs(verdicts: Verdicts): Settled | undefined {
  // `files unload` speaks for the whole pipeline, so its file stays out of a table that is added later. A restore does not.
  if ([...verdicts.values()].some((each) => each.status === 'unloaded' && each.record && !each.record.undone))
    return 'unloaded';
  const statuses = [...verdicts.values()].map(({ status }) => status);
  // Content that one table ignores goes into no other, or the tables would differ.
  if (statuses.includes('ignored')) return 'ignored';
  if (statuses.includes('pending') || statuses.includes('refused')) return undefined;
  return (['unloaded', 'superseded', 'loaded'] as const).find((status) => statuses.includes(status));
}

/** Updates the catalogs for an upload that every table holds. The run that committed it may have crashed before it did that. */
export async function registerTargets(
  runtime: Runtime,
  pipeline: PipelinePlan,
  params: Params,
): Promise<void> {
  for (const { write } of pipeline.nodes) {
    const catalog = write?.catalog;
    if (!catalog) continue;
    const { reserveEntry } = await import('../../connectors/catalog.js');
    await withSession(runtime, {}, async (session) =>
      (await reserveEntry(session, catalog, withParams(write, params))).register(),
    );
  }
}
