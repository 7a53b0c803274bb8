import { type InvocationContext, app } from '@azure/functions';
import * as df from 'durable-functions';
import { pipelineNamed, stagesOf } from '../../shared/config/plan.js';
import { errorRecord, messageOf } from '../../shared/errors.js';
import { createLogger } from '../../shared/log.js';
import { mask, maskedJson } from '../../shared/masking.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { type OrchestratorCall, failureRecord } from '../steps/protocol.js';
import { runStep, startStep } from '../steps/steps.js';
import { UPLOAD_FUNCTION } from './names.js';
import {
  ACTIVITY,
  ORCHESTRATOR,
  type OrchestrationInput,
  type Outcome,
  type Started,
  orchestrate,
} from './orchestrator.js';
import { timerExpression } from './timer.js';
import { onTick, onUpload } from './triggers.js';

/** The same runtime, with logs that Application Insights ties to this invocation. */
function during(runtime: Runtime, context: InvocationContext): Runtime {
  const log = createLogger(({ level, message, fields }) =>
    context[level](maskedJson({ message, ...fields })),
  );
  return { ...runtime, log };
}

/** The host logs all of a thrown error, and an SDK's error among its causes can hold a signed URL. */
function plain(error: unknown): never {
  throw new Error(mask(messageOf(error)));
}

async function activity(
  runtime: Runtime,
  step: OrchestratorCall,
  limitMs?: number,
): Promise<Outcome<unknown>> {
  const deadline = limitMs && Date.now() + limitMs;
  try {
    if (step.step !== 'start')
      return { answer: await runStep(runtime, step, undefined, deadline), at: Date.now() };
    const run = startStep(runtime, step);
    const answer: Started = { run, stages: stagesOf(pipelineNamed(runtime.plan, run.pipeline)) };
    return { answer, at: Date.now() };
  } catch (error) {
    const failure = step.step === 'start' ? errorRecord(error) : failureRecord(error);
    runtime.log.warn(`Step "${step.step}" failed: ${failure.message}`, failure.context);
    return { failure, at: Date.now() };
  }
}

/**
 * Registers a project's functions with the host. It must be called while the app loads.
 * `limitMs` is how long the host lets a function run, where that is known.
 */
export function register(runtime: Runtime, limitMs?: number): void {
  const { pipelines } = runtime.plan;
  const withClient = { extraInputs: [df.input.durableClient()] };
  df.app.orchestration(ORCHESTRATOR, orchestrate);
  df.app.activity(ACTIVITY, {
    handler: (step: OrchestratorCall, context) => activity(during(runtime, context), step, limitMs),
  });

  if (pipelines.some(({ trigger }) => trigger.upload))
    app.eventGrid(UPLOAD_FUNCTION, {
      ...withClient,
      handler: (event, context) =>
        onUpload(during(runtime, context), df.getClient(context), event).catch(plain),
    });

  for (const { name, trigger } of pipelines) {
    const { schedule } = trigger;
    if (!schedule) continue;
    app.timer(`schedule-${name}`, {
      ...withClient,
      schedule: timerExpression(schedule),
      useMonitor: true,
      retry: { strategy: 'fixedDelay', maxRetryCount: 5, delayInterval: { seconds: 10 } },
      handler: (timer, context) =>
        onTick(during(runtime, context), df.getClient(context), name, schedule, timer).catch(plain),
    });
  }

  app.http('run', {
    ...withClient,
    methods: ['POST'],
    authLevel: 'function',
    route: 'run/{pipeline}',
    async handler(request, context) {
      const { pipeline = '' } = request.params;
      let input: unknown;
      try {
        input = JSON.parse((await request.text()) || '{}');
        startStep(runtime, { pipeline, input });
      } catch (error) {
        return { status: 400, jsonBody: { error: mask(messageOf(error)) } };
      }
      const client = df.getClient(context);
      const id = await client.startNew(ORCHESTRATOR, {
        input: { version: 1, pipeline, input } satisfies OrchestrationInput,
      });
      return client.createCheckStatusResponse(request, id);
    },
  });
}
