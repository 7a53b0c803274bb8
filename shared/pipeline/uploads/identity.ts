import pMap from 'p-map';
import type { PipelinePlan } from '../../config/plan.js';
import { digest, sha256 } from '../../digest.js';
import { type ObjectInfo, STORAGE_CONCURRENCY, changed, notFound } from '../../storage/object-store.js';
import { modeRule } from '../../writes/modes.js';
import type { Run, Upload } from '../run/run.js';
import { type Runtime, stateLocation } from '../run/runtime.js';
import { triggerStore } from './trigger-keys.js';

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

/** What tells this upload from others of its key: its content, and unless the pipeline only appends, which write it was. */
async function fingerprintUpload(
  runtime: Runtime,
  pipeline: PipelinePlan,
  object: ObjectInfo,
  notice: UploadNotice,
): Promise<unknown[]> {
  const store = await triggerStore(runtime, pipeline);
  const { key, etag, checksum, modified } = object;
  const marks = (content: string, write: unknown): unknown[] =>
    onlyAppends(pipeline) ? [content] : [content, write];
  // A local file's tag changes with a copy or a touch.
  if (store.localPath) return marks(await sha256(await store.get(key, { etag })), modified);
  // Not the version id: S3 changes metadata by a copy, which is a new version with the same tag.
  if (!object.tagFollowsMetadata) return marks(checksum ?? etag, modified);
  const { recordContent } = await import('./content-history.js');
  const records = await stateLocation(runtime, 'uploads', pipeline.name);
  const first = await recordContent(records, store, object, notice.etag);
  if (first.etag !== etag && first.checksum === undefined)
    runtime.log.warn(
      `${store.uri(key)} has a new ETag but its old size and samples, so it counts as the same upload. If its content is new, give it a new name.`,
    );
  return marks(first.checksum ?? first.etag, first.etag);
}

function onlyAppends({ nodes }: PipelinePlan): boolean {
  return nodes.every((node) => !node.write || modeRule(node.write).onlyAdds);
}

/**
 * Fixes which content an event stands for, by asking the store: events come late, twice and out of order.
 * A pipeline that only appends loads each content of a key once. Any other follows the key's latest
 * content, and takes a return to earlier content as a new upload.
 */
export async function identifyUpload(
  runtime: Runtime,
  pipeline: PipelinePlan,
  notice: UploadNotice,
): Promise<Upload> {
  const store = await triggerStore(runtime, pipeline);
  const appends = onlyAppends(pipeline);
  const options = { versionId: appends ? notice.versionId : undefined };
  const object =
    (await store.head(notice.key, options)) ??
    (notice.otherKey && (await store.head(notice.otherKey, options)));
  if (!object) {
    // It may have been loaded and then removed; its identity lets the caller find that out.
    const { key, etag, versionId, checksum } = notice;
    if (!appends || etag === undefined) throw notFound(store.uri(key));
    return { key, size: 1, etag, versionId, identity: digest(key, checksum ?? etag) };
  }
  const { key, size, etag, versionId } = object;
  if ((notice.onlyEtag ?? etag) !== etag) throw changed(store.uri(key));
  return {
    key,
    size,
    etag,
    versionId,
    identity: digest(key, ...(await fingerprintUpload(runtime, pipeline, object, notice))),
  };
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
    const object = await store.head(upload.key);
    if (!object || object.etag === upload.etag || object.size !== upload.size || !isSeenWhole(object))
      return upload;
    const now = await identifyUpload(runtime, pipeline, { key: upload.key });
    return now.identity === upload.identity ? now : upload;
  }
  return { ...run, uploads: await pMap(run.uploads, present, { concurrency: STORAGE_CONCURRENCY }) };
}
