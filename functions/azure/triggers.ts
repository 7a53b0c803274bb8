// What starts an orchestration. Event Grid waits only 30 s for an answer, so no trigger runs a pipeline itself.
import type { Timer } from '@azure/functions';
import type { DurableClient } from 'durable-functions';
import { type AzureUploadEvent, parseAzureEvent } from '../../events/azure.js';
import { digest } from '../../shared/digest.js';
import { LakestepError, messageOf } from '../../shared/errors.js';
import { counted } from '../../shared/message-text.js';
import { shouldRedeliver } from '../../shared/pipeline/run/retry.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { firesTrigger, keyInTrigger, triggerStore } from '../../shared/pipeline/uploads/trigger-keys.js';
import { logFailures, routeUploads } from '../route-uploads.js';
import type { RunInput } from '../steps/protocol.js';
import { ORCHESTRATOR, type OrchestrationInput } from './orchestrator.js';
import { type Schedule, dueTimes } from './timer.js';

const UNDER_WAY = ['Pending', 'Running', 'ContinuedAsNew', 'Suspended'];

/** Starts the orchestration for this identity, unless it is in one of the states that `stand`. */
async function startOnce(
  client: DurableClient,
  pipeline: string,
  identity: unknown,
  input: RunInput,
  stand: readonly string[],
): Promise<void> {
  const instanceId = `${pipeline}-${digest(identity).slice(0, 32)}`;
  // The client throws for an id that it does not know.
  const stands = (): Promise<boolean> =>
    client.getStatus(instanceId).then(
      ({ runtimeStatus }) => stand.includes(runtimeStatus),
      () => false,
    );
  if (await stands()) return;
  try {
    await client.startNew(ORCHESTRATOR, {
      instanceId,
      input: { version: 1, pipeline, input } satisfies OrchestrationInput,
    });
  } catch (cause) {
    if (await stands()) return;
    const options = { code: 'START_FAILED', retryable: true, cause };
    throw new LakestepError(`Cannot start pipeline "${pipeline}": ${messageOf(cause)}`, options);
  }
}

/**
 * A file that is written through the ADLS API can be read while it grows. If it has been opened again since this
 * event, its content may be partial, and the writer's own event will come when it closes the file.
 */
async function isOvertaken(
  runtime: Runtime,
  { container, key, etag, size }: AzureUploadEvent,
): Promise<boolean> {
  for (const pipeline of etag === undefined || size === undefined ? [] : runtime.plan.pipelines) {
    const own = keyInTrigger(runtime, pipeline, container, key);
    if (own === undefined || !firesTrigger(pipeline, own)) continue;
    const now = await (await triggerStore(runtime, pipeline)).head(own);
    return now !== undefined && now.checksum === undefined && now.etag !== etag && now.size !== size;
  }
  return false;
}

/** Starts a run for each upload that is not loaded yet. What it throws makes Event Grid deliver again. */
export async function onUpload(runtime: Runtime, client: DurableClient, event: unknown): Promise<void> {
  const uploads: AzureUploadEvent[] = [];
  for (const upload of parseAzureEvent(event)) {
    if (!(await isOvertaken(runtime, upload))) uploads.push(upload);
    else
      runtime.log.warn(
        `${upload.key} has been written again since this event. It is loaded when it is closed.`,
      );
  }
  const outcomes = await routeUploads(runtime, uploads, {
    orchestrated: true,
    async execute({ pipeline, uploads: files = [] }) {
      const identity = files.map((file) => file.identity);
      await startOnce(client, pipeline, identity, { uploads: files }, UNDER_WAY);
      return undefined;
    },
  });
  const error = logFailures(runtime, outcomes).find((each) => shouldRedeliver(each, 'nothing'));
  if (error) throw error;
}

/** Starts the run that is due, if any. After an outage only the latest runs, as older ones could overwrite it. */
export async function onTick(
  runtime: Runtime,
  client: DurableClient,
  pipeline: string,
  schedule: Schedule,
  timer: Partial<Timer>,
): Promise<void> {
  const due = dueTimes(schedule, Date.now(), timer.scheduleStatus?.next).map((time) => time.toISOString());
  const scheduledTime = due.pop();
  if (due.length > 0)
    runtime.log.warn(
      `The app missed ${counted(due.length, 'run')}, from ${due[0]} to ${due.at(-1)}. "lakestep backfill" makes up for them.`,
      { pipeline },
    );
  if (scheduledTime !== undefined)
    await startOnce(client, pipeline, scheduledTime, { scheduledTime }, [...UNDER_WAY, 'Completed']);
}
