// `after_load` moves or deletes a file once every pipeline that it fires has committed that very version.
// Whichever of those pipelines ends last does it. A failure is only a warning: the rows are safe, and a later run tries again.
import pMap from 'p-map';
import { afterLoadOwners, type NodePlan, type PipelinePlan } from '../../config/plan.js';
import { hasLedger } from '../../connectors/write.js';
import { codeOf, messageOf } from '../../errors.js';
import { type Location, STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import type { Upload } from '../run/run.js';
import { type Runtime, stateLocation } from '../run/runtime.js';
import { archive } from './archive.js';
import { identifyUploads } from './identity.js';
import { judgeUploads } from './pending.js';
import { firesTrigger, keyInOtherTrigger, requireTrigger, triggerStore } from './trigger-keys.js';

/** A run also looks for older files that are due, but a process does so only this often, and for only so many. */
const SWEEP_EVERY_MS = 600_000;
const SWEEP_FILES = 100;
const SWEEP_LISTED = 2000;

const lastSweeps = new WeakMap<PipelinePlan, number>();

/** Whether a node's table can be found, and asked, without a run. */
function canAsk({ write }: NodePlan): boolean {
  return write !== undefined && hasLedger(write) && !write.path?.includes('{{');
}

/** Whether only a note in the state location can show that a pipeline is done with a file. */
function needsNote({ nodes }: PipelinePlan): boolean {
  return (
    !nodes.some(canAsk) ||
    nodes.some((node) => (node.write ?? node.model_artifacts ?? node.task) && !canAsk(node))
  );
}

function noteFile(runtime: Runtime, pipeline: PipelinePlan, { identity }: Upload): Promise<Location> {
  return stateLocation(runtime, 'done', pipeline.name, identity);
}

/** For each upload, when a pipeline finished with it. Infinity if it has not. */
async function finishTimes(runtime: Runtime, pipeline: PipelinePlan, uploads: Upload[]): Promise<number[]> {
  // `replace_where` may need parameters, and matters only for a file that is not loaded.
  const nodes = pipeline.nodes
    .filter(canAsk)
    .map((node) => ({ ...node, write: { ...node.write, replace_where: undefined } }));
  const all = await judgeUploads(runtime, pipeline, { params: {}, uploads }, nodes);
  // A counter can be found only through its file, so the file stays until its load has a record.
  if (all.some((verdicts) => [...verdicts.values()].some((each) => each.status === 'loaded' && !each.record)))
    runtime.log.warn(
      `"after_load" leaves the files that Spark or an earlier lakestep loaded, until they are recorded. Run: lakestep files adopt ${pipeline.name}`,
      { pipeline: pipeline.name },
    );
  return pMap(
    uploads,
    async (upload, at) => {
      const times = [...(all[at]?.values() ?? [])].map((verdict) =>
        verdict.status === 'loaded' && verdict.record ? Date.parse(verdict.record.loadedAt) : Infinity,
      );
      const note = needsNote(pipeline) && (await noteFile(runtime, pipeline, upload));
      return Math.max(...times, note ? ((await note.store.head(note.key))?.modified ?? Infinity) : 0);
    },
    { concurrency: STORAGE_CONCURRENCY },
  );
}

/** Moves or deletes those of these files that are due. Their keys are in the connection of `pipeline`'s trigger. */
async function tidy(runtime: Runtime, pipeline: PipelinePlan, keys: readonly string[]): Promise<void> {
  const store = await triggerStore(runtime, pipeline);
  const found = await pMap(new Set(keys), (key) => store.head(key), { concurrency: STORAGE_CONCURRENCY });
  const files = found.flatMap((object) =>
    object ? { object, takers: new Map<PipelinePlan, Upload>(), finished: 0 } : [],
  );
  for (const taker of runtime.plan.pipelines) {
    const own = files.flatMap((file) => {
      const key = keyInOtherTrigger(runtime, pipeline, taker, file.object.key);
      return key !== undefined && firesTrigger(taker, key)
        ? { file, notice: { key, onlyEtag: file.object.etag } }
        : [];
    });
    const uploads = await identifyUploads(
      runtime,
      taker,
      own.map(({ notice }) => notice),
    );
    const times = await finishTimes(runtime, taker, uploads);
    uploads.forEach((upload, at) => {
      const { file } = own[at] ?? {};
      file?.takers.set(taker, upload);
      if (file) file.finished = Math.max(file.finished, upload.gone ? Infinity : (times[at] ?? Infinity));
    });
  }
  for (const { object, takers, finished } of files) {
    const [owner, upload] = [...takers].find(([{ trigger }]) => trigger.upload?.after_load) ?? [];
    const { move_to, after } = owner?.trigger.upload?.after_load ?? {};
    if (!owner || !upload || finished === Infinity || (after && finished + after > Date.now())) continue;
    if (move_to) await archive(runtime, await triggerStore(runtime, owner), upload, move_to);
    if (!(await store.deleteVersion(object))) continue;
    runtime.log.info(`${move_to ? 'Moved' : 'Deleted'} ${store.uri(object.key)}, which is loaded.`, {
      pipeline: pipeline.name,
    });
    const notes = await Promise.all(
      [...takers].filter(([taker]) => needsNote(taker)).map(([taker, own]) => noteFile(runtime, taker, own)),
    );
    await notes[0]?.store.delete(notes.map(({ key }) => key));
  }
}

/** Some files that have been in the folder for long enough. They are drawn at random, so that none that is stuck blocks the rest. */
async function sweepKeys(runtime: Runtime, pipeline: PipelinePlan, after: number): Promise<string[]> {
  if (Date.now() - (lastSweeps.get(pipeline) ?? 0) < SWEEP_EVERY_MS) return [];
  lastSweeps.set(pipeline, Date.now());
  const drawn: [number, string][] = [];
  for await (const { key, modified } of (await triggerStore(runtime, pipeline)).list(
    requireTrigger(pipeline).prefix,
  )) {
    if (firesTrigger(pipeline, key) && modified + after <= Date.now()) drawn.push([Math.random(), key]);
    if (drawn.length === SWEEP_LISTED) break;
  }
  return drawn
    .sort(([a], [b]) => a - b)
    .slice(0, SWEEP_FILES)
    .map(([, key]) => key);
}

/** Call this when a pipeline is done with these uploads. */
export async function afterLoad(
  runtime: Runtime,
  pipeline: PipelinePlan,
  uploads: readonly Upload[],
): Promise<void> {
  const [owner] = afterLoadOwners(runtime.plan.pipelines, pipeline, runtime.stores);
  if (!owner) return;
  const present = uploads.filter(({ gone, movedTo }) => !gone && movedTo === undefined);
  try {
    for (const upload of needsNote(pipeline) ? present : []) {
      const { store, key } = await noteFile(runtime, pipeline, upload);
      await store.put(key, Buffer.alloc(0), { createOnly: true });
    }
    await tidy(
      runtime,
      pipeline,
      present.map(({ key }) => key),
    );
    const older = await sweepKeys(runtime, pipeline, owner.trigger.upload?.after_load?.after ?? 0);
    await tidy(
      runtime,
      pipeline,
      older.filter((key) => !present.some((upload) => upload.key === key)),
    );
  } catch (error) {
    // Another run has removed the file, or new content has come, which will have a run of its own.
    if (['OBJECT_CHANGED', 'OBJECT_NOT_FOUND'].includes(codeOf(error) ?? '')) return;
    runtime.log.warn(
      `The rows are loaded, but "after_load" failed: ${messageOf(error)} "lakestep backfill ${pipeline.name}" tries again.`,
      { pipeline: pipeline.name },
    );
  }
}
