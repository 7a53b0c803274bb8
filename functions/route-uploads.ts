import type { UploadEvent } from '../events/upload-event.js';
import type { PipelinePlan } from '../shared/config/plan.js';
import type { Runtime } from '../shared/pipeline/run/runtime.js';
import { type IngestOptions, type UploadOutcome, ingest } from '../shared/pipeline/triggers/ingest.js';
import { type Announced, firesTrigger, keyInTrigger } from '../shared/pipeline/uploads/identity.js';

export interface RouteOptions extends IngestOptions {
  /** By default, all of the plan's. */
  pipelines?: readonly PipelinePlan[];
}

function announcedTo(runtime: Runtime, pipeline: PipelinePlan, event: UploadEvent): Announced | undefined {
  const [key, otherKey] = [event.key, event.otherKey]
    .map((each) => (each === undefined ? undefined : keyInTrigger(runtime, pipeline, event.container, each)))
    .filter((each) => each !== undefined && firesTrigger(pipeline, each));
  const { versionId, etag, checksum } = event;
  return key === undefined ? undefined : { key, otherKey, versionId, etag, checksum };
}

/** Gives each event to every pipeline whose trigger it matches. Returns each event's outcomes, one a pipeline. */
export async function routeUploads(
  runtime: Runtime,
  events: readonly UploadEvent[],
  options: RouteOptions = {},
): Promise<Map<UploadEvent, UploadOutcome[]>> {
  const outcomes = new Map(events.map((event): [UploadEvent, UploadOutcome[]] => [event, []]));
  for (const pipeline of options.pipelines ?? runtime.plan.pipelines) {
    const matches = events.flatMap((event) => {
      const announced = announcedTo(runtime, pipeline, event);
      return announced ? [{ event, announced }] : [];
    });
    const results = await ingest(
      runtime,
      pipeline,
      matches.map(({ announced }) => announced),
      options,
    );
    matches.forEach(({ event }, at) => outcomes.get(event)?.push(...results.slice(at, at + 1)));
  }
  for (const [{ container, key }, own] of outcomes) {
    if (own.length === 0) runtime.log.info(`No pipeline takes ${container}/${key}.`);
  }
  return outcomes;
}
