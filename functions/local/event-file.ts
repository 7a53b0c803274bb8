import { isAzureEvent, parseAzureEvent } from '../../events/azure.js';
import { isGoogleEvent, parseGoogleEvent } from '../../events/gcp.js';
import { parseS3Event } from '../../events/s3.js';
import type { UploadEvent } from '../../events/upload-event.js';
import { pipelineNamed } from '../../shared/config/plan.js';
import { ConfigurationError } from '../../shared/errors.js';
import type { PipelineOptions, Project } from '../../shared/library/project.js';
import { runtimeOf } from '../../shared/library/runtimes.js';
import { executeRun } from '../../shared/pipeline/stage/execute-run.js';
import type { UploadOutcome } from '../../shared/pipeline/triggers/ingest.js';
import { routeUploads } from '../route-uploads.js';

function uploadsIn(text: string): UploadEvent[] {
  try {
    const event: unknown = JSON.parse(text);
    if (isAzureEvent(event)) return parseAzureEvent(event);
    return isGoogleEvent(event) ? parseGoogleEvent(event) : parseS3Event(event);
  } catch (cause) {
    throw new ConfigurationError(
      'This is not an S3 event, an Event Grid event of a storage account, or a CloudEvent of Cloud Storage.',
      { code: 'EVENT_INVALID', cause },
    );
  }
}

/** Runs one pipeline here for a cloud's upload event. An event that it does not take is a mistake. */
export async function ingestEventText(
  project: Project,
  name: string,
  text: string,
  options: PipelineOptions,
): Promise<UploadOutcome[]> {
  const runtime = runtimeOf(project);
  const events = uploadsIn(text);
  const routed = await routeUploads(runtime, events, {
    pipelines: [pipelineNamed(project.plan, name)],
    params: options.params,
    execute: (run) => executeRun(runtime, run, options),
  });
  const outcomes = [...routed.values()].flat();
  if (events.length > 0 && outcomes.length === 0) {
    throw new ConfigurationError(
      `No upload in the event matches the trigger of "${name}". Is -e the right environment?`,
    );
  }
  return outcomes;
}
