// Plans the runs that load some uploads. It runs nothing: `ingest.ts` does that.
import type { PipelinePlan } from '../../config/plan.js';
import type { Params } from '../../sql/params.js';
import type { Upload } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';
import { pendingWrites } from '../uploads/pending.js';

/** These keep a batch well inside a state machine's payload and a function's temp disk. */
const BATCH_FILES = 100;
const BATCH_BYTES = 64 << 20;

export interface UploadPlan {
  /** The uploads that every table holds already. */
  loaded: Upload[];
  /** The others, as one list for each run. */
  batches: Upload[][];
}

/** Cuts uploads into batches of at most `limit` files, and keeps their order. */
export function inBatches(uploads: readonly Upload[], limit: number): Upload[][] {
  const all: Upload[][] = [];
  for (const upload of uploads) {
    const last = all.at(-1);
    const fits =
      last && last.length < limit && last.reduce((sum, each) => sum + each.size, upload.size) <= BATCH_BYTES;
    if (fits) last.push(upload);
    else all.push([upload]);
  }
  return all;
}

/** A write commits all of its loads or none, so uploads share a run only if the same nodes have yet to write them. */
export async function planUploadRuns(
  runtime: Runtime,
  pipeline: PipelinePlan,
  uploads: readonly Upload[],
  params: Params,
): Promise<UploadPlan> {
  const pending = await pendingWrites(runtime, pipeline, uploads, params);
  const writes = pipeline.nodes.some((node) => node.write);
  const loaded: Upload[] = [];
  const groups = new Map<string, Upload[]>();
  uploads.forEach((upload, at) => {
    const nodes = String(pending[at]);
    if (nodes !== '' || !writes) groups.set(nodes, [...(groups.get(nodes) ?? []), upload]);
    else loaded.push(upload);
  });
  const limit = pipeline.batchable ? BATCH_FILES : 1;
  return { loaded, batches: [...groups.values()].flatMap((group) => inBatches(group, limit)) };
}
