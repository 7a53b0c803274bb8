import type { PipelinePlan } from '../config/plan.js';
import { inspectTarget } from '../connectors/write.js';
import { digest, sha256 } from '../digest.js';
import { ConfigurationError } from '../errors.js';
import type { Params } from '../sql/params.js';
import { isHiddenPath } from '../storage/find-objects.js';
import {
  type ObjectInfo,
  type ObjectStore,
  changed,
  folderPrefix,
  notFound,
} from '../storage/object-store.js';
import { type Upload, txnOf, withParams } from './run.js';
import { type Runtime, withSession } from './runtime.js';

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

/** A local file's tag changes with a copy or a touch, so its content is what identifies it. */
async function contentId(
  store: ObjectStore,
  { key, etag, versionId, checksum }: ObjectInfo,
): Promise<string> {
  if (!store.localPath) return checksum ?? versionId ?? etag;
  return sha256(await store.get(key, { etag }));
}

/**
 * Fixes which content an event stands for, by asking the store: events come late, twice and out of order.
 * A pipeline that only appends loads each stored version once. Any other follows the key's latest
 * content, and takes a return to earlier content as a new upload.
 */
export async function identifyUpload(
  runtime: Runtime,
  pipeline: PipelinePlan,
  announced: Announced,
): Promise<Upload> {
  const store = await triggerStore(runtime, pipeline);
  const appends = pipeline.nodes.every((node) => !node.write || node.write.mode === 'append');
  const options = { versionId: appends ? announced.versionId : undefined };
  const object =
    (await store.head(announced.key, options)) ??
    (announced.otherKey && (await store.head(announced.otherKey, options)));
  if (!object) {
    // It may have been loaded and then removed; its identity lets the caller find that out.
    const { key, etag, versionId, checksum } = announced;
    if (!appends || etag === undefined) throw notFound(store.uri(key));
    return { key, size: 1, etag, versionId, identity: digest(key, checksum ?? versionId ?? etag) };
  }
  const { key, size, etag, versionId, modified } = object;
  if ((announced.onlyEtag ?? etag) !== etag) throw changed(store.uri(key));
  return {
    key,
    size,
    etag,
    versionId,
    identity: digest(key, await contentId(store, object), ...(appends ? [] : [modified])),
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
