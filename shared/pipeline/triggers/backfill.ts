import pMap from 'p-map';
import type { PipelinePlan } from '../../config/plan.js';
import { counted } from '../../message-text.js';
import { STORAGE_CONCURRENCY, listAll } from '../../storage/object-store.js';
import { modeRule } from '../../writes/modes.js';
import { newRun } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';
import { type UploadNotice, identifyUpload } from '../uploads/identity.js';
import { pendingWrites } from '../uploads/pending.js';
import { firesTrigger, triggerStore } from '../uploads/trigger-keys.js';

/** The files under a pipeline's trigger, oldest first: where a later file replaces rows, it must come later here too. */
async function filesUnderTrigger(runtime: Runtime, pipeline: PipelinePlan): Promise<UploadNotice[]> {
  const objects = await listAll(await triggerStore(runtime, pipeline), pipeline.trigger.upload?.prefix ?? '');
  return objects
    .filter(({ key }) => firesTrigger(pipeline, key))
    .sort((a, b) => a.modified - b.modified)
    .map(({ key }) => ({ key }));
}

/** Those of the files that a backfill would run for. A target that keeps no record never counts as loaded. */
export async function notYetLoaded(
  runtime: Runtime,
  pipeline: PipelinePlan,
  files: readonly UploadNotice[],
  params?: Readonly<Record<string, string>>,
): Promise<string[]> {
  const uploads = await pMap(files, (file) => identifyUpload(runtime, pipeline, file), {
    concurrency: STORAGE_CONCURRENCY,
  });
  if (uploads.length === 0) return [];
  const pending = await pendingWrites(
    runtime,
    pipeline,
    uploads,
    newRun(pipeline, { params, uploads }).params,
  );
  return uploads.filter((_, at) => pending[at]?.length).map(({ key }) => key);
}

/** Whether an upload can replace rows of an earlier one, so that the order of loading matters. */
export function replacesRows({ nodes }: PipelinePlan): boolean {
  return nodes.some(({ write }) => write && modeRule(write).orderMatters);
}

/** The files under the trigger, less those that would put older rows in place of newer ones. */
export async function filesToBackfill(
  runtime: Runtime,
  pipeline: PipelinePlan,
  params?: Readonly<Record<string, string>>,
): Promise<UploadNotice[]> {
  const files = await filesUnderTrigger(runtime, pipeline);
  if (!replacesRows(pipeline)) return files;
  const pending = new Set(await notYetLoaded(runtime, pipeline, files, params));
  const newest = files.findLastIndex(({ key }) => !pending.has(key));
  const stale = new Set(files.filter(({ key }, at) => at < newest && pending.has(key)));
  const [first] = stale;
  if (first) {
    runtime.log.warn(
      `Left out ${counted(stale.size, 'file')}, such as ${first.key}: ${files[newest]?.key} is newer and loaded, and this pipeline replaces rows. To load one all the same, use lakestep run --upload.`,
      { pipeline: pipeline.name },
    );
  }
  return files.filter((file) => !stale.has(file));
}
