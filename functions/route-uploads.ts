import type { UploadEvent } from '../events/upload-event.js';
import type { PipelinePlan } from '../shared/config/plan.js';
import { LakestepError, errorRecord } from '../shared/errors.js';
import type { Runtime } from '../shared/pipeline/run/runtime.js';
import { type IngestOptions, type UploadOutcome, ingest } from '../shared/pipeline/triggers/ingest.js';
import type { UploadNotice } from '../shared/pipeline/uploads/identity.js';
import { firesTrigger, keyInTrigger } from '../shared/pipeline/uploads/trigger-keys.js';

export interface RouteOptions extends IngestOptions {
  /** By default, all of the plan's. */
  pipelines?: readonly PipelinePlan[];
}

function noticeFor(runtime: Runtime, pipeline: PipelinePlan, event: UploadEvent): UploadNotice | undefined {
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
      const notice = noticeFor(runtime, pipeline, event);
      return notice ? [{ event, notice }] : [];
    });
    const results = await ingest(
      runtime,
      pipeline,
      matches.map(({ notice }) => notice),
      options,
    );
    matches.forEach(({ event }, at) => outcomes.get(event)?.push(...results.slice(at, at + 1)));
  }
  for (const [{ container, key }, own] of outcomes) {
    if (own.length === 0) runtime.log.info(`No pipeline takes ${container}/${key}.`);
  }
  return outcomes;
}

/** Logs the error of each upload that failed, and returns those errors. */
export function logFailures(
  { log }: Runtime,
  outcomes: ReadonlyMap<UploadEvent, UploadOutcome[]>,
): LakestepError[] {
  const errors = [...outcomes.values()]
    .flat()
    .flatMap((each) => (each.status === 'failed' ? each.error : []));
  for (const error of errors) log.error(error.message, { error: errorRecord(error) });
  return errors;
}
