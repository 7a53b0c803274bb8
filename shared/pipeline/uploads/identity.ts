import pMap from 'p-map';
import type { PipelinePlan } from '../../config/plan.js';
import { inspectTarget, registerTarget } from '../../connectors/write.js';
import { digest, sha256 } from '../../digest.js';
import { ConfigurationError } from '../../errors.js';
import type { Params } from '../../sql/params.js';
import { isHiddenPath } from '../../storage/find-objects.js';
import {
  type ObjectInfo,
  type ObjectStore,
  STORAGE_CONCURRENCY,
  changed,
  folderPrefix,
  notFound,
} from '../../storage/object-store.js';
import { type Run, type Upload, txnOf, withParams } from '../run/run.js';
import { type Runtime, stateLocation, withSession } from '../run/runtime.js';

/** An object that an event or a user names, with its key in the trigger's connection. */
export interface Announced {
  key: string;
  /** Another reading of the event's key, tried if no object has the first. */
  otherKey?: string;
  versionId?: string;
  etag?: string;
  /** Load it only if it still has this tag: it was known to be whole then. */
  onlyEtag?: string;
  checksum?: string;
}

function triggerOf(pipeline: PipelinePlan): NonNullable<PipelinePlan['trigger']['upload']> {
  if (pipeline.trigger.upload) return pipeline.trigger.upload;
  throw new ConfigurationError(`Pipeline "${pipeline.name}" has no upload trigger.`);
}

/** Whether a key of the trigger's connection fires it. Folder markers and hidden working files never do. */
export function firesTrigger(pipeline: PipelinePlan, key: string): boolean {
  const { prefix, suffix } = triggerOf(pipeline);
  const below = key.slice(prefix.lastIndexOf('/') + 1);
  const inHiddenFolder = isHiddenPath(below.slice(0, below.lastIndexOf('/') + 1));
  return (
    key.startsWith(prefix) &&
    key.endsWith(suffix) &&
    !key.endsWith('/') &&
    !inHiddenFolder &&
    !/(^|\/)(\.[^/]*|_SUCCESS)$/.test(below)
  );
}

/** The key in the trigger's connection of an object of a bucket or container, if it lies there. */
export function keyInTrigger(
  { stores }: Runtime,
  pipeline: PipelinePlan,
  container: string,
  key: string,
): string | undefined {
  const own = pipeline.trigger.upload && stores.address({ connection: pipeline.trigger.upload.connection });
  const prefix = folderPrefix(own?.prefix ?? '');
  return own?.container === container && key.startsWith(prefix) ? key.slice(prefix.length) : undefined;
}

export async function triggerStore({ stores }: Runtime, pipeline: PipelinePlan): Promise<ObjectStore> {
  return (await stores.locate({ connection: triggerOf(pipeline).connection })).store;
}

/** What tells this upload from others of its key: its content, and unless the pipeline only appends, which write it was. */
async function marksOf(
  runtime: Runtime,
  pipeline: PipelinePlan,
  object: ObjectInfo,
  announced: Announced,
): Promise<unknown[]> {
  const store = await triggerStore(runtime, pipeline);
  const { key, etag, checksum, modified } = object;
  const marks = (content: string, write: unknown): unknown[] =>
    onlyAppends(pipeline) ? [content] : [content, write];
  // A local file's tag changes with a copy or a touch.
  if (store.localPath) return marks(await sha256(await store.get(key, { etag })), modified);
  // Not the version id: S3 changes metadata by a copy, which is a new version with the same tag.
  if (!object.tagFollowsMetadata) return marks(checksum ?? etag, modified);
  const { sightingOf } = await import('./content-history.js');
  const records = await stateLocation(runtime, 'uploads', pipeline.name);
  const first = await sightingOf(records, store, object, announced.etag);
  if (first.etag !== etag && first.checksum === undefined)
    runtime.log.warn(
      `${store.uri(key)} has a new ETag but its old size and samples, so it counts as the same upload. If its content is new, give it a new name.`,
    );
  return marks(first.checksum ?? first.etag, first.etag);
}

function onlyAppends({ nodes }: PipelinePlan): boolean {
  return nodes.every((node) => !node.write || node.write.mode === 'append');
}

/**
 * Fixes which content an event stands for, by asking the store: events come late, twice and out of order.
 * A pipeline that only appends loads each content of a key once. Any other follows the key's latest
 * content, and takes a return to earlier content as a new upload.
 */
export async function identifyUpload(
  runtime: Runtime,
  pipeline: PipelinePlan,
  announced: Announced,
): Promise<Upload> {
  const store = await triggerStore(runtime, pipeline);
  const appends = onlyAppends(pipeline);
  const options = { versionId: appends ? announced.versionId : undefined };
  const object =
    (await store.head(announced.key, options)) ??
    (announced.otherKey && (await store.head(announced.otherKey, options)));
  if (!object) {
    // It may have been loaded and then removed; its identity lets the caller find that out.
    const { key, etag, versionId, checksum } = announced;
    if (!appends || etag === undefined) throw notFound(store.uri(key));
    return { key, size: 1, etag, versionId, identity: digest(key, checksum ?? etag) };
  }
  const { key, size, etag, versionId } = object;
  if ((announced.onlyEtag ?? etag) !== etag) throw changed(store.uri(key));
  return {
    key,
    size,
    etag,
    versionId,
    identity: digest(key, ...(await marksOf(runtime, pipeline, object, announced))),
  };
}

/** For each upload, the nodes that have not yet written it. Targets that keep no record always count. */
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
      const txns = uploads.map((upload) =>
        txnOf(runtime.plan, pipeline.name, node, 'upload', upload.identity),
      );
      const state = await inspectTarget(session, withParams(node.write, params), txns);
      const loaded = new Set(state?.loaded.map((txn) => txn.appId));
      txns.forEach((txn, at) => loaded.has(txn.appId) || pending[at]?.push(node.name));
    }
  });
  return pending;
}

/** What is left to do for an upload that every table holds: the run that committed it may have ended before the catalogs. */
export async function registerTargets(
  runtime: Runtime,
  pipeline: PipelinePlan,
  params: Params,
): Promise<void> {
  for (const { write } of pipeline.nodes) {
    if (write?.catalog)
      await withSession(runtime, {}, (session) => registerTarget(session, withParams(write, params)));
  }
}

/**
 * The run, with the tags that its uploads have now where only their metadata has changed. No event follows such a
 * change, so a read that failed on the old tag would be the last.
 */
export async function withPresentTags(runtime: Runtime, pipeline: PipelinePlan, run: Run): Promise<Run> {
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
