// Which objects start a pipeline that has an upload trigger.
import type { PipelinePlan, Plan } from '../../config/plan.js';
import { ConfigurationError } from '../../errors.js';
import { isHiddenPath } from '../../storage/find-objects.js';
import { folderPrefix, listAll, type ObjectInfo, type ObjectStore } from '../../storage/object-store.js';
import { hasSideFileName, isSideFile, withoutSideFiles } from '../../storage/side-files.js';
import type { Upload } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';

export function requireTrigger(pipeline: PipelinePlan): NonNullable<PipelinePlan['trigger']['upload']> {
  if (pipeline.trigger.upload) return pipeline.trigger.upload;
  throw new ConfigurationError(`Pipeline "${pipeline.name}" has no upload trigger.`);
}

/** Whether a key of the trigger's connection fires it. Folder markers and hidden working files never do. */
export function firesTrigger(pipeline: PipelinePlan, key: string): boolean {
  const { prefix, suffix } = requireTrigger(pipeline);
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
  { stores }: Pick<Runtime, 'stores'>,
  pipeline: PipelinePlan,
  container: string,
  key: string,
): string | undefined {
  const own = pipeline.trigger.upload && stores.address({ connection: pipeline.trigger.upload.connection });
  const prefix = folderPrefix(own?.prefix ?? '');
  return own?.container === container && key.startsWith(prefix) ? key.slice(prefix.length) : undefined;
}

/** A key of one pipeline's trigger, as the connection of another's has it. Undefined if it lies outside that. */
export function keyInOtherTrigger(
  runtime: Pick<Runtime, 'stores'>,
  from: PipelinePlan,
  to: PipelinePlan,
  key: string,
): string | undefined {
  const { container, prefix } = runtime.stores.address({ connection: requireTrigger(from).connection });
  return keyInTrigger(runtime, to, container, folderPrefix(prefix) + key);
}

export async function triggerStore({ stores }: Runtime, pipeline: PipelinePlan): Promise<ObjectStore> {
  return (await stores.locate({ connection: requireTrigger(pipeline).connection })).store;
}

/** The folder of the trigger's prefix, under which `name=value` folders count as partitions. */
export function triggerFolder(pipeline: PipelinePlan): string {
  const { prefix } = requireTrigger(pipeline);
  return prefix.slice(0, Math.max(0, prefix.lastIndexOf('/')));
}

/** The data files under a pipeline's trigger, in the order in which the store received them. */
export async function filesUnderTrigger(runtime: Runtime, pipeline: PipelinePlan): Promise<ObjectInfo[]> {
  const [store, { prefix, suffix }] = [await triggerStore(runtime, pipeline), requireTrigger(pipeline)];
  const objects = (await listAll(store, prefix)).filter(({ key }) => firesTrigger(pipeline, key));
  const log = runtime.log.child({ pipeline: pipeline.name });
  return (await withoutSideFiles(store, prefix + suffix, objects, log)).sort(
    (a, b) => a.modified - b.modified,
  );
}

/** Whether an upload is a manifest or a checksum, unless the trigger asks for such files by name. */
export async function isSideUpload(
  runtime: Runtime,
  pipeline: PipelinePlan,
  upload: Upload,
): Promise<boolean> {
  const { prefix, suffix } = requireTrigger(pipeline);
  if (upload.gone || !hasSideFileName(upload.key) || hasSideFileName(prefix + suffix)) return false;
  const log = runtime.log.child({ pipeline: pipeline.name });
  return isSideFile(await triggerStore(runtime, pipeline), upload, log);
}

/** Whether any pipeline moves or deletes its files. */
export function mayBeTidied({ pipelines }: Plan): boolean {
  return pipelines.some(({ trigger }) => trigger.upload?.after_load);
}

/** Whether some pipeline's `after_load` applies to this key of the trigger's connection. */
export function isTidied(runtime: Runtime, pipeline: PipelinePlan, key: string): boolean {
  return runtime.plan.pipelines.some((owner) => {
    const own = keyInOtherTrigger(runtime, pipeline, owner, key);
    return own !== undefined && owner.trigger.upload?.after_load && firesTrigger(owner, own);
  });
}
