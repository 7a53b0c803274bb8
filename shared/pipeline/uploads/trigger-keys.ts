// Which objects start a pipeline that has an upload trigger.
import type { PipelinePlan } from '../../config/plan.js';
import { ConfigurationError } from '../../errors.js';
import { isHiddenPath } from '../../storage/find-objects.js';
import { type ObjectStore, folderPrefix } from '../../storage/object-store.js';
import type { Runtime } from '../run/runtime.js';

function requireTrigger(pipeline: PipelinePlan): NonNullable<PipelinePlan['trigger']['upload']> {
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
  return (await stores.locate({ connection: requireTrigger(pipeline).connection })).store;
}
