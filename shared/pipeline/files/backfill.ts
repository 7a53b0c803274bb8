import pMap from 'p-map';
import { afterLoadOwners } from '../../config/plan.js';
import { hasLedger } from '../../connectors/write.js';
import { STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import type { Settled } from '../../writes/verdict.js';
import type { Upload } from '../run/run.js';
import { ingest, type UploadOutcome } from '../triggers/ingest.js';
import { planUploadRuns } from '../triggers/upload.js';
import { identifyUpload, type UploadNotice } from '../uploads/identity.js';
import { filesUnderTrigger } from '../uploads/trigger-keys.js';
import { type FilesScope, paramValues } from './tables.js';

/** What a backfill looks at: the files that were moved away and are still due, and those under the trigger, oldest first. */
async function filesToBackfill(
  scope: FilesScope,
  reload: boolean,
): Promise<{ files: (UploadNotice | Upload)[]; unloaded: string[] }> {
  const { runtime, pipeline } = scope;
  const keys = (await filesUnderTrigger(runtime, pipeline)).map(({ key }) => key);
  const mayHaveLeft =
    afterLoadOwners(runtime.plan.pipelines, pipeline, runtime.stores).length > 0 &&
    pipeline.nodes.some(({ write }) => write && hasLedger(write));
  const { due = [], unloaded = [] } = mayHaveLeft
    ? await (await import('./departed.js')).departedFiles(scope, new Set(keys), reload)
    : {};
  return { files: [...due, ...keys.map((key) => ({ key }))], unloaded };
}

/** The keys that a backfill would run for, and those that it would leave out because they are unloaded. */
export async function planBackfill(
  scope: FilesScope,
  reload: boolean,
): Promise<{ due: string[]; unloaded: string[] }> {
  const { runtime, pipeline } = scope;
  const { files, unloaded } = await filesToBackfill(scope, reload);
  const identify = async (file: UploadNotice | Upload): Promise<Upload> =>
    'identity' in file ? file : identifyUpload(runtime, pipeline, file);
  const uploads = await pMap(files, identify, { concurrency: STORAGE_CONCURRENCY });
  const { settled } = await planUploadRuns(runtime, pipeline, {
    uploads,
    params: paramValues(scope),
    reload: reload ? 'unloaded' : undefined,
  });
  const keysWith = (status: Settled | undefined): string[] =>
    uploads.filter((each) => settled.get(each) === status).map(({ key }) => key);
  return { due: keysWith(undefined), unloaded: [...keysWith('unloaded'), ...unloaded] };
}

export async function backfillPipeline(scope: FilesScope, reload: boolean): Promise<UploadOutcome[]> {
  const { runtime, pipeline, params } = scope;
  const { files, unloaded } = await filesToBackfill(scope, reload);
  const outcomes = await ingest(runtime, pipeline, files, {
    params,
    reload: reload ? 'unloaded' : undefined,
  });
  return [...outcomes, ...unloaded.map((key) => ({ key, status: 'unloaded' }) as const)];
}
