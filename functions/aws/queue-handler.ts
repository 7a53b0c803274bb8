import { type SqsMessage, parseS3Message } from '../../events/s3.js';
import type { PipelinePlan } from '../../shared/config/plan.js';
import { LakestepError, messageOf } from '../../shared/errors.js';
import type { RunRecord } from '../../shared/pipeline/run/run-record.js';
import type { Run } from '../../shared/pipeline/run/run.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { executeRun } from '../../shared/pipeline/stage/execute-run.js';
import { measured, putMetrics, putRunMetrics } from './metrics.js';
import { type BatchResponse, loadMessages } from './upload-handler.js';
import type { UploadQueue } from './upload-queue.js';

/** A message whose fault still looks passing after this many deliveries is given up. */
const DELIVERIES = 6;
/** From this delivery on, a message may be the one that kills the function. */
const SUSPECT_FROM = 3;
/** No run starts in the last part of the function's time, which is kept for answering the queue. */
const RESERVE = 0.1;
/** Longer than the queue hides any batch, which is the function's timeout and a little. */
const APART_SECONDS = 1500;
/** Not a verdict on the file, so never a reason to give up. */
const UNFINISHED = ['STILL_RUNNING', 'OUT_OF_TIME'];

export interface QueueSetup {
  runtime: Runtime;
  pipeline: PipelinePlan;
  queue: Pick<UploadQueue, 'delay' | 'acknowledge' | 'deadLetter'>;
  /** Without one, the pipeline runs in this function. */
  stateMachineArn?: string;
}

function deliveriesOf(message: SqsMessage): number {
  return message.attributes.ApproximateReceiveCount;
}

function executor(
  { runtime, stateMachineArn }: QueueSetup,
  messages: readonly SqsMessage[],
  deadline: number,
) {
  return async (run: Run): Promise<RunRecord | undefined> => {
    if (Date.now() > deadline)
      throw new LakestepError('The function has no time left for this file.', {
        code: 'OUT_OF_TIME',
        retryable: true,
      });
    if (stateMachineArn === undefined) {
      const record = await measured(runtime.plan, run.pipeline, () => executeRun(runtime, run));
      putRunMetrics(runtime.plan, record);
      return record;
    }
    const { runExecution } = await import('./execution.js');
    const delivery = String(messages.map(({ messageId }) => messageId).sort());
    await runExecution({ stateMachineArn, uploads: run.uploads ?? [], delivery, deadline });
    return undefined;
  };
}

/** Deals with a message's errors. Returns whether the queue may forget it. */
async function settle(
  { runtime, pipeline, queue }: QueueSetup,
  message: SqsMessage,
  errors: LakestepError[],
): Promise<boolean> {
  const error = errors.find((each) => each.retryable) ?? errors[0];
  if (!error) return true;
  const deliveries = deliveriesOf(message);
  try {
    if (UNFINISHED.includes(error.code) || (error.retryable && deliveries < DELIVERIES)) {
      await queue.delay(message, Math.ceil(Math.min(15 * 2 ** deliveries, 600) * (0.5 + Math.random() / 2)));
      return false;
    }
    await queue.deadLetter(message, error);
    putMetrics(runtime.plan, pipeline.name, { DeadLetters: 1 });
    return true;
  } catch (cause) {
    runtime.log.warn(`The message stays in the queue: ${messageOf(cause)}`, { messageId: message.messageId });
    return false;
  }
}

/**
 * Loads a batch from a pipeline's queue. A bad file goes to the dead-letter queue at once, with its reason;
 * one that met a passing fault comes back after a pause; the rest are acknowledged.
 */
export async function handleQueue(
  setup: QueueSetup,
  batch: readonly SqsMessage[],
  remainingMs: number,
): Promise<BatchResponse> {
  const { runtime, pipeline, queue, stateMachineArn } = setup;
  const deadline = Date.now() + remainingMs * (1 - RESERVE);
  const kept = new Set(batch);

  async function load(messages: readonly SqsMessage[]): Promise<void> {
    const results = await loadMessages(
      runtime,
      messages.map(({ messageId, body }) => ({ id: messageId, parse: () => parseS3Message(body) })),
      {
        pipelines: [pipeline],
        execute: executor(setup, messages, deadline),
        orchestrated: stateMachineArn !== undefined,
      },
    );
    for (const [at, message] of messages.entries())
      if (await settle(setup, message, results[at]?.errors ?? [])) kept.delete(message);
  }

  // A file that runs this function out of memory or time takes its whole batch with it, and nothing can be caught.
  const suspects = batch.filter(
    (message) => stateMachineArn === undefined && deliveriesOf(message) >= SUSPECT_FROM,
  );
  await load(batch.filter((message) => !suspects.includes(message)));
  for (const message of suspects) {
    if (deliveriesOf(message) > DELIVERIES + SUSPECT_FROM) {
      const reason = `The function gave no answer for this file in ${deliveriesOf(message) - 1} deliveries. It may need more memory_mb, disk_mb or timeout_seconds.`;
      if (await settle(setup, message, [new LakestepError(reason, { code: 'STEP_CRASHED' })]))
        kept.delete(message);
      continue;
    }
    // If this is the one, it comes back later than the rest, and those before it do not come back at all.
    await Promise.allSettled([queue.delay(message, APART_SECONDS)]);
    await load([message]);
    if (!kept.has(message)) await Promise.allSettled([queue.acknowledge(message)]);
  }
  return { batchItemFailures: [...kept].map(({ messageId }) => ({ itemIdentifier: messageId })) };
}
