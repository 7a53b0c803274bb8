import { parseS3Message, type SqsMessage } from '../../events/s3.js';
import { type Backoff, backoffMs } from '../../shared/backoff.js';
import type { PipelinePlan } from '../../shared/config/plan.js';
import { LakestepError, messageOf } from '../../shared/errors.js';
import { shouldRedeliver } from '../../shared/pipeline/run/retry.js';
import type { RunRecord } from '../../shared/pipeline/run/run-record.js';
import type { Run } from '../../shared/pipeline/run/run.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { executeRun } from '../../shared/pipeline/stage/execute-run.js';
import { measured, putMetrics, putRunMetrics } from './metrics.js';
import { type BatchResponse, loadMessages } from './upload-handler.js';
import type { UploadQueue } from './upload-queue.js';

/** A message that still meets a transient error on this delivery goes to the dead-letter queue. */
const DELIVERIES = 6;
const REDELIVERY: Backoff = { first: 30_000, cap: 600_000, jitter: 0.5 };
/** A message that has been delivered this often may be crashing the function, so it is loaded by itself. */
const SUSPECT_FROM = 3;
/** The share of the function's time, at its end, in which no run starts. It is kept for answering the queue. */
const RESERVE = 0.1;
/** How long a suspect is hidden. It is longer than the queue hides a batch, which is the function's timeout and a little. */
const APART_SECONDS = 1500;
/** These errors say nothing about the file, so they never send it to the dead-letter queue. */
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
async function answerMessage(
  { runtime, pipeline, queue }: QueueSetup,
  message: SqsMessage,
  errors: LakestepError[],
): Promise<boolean> {
  const redelivered = errors.find((each) => shouldRedeliver(each, 'dead-letter'));
  const error = redelivered ?? errors[0];
  if (!error) return true;
  const deliveries = deliveriesOf(message);
  try {
    if (UNFINISHED.includes(error.code) || (redelivered && deliveries < DELIVERIES)) {
      await queue.delay(message, Math.ceil(backoffMs(REDELIVERY, deliveries) / 1000));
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
 * one that met a transient error comes back after a pause; the rest are acknowledged.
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
      if (await answerMessage(setup, message, results[at]?.errors ?? [])) kept.delete(message);
  }

  // A file that runs this function out of memory or time takes its whole batch with it, and nothing can be caught.
  const suspects = batch.filter(
    (message) => stateMachineArn === undefined && deliveriesOf(message) >= SUSPECT_FROM,
  );
  await load(batch.filter((message) => !suspects.includes(message)));
  for (const message of suspects) {
    if (deliveriesOf(message) > DELIVERIES + SUSPECT_FROM) {
      const reason = `The function gave no answer for this file in ${deliveriesOf(message) - 1} deliveries. It may need more memory_mb, disk_mb or timeout_seconds.`;
      if (await answerMessage(setup, message, [new LakestepError(reason, { code: 'STEP_CRASHED' })]))
        kept.delete(message);
      continue;
    }
    // Delay this message first. If it crashes the function, it is redelivered alone, and its batch is not blamed again.
    await Promise.allSettled([queue.delay(message, APART_SECONDS)]);
    await load([message]);
    if (!kept.has(message)) await Promise.allSettled([queue.acknowledge(message)]);
  }
  return { batchItemFailures: [...kept].map(({ messageId }) => ({ itemIdentifier: messageId })) };
}
