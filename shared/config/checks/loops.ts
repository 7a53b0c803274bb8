// An output that fires an upload trigger starts a run. If that leads back to its own pipeline, the runs never end.
import { isOneFile, targetTraits } from '../../connectors/write.js';
import { isHiddenPath } from '../../storage/find-objects.js';
import { folderPrefix, joinKey } from '../../storage/object-store.js';
import type { PathReference, Stores } from '../../storage/stores.js';
import { type PipelinePlan, type Watched, watchedBy } from '../plan.js';

interface Output extends PathReference {
  /** What to call it in a message. */
  label: string;
  /** Its files' extensions. Undefined when the path is one file. */
  extensions?: string[];
  /** Its files may have any longer ending than `extensions`. */
  anyEnding?: boolean;
}

/** A moved file keeps its key below the folder that it is moved to. */
function movedFiles({ upload }: PipelinePlan['trigger']): Output[] {
  const to = upload?.after_load?.move_to;
  if (!to) return [];
  const path = joinKey(to.path, upload.prefix.slice(0, upload.prefix.lastIndexOf('/') + 1));
  return [
    { ...to, path, label: 'a file that "after_load" moves', extensions: [upload.suffix], anyEnding: true },
  ];
}

function outputsOf({ nodes, trigger }: PipelinePlan, state: PathReference | undefined): Output[] {
  const writes = nodes.flatMap((node) =>
    [node.write ?? [], node.quarantine ?? []].flat().flatMap((write): Output[] => {
      const extension = targetTraits(write)?.dataExtension?.(write.options ?? {});
      if (extension === undefined) return [];
      const extensions = isOneFile(write) ? undefined : [extension];
      return [{ ...write, label: `what node "${node.name}" writes`, extensions }];
    }),
  );
  writes.push(...movedFiles(trigger));
  return state
    ? [...writes, { ...state, label: 'its run records in "state"', extensions: ['.json', '.parquet'] }]
    : writes;
}

function fires(output: Output, { at, suffix }: Watched, stores: Stores): boolean {
  const [own, watched] = [stores.address(output), stores.address({ connection: at.connection })];
  if (own.container !== watched.container) return false;
  const prefix = folderPrefix(watched.prefix) + at.path;
  const key = output.extensions ? folderPrefix(own.prefix) : own.prefix;
  // A parameter can hold anything, so only the part of the path before the first one is known.
  const [known = ''] = key.split('{{');
  const isOpen = output.extensions !== undefined || known !== key;
  if (!known.startsWith(prefix) && !(isOpen && prefix.startsWith(known))) return false;
  if (isHiddenPath(key.slice(prefix.lastIndexOf('/') + 1, key.lastIndexOf('/') + 1))) return false;
  return (output.extensions ?? [key]).some(
    (ending) => ending.endsWith(suffix) || (output.anyEnding && suffix.endsWith(ending)),
  );
}

/** Says how a pipeline's output would start that pipeline again, at once or through others. */
export function triggerLoop(
  pipeline: PipelinePlan,
  pipelines: readonly PipelinePlan[],
  state: PathReference | undefined,
  stores: Stores,
): string | undefined {
  const started = (outputs: Output[]): PipelinePlan[] =>
    pipelines.filter((each) =>
      watchedBy(each).some((watched) => outputs.some((output) => fires(output, watched, stores))),
    );
  for (const output of outputsOf(pipeline, state)) {
    const reached = new Set(started([output]));
    const [next] = reached;
    const through = reached.has(pipeline) ? '' : `, by way of pipeline "${next?.name}"`;
    for (const each of reached) for (const further of started(outputsOf(each, state))) reached.add(further);
    if (reached.has(pipeline))
      return `${output.label} would fire this trigger again${through}, without end. Write elsewhere, or narrow "prefix" or "suffix".`;
  }
  return undefined;
}
