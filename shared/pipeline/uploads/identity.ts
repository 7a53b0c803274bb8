import pMap from 'p-map';
import type { NodePlan, PipelinePlan } from '../../config/plan.js';
import { isTable } from '../../connectors/write.js';
import { digest, sha256 } from '../../digest.js';
import { changed, notFound, type ObjectInfo, STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { modeRule } from '../../writes/modes.js';
import type { FileVersion } from '../../writes/records/record.js';
import type { Run, Upload } from '../run/run.js';
import { type Runtime, stateLocation } from '../run/runtime.js';
import { filesUnderTrigger, mayBeTidied, triggerStore } from './trigger-keys.js';

/** An object that an event or a user names, with its key in the trigger's connection. */
export interface UploadNotice {
  key: string;
  /** Another reading of the event's key, tried if no object has the first. */
  otherKey?: string;
  versionId?: string;
  etag?: string;
  /** Load it only if it still has this tag: it was known to be whole then. */
  onlyEtag?: string;
  checksum?: string;
}

/** Reads the object if its store has no checksum that can be trusted. */
async function fingerprintUpload(
  runtime: Runtime,
  pipeline: PipelinePlan,
  object: ObjectInfo,
  notice: UploadNotice,
): Promise<Pick<FileVersion, 'fingerprint' | 'tag' | 'received'>> {
  const store = await triggerStore(runtime, pipeline);
  const { key, etag, checksum, modified: received, versionId = etag } = object;
  // Google gives the version only to a request that named it, and there it is the same as the ETag.
  const tag = versionId === etag ? String(received) : versionId;
  // A local file's ETag changes with a copy or a touch.
  if (store.localPath) return { fingerprint: await sha256(await store.get(key, { etag })), tag, received };
  // The version is no part of the fingerprint: S3 changes metadata by a copy, which is a new version with the same ETag.
  if (!object.tagFollowsMetadata) return { fingerprint: checksum ?? etag, tag, received };
  const { recordContent } = await import('./content-history.js');
  const records = await stateLocation(runtime, 'uploads', pipeline.name);
  const first = await recordContent(records, store, object, notice.etag);
  if (first.etag !== etag && first.checksum === undefined)
    runtime.log.warn(
      `${store.uri(key)} has a new ETag but its old size and samples, so it counts as the same upload. If its content is new, give it a new name.`,
    );
  return { fingerprint: first.checksum ?? first.etag, tag: first.etag, received: first.modified ?? received };
}

function onlyAppends({ nodes }: PipelinePlan): boolean {
  return nodes.every((node) => !node.write || modeRule(node.write).onlyAdds);
}

/** The upload that a ledger has recorded under this key. It can be judged, but it cannot be read until it is found. */
export function recordedUpload(
  pipeline: PipelinePlan,
  key: string,
  { fingerprint, tag, received }: FileVersion,
): Upload {
  const identity = digest(key, fingerprint, ...(onlyAppends(pipeline) ? [] : [received]));
  return { key, size: 1, etag: '', identity, fingerprint, tag, received };
}

/**
 * Whether a late event may load the version that it names, and not the key's latest. That is safe where every write
 * appends, or goes to a table that keeps files in order. With `replace`, only the latest matters.
 */
function takesOldVersions({ nodes, trigger }: PipelinePlan): boolean {
  const isSafe = ({ write, engine = 'embedded' }: NodePlan): boolean =>
    !write || Boolean(modeRule(write).onlyAdds) || (isTable(write) && engine === 'embedded');
  return trigger.upload?.on_change !== 'replace' && nodes.every(isSafe);
}

/** Fixes which content an event stands for, by asking the store: events come late, twice and out of order. */
export async function identifyUpload(
  runtime: Runtime,
  pipeline: PipelinePlan,
  notice: UploadNotice,
): Promise<Upload> {
  const store = await triggerStore(runtime, pipeline);
  const options = { versionId: takesOldVersions(pipeline) ? notice.versionId : undefined };
  const object =
    (await store.head(notice.key, options)) ??
    (notice.otherKey && (await store.head(notice.otherKey, options)));
  if (!object) {
    // It may have been loaded and then removed. The ledger can tell that from what the event says.
    const { key, etag = '', versionId, checksum: fingerprint = etag } = notice;
    if (etag === '' && !mayBeTidied(runtime.plan)) throw notFound(store.uri(key));
    return {
      key,
      size: 1,
      etag,
      versionId,
      identity: digest(key, fingerprint),
      fingerprint,
      tag: etag,
      received: 0,
      gone: true,
    };
  }
  const { key, size, etag, versionId } = object;
  if ((notice.onlyEtag ?? etag) !== etag) throw changed(store.uri(key));
  const version = await fingerprintUpload(runtime, pipeline, object, notice);
  // Counters and the names of plain files hold this digest, so it must stay as it is.
  const write = onlyAppends(pipeline) ? [] : [object.tagFollowsMetadata ? version.tag : version.received];
  return { key, size, etag, versionId, identity: digest(key, version.fingerprint, ...write), ...version };
}

export function identifyUploads(
  runtime: Runtime,
  pipeline: PipelinePlan,
  notices: readonly UploadNotice[],
): Promise<Upload[]> {
  return pMap(notices, (notice) => identifyUpload(runtime, pipeline, notice), {
    concurrency: STORAGE_CONCURRENCY,
  });
}

/** The uploads that a pipeline's folder has now, oldest first. `since` leaves out those that the store received earlier. */
export async function uploadsUnderTrigger(
  runtime: Runtime,
  pipeline: PipelinePlan,
  since = -Infinity,
): Promise<Upload[]> {
  const files = (await filesUnderTrigger(runtime, pipeline)).filter(({ modified }) => modified >= since);
  return identifyUploads(
    runtime,
    pipeline,
    files.map(({ key }) => ({ key })),
  );
}

/**
 * The run, with the tags that its uploads have now where only their metadata has changed. No event follows such a
 * change, so a read that failed on the old tag would be the last.
 */
export async function refreshUploadTags(runtime: Runtime, pipeline: PipelinePlan, run: Run): Promise<Run> {
  const { connection = '' } = pipeline.trigger.upload ?? {};
  if (!run.uploads || runtime.plan.connections[connection]?.type !== 'azure_adls') return run;
  const store = await triggerStore(runtime, pipeline);
  const { isSeenWhole } = await import('./content-history.js');
  async function present(upload: Upload): Promise<Upload> {
    const object = upload.movedTo === undefined ? await store.head(upload.key) : undefined;
    if (!object || object.etag === upload.etag || object.size !== upload.size || !isSeenWhole(object))
      return upload;
    const now = await identifyUpload(runtime, pipeline, { key: upload.key });
    return now.identity === upload.identity ? now : upload;
  }
  return { ...run, uploads: await pMap(run.uploads, present, { concurrency: STORAGE_CONCURRENCY }) };
}
