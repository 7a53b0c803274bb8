import pMap from 'p-map';
import { afterLoadOwners } from '../../config/plan.js';
import { notFound, STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { modeRule } from '../../writes/modes.js';
import type { Fate, FileRecord } from '../../writes/records/record.js';
import type { Upload } from '../run/run.js';
import { ingest, type UploadOutcome } from '../triggers/ingest.js';
import { findArchived } from '../uploads/archive.js';
import { identifyUpload, recordedUpload } from '../uploads/identity.js';
import { judgeUploads } from '../uploads/pending.js';
import { triggerStore } from '../uploads/trigger-keys.js';
import {
  type FilesScope,
  latestLoad,
  loadsOfKey,
  paramValues,
  requireRemovableRows,
  requireTriggerKeys,
  withTables,
} from './tables.js';

/** The newest content of a file that `after_load` has moved. */
async function findMoved(scope: FilesScope, key: string): Promise<Upload | undefined> {
  const { runtime, pipeline } = scope;
  if (afterLoadOwners(runtime.plan.pipelines, pipeline, runtime.stores).length === 0) return undefined;
  const fates: Fate<FileRecord>[] = [];
  await withTables(scope, async (tables) => {
    for (const own of tables) {
      const ledger = (await own.table.current())?.ledger;
      if (ledger) fates.push(...(await loadsOfKey(scope, own, ledger, key)).fates);
    }
  });
  const last = latestLoad(fates);
  return last && findArchived(runtime, pipeline, recordedUpload(pipeline, key, last));
}

async function findUpload(scope: FilesScope, key: string): Promise<Upload> {
  const { runtime, pipeline } = scope;
  const store = await triggerStore(runtime, pipeline);
  const upload = (await store.head(key))
    ? await identifyUpload(runtime, pipeline, { key })
    : await findMoved(scope, key);
  if (upload) return upload;
  throw notFound(store.uri(key));
}

/** Loads files again, in place of their earlier rows. It throws, and changes nothing, if a table could not do that exactly. */
export async function reloadPipelineFiles(
  scope: FilesScope,
  keys: readonly string[],
): Promise<UploadOutcome[]> {
  const { runtime, pipeline, params } = scope;
  requireTriggerKeys(pipeline, keys);
  requireRemovableRows(pipeline, 'reload', (write) => modeRule(write).onlyAdds);
  const uploads = await pMap(new Set(keys), (key) => findUpload(scope, key), {
    concurrency: STORAGE_CONCURRENCY,
  });
  for (const verdicts of await judgeUploads(runtime, pipeline, {
    params: paramValues(scope),
    uploads,
    reload: 'all',
  }))
    for (const verdict of verdicts.values()) if (verdict.status === 'refused') throw verdict.error;
  return ingest(runtime, pipeline, uploads, { params, reload: 'all' });
}
