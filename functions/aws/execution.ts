import { setTimeout as sleep } from 'node:timers/promises';
import { DescribeExecutionCommand, SFNClient, StartExecutionCommand } from '@aws-sdk/client-sfn';
import { type Backoff, backoffMs } from '../../shared/backoff.js';
import { digest } from '../../shared/digest.js';
import { LakestepError, messageOf } from '../../shared/errors.js';
import type { Upload } from '../../shared/pipeline/run/run.js';
import { errorOfRecord, failureRecord } from '../steps/protocol.js';

const POLLING: Backoff = { first: 250, factor: 1.5, cap: 5000 };

let client: SFNClient | undefined;

export interface ExecutionRequest {
  stateMachineArn: string;
  uploads: Upload[];
  /** The same for every delivery of the same messages. */
  delivery: string;
  /** When to stop waiting, in milliseconds since the epoch. */
  deadline: number;
}

function unreachable(cause: unknown): never {
  throw new LakestepError(`Cannot reach Step Functions: ${messageOf(cause)}`, {
    code: 'ORCHESTRATOR_FAILED',
    retryable: true,
    cause,
  });
}

/** Waits for an execution's end, and gives its error. `earlier` says that it had ended before the wait began. */
async function ending(
  sfn: SFNClient,
  executionArn: string,
  deadline: number,
): Promise<{ error?: LakestepError; earlier: boolean }> {
  for (let poll = 1; ; poll++) {
    const pause = backoffMs(POLLING, poll);
    const { status, error, cause } = await sfn
      .send(new DescribeExecutionCommand({ executionArn }))
      .catch((thrown: unknown) => {
        // Reads are eventually consistent: an execution that has just started may not show yet.
        if (!(thrown instanceof Error) || thrown.name !== 'ExecutionDoesNotExist') unreachable(thrown);
        return { status: 'RUNNING', error: undefined, cause: undefined };
      });
    const earlier = poll === 1;
    if (status === 'SUCCEEDED') return { earlier };
    if (status === 'FAILED') return { earlier, error: errorOfRecord(failureRecord({ error, cause })) };
    if (status !== 'RUNNING') {
      const message = `Execution ${executionArn} ended as ${status}.`;
      return { earlier, error: new LakestepError(message, { code: 'RUN_STOPPED', retryable: true }) };
    }
    if (Date.now() + pause > deadline)
      throw new LakestepError(`Execution ${executionArn} is still running.`, {
        code: 'STILL_RUNNING',
        retryable: true,
      });
    await sleep(pause);
  }
}

/**
 * Runs a batch of uploads in a state machine, and waits: a message stays in the queue until its file is loaded,
 * and the queue's concurrency caps the executions. Names follow from the delivery, so when a run outlasts
 * this function, the next delivery of its message takes up the same execution.
 */
export async function runExecution({
  stateMachineArn,
  uploads,
  delivery,
  deadline,
}: ExecutionRequest): Promise<void> {
  const sfn = (client ??= new SFNClient({
    maxAttempts: 5,
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 30_000 },
  }));
  const input = JSON.stringify({ uploads });
  for (let attempt = 0; ; attempt++) {
    const name = `upload-${digest(delivery, input)}-${attempt}`;
    const existed = await sfn.send(new StartExecutionCommand({ stateMachineArn, name, input })).then(
      () => false,
      (thrown: unknown) =>
        (thrown instanceof Error && thrown.name === 'ExecutionAlreadyExists') || unreachable(thrown),
    );
    const { error, earlier } = await ending(
      sfn,
      `${stateMachineArn.replace(':stateMachine:', ':execution:')}:${name}`,
      deadline,
    );
    if (!error) return;
    // An earlier delivery's transient error calls for a new execution. Any other verdict stands.
    if (!(existed && earlier && error.retryable)) throw error;
  }
}
