// The entry of the bundle that `lakestep/cdk` deploys. Every function of a stack runs one of these handlers.
import { sqsMessages } from '../../events/s3.js';
import { pipelineNamed } from '../../shared/config/plan.js';
import { ConfigurationError } from '../../shared/errors.js';
import { type RuntimeSource, createRuntime } from '../../shared/pipeline/run/runtime.js';
import type { OrchestratorCall } from '../steps/protocol.js';
import { runStep } from '../steps/steps.js';
import { measured, putRunMetrics } from './metrics.js';
import { handleQueue } from './queue-handler.js';
import type { BatchResponse } from './upload-handler.js';
import type { UploadQueue } from './upload-queue.js';

export interface LambdaContext {
  getRemainingTimeInMillis(): number;
}

export interface Handlers {
  /** A step of a state machine, or a whole run for a schedule. */
  step(event: OrchestratorCall, context?: LambdaContext): Promise<unknown>;
  /** A batch from a pipeline's queue. */
  uploads(event: unknown, context: LambdaContext): Promise<BatchResponse>;
  bucketEvents(event: unknown): Promise<void>;
  /** A batch from a query's event source. */
  stream(event: unknown): Promise<void>;
}

export const HANDLERS = ['step', 'uploads', 'bucketEvents', 'stream'] as const satisfies (keyof Handlers)[];

function setting(name: string): string {
  const value = process.env[name];
  if (value === undefined) throw new ConfigurationError(`The function lacks environment variable ${name}.`);
  return value;
}

export function start(source: RuntimeSource): Handlers {
  const runtime = createRuntime(source);
  const { plan } = runtime;
  let queue: UploadQueue | undefined;
  return {
    step(event, context) {
      const deadline = context && Date.now() + context.getRemainingTimeInMillis();
      const work = (): Promise<unknown> =>
        runStep(runtime, event, (record) => putRunMetrics(plan, record), deadline);
      return event.step === 'run' ? measured(plan, event.pipeline, work) : work();
    },
    async uploads(event, context) {
      const batch = sqsMessages(event);
      if (!batch)
        throw new ConfigurationError('This function takes only batches from its queue.', {
          code: 'EVENT_INVALID',
        });
      const { UploadQueue } = await import('./upload-queue.js');
      queue ??= new UploadQueue(setting('LAKESTEP_QUEUE_URL'), setting('LAKESTEP_DEAD_LETTER_URL'));
      const pipeline = pipelineNamed(plan, setting('LAKESTEP_PIPELINE'));
      const stateMachineArn = process.env.LAKESTEP_STATE_MACHINE;
      return handleQueue(
        { runtime, pipeline, queue, stateMachineArn },
        batch,
        context.getRemainingTimeInMillis(),
      );
    },
    async stream(event) {
      const { handleStream } = await import('./stream-handler.js');
      const only = setting('LAKESTEP_QUERY');
      const work = (): Promise<boolean> =>
        handleStream(runtime, event, { only, onEnd: (record) => putRunMetrics(plan, record) });
      if (!(await measured(plan, only.slice(0, only.indexOf('/')), work)))
        throw new ConfigurationError('This function takes only Kinesis and Kafka events.', {
          code: 'EVENT_INVALID',
        });
    },
    bucketEvents: async (event) => (await import('./bucket-events.js')).handleBucketEvents(event),
  };
}
