import type { PipelinePlan } from '../../config/plan.js';
import { heldLoads } from '../../connectors/write.js';
import type { Params } from '../../sql/params.js';
import { uploadLoad } from '../../writes/load-id.js';
import { type Upload, withParams } from '../run/run.js';
import { type Runtime, withSession } from '../run/runtime.js';

/** For each upload, the names of the nodes that have not yet written it. A target without a ledger is always pending. */
export async function pendingWrites(
  runtime: Runtime,
  pipeline: PipelinePlan,
  uploads: readonly Upload[],
  params: Params,
): Promise<string[][]> {
  const pending = uploads.map((): string[] => []);
  await withSession(runtime, {}, async (session) => {
    for (const node of pipeline.nodes) {
      if (!node.write) continue;
      const writer = { project: runtime.plan.project, pipeline: pipeline.name, node: node.name };
      const loads = uploads.map(({ identity }) => uploadLoad(writer, identity));
      const held = await heldLoads(session, withParams(node.write, params), loads);
      loads.forEach(({ id }, at) => held.has(id) || pending[at]?.push(node.name));
    }
  });
  return pending;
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
