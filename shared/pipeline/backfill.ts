import pMap from 'p-map';
import type { PipelinePlan } from '../config/plan.js';
import { STORAGE_CONCURRENCY, listAll } from '../storage/object-store.js';
import { newRun } from './run.js';
import type { Runtime } from './runtime.js';
import { type Announced, firesTrigger, identifyUpload, pendingWrites, triggerStore } from './uploads.js';

/** The files under a pipeline's trigger, oldest first: where a later file replaces rows, it must come later here too. */
export async function filesUnderTrigger(runtime: Runtime, pipeline: PipelinePlan): Promise<Announced[]> {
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
  files: readonly Announced[],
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
