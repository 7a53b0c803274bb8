// What an orchestrator and a function say to each other, on any cloud. All of it is small, plain JSON.
//
//   start ─► stage ─► stage ... ─► finish
//              └─ any failure ─► cancel (each stage that `waits`) ─► finish, with the failure
import * as z from 'zod';
import { type ErrorRecord, LakestepError, errorRecord } from '../../shared/errors.js';
import { mask } from '../../shared/masking.js';
import { text } from '../../shared/options.js';
import { isTransient } from '../../shared/pipeline/run/retry.js';
import type { Run } from '../../shared/pipeline/run/run.js';

/** What starts a run. People type this into a console, so it is checked. */
export const runInput = z.strictObject({
  params: z.record(z.string(), text).optional(),
  scheduledTime: z.iso.datetime({ offset: true }).optional(),
  uploads: z
    .array(
      z.object({
        key: z.string(),
        size: z.number(),
        etag: z.string(),
        versionId: z.string().optional(),
        identity: z.string(),
        fingerprint: z.string().optional(),
        tag: z.string().optional(),
        received: z.number().optional(),
        gone: z.boolean().optional(),
      }),
    )
    .optional(),
});
export type RunInput = z.input<typeof runInput>;

/** An orchestrator's own name and start time for an execution. With them, a repeated start gives the same run. */
export interface Execution {
  name: string;
  startedAt: string;
}

/**
 * A stage's answer. On `waiting`, sleep and call again; on `split`, call once for each of `parts`, with at most
 * the stage's `fan_out.concurrency` at a time, and then call again. Either way, the next call has this answer as `after`.
 */
export type StageAnswer =
  | { status: 'done' }
  | { status: 'waiting'; seconds: number; token: string }
  | { status: 'split'; parts: number[] };

export interface StartStep {
  step: 'start';
  pipeline: string;
  input: unknown;
  execution?: Execution;
}

export interface StageStep {
  step: 'stage';
  run: Run;
  /** The name of one of `stagesOf(pipeline)`. */
  stage: string;
  after?: StageAnswer;
  part?: number;
}

/** Stops whatever a stage is waiting for. Does nothing if it is not waiting. */
export interface CancelStep {
  step: 'cancel';
  run: Run;
  stage: string;
}

export interface FinishStep {
  step: 'finish';
  run: Run;
  /** What the orchestrator caught, in any form: text, an error, or JSON that holds either. */
  failure?: unknown;
}

/** Start, every stage and finish in one call, for a pipeline that needs no orchestrator. */
export interface WholeStep extends Omit<StartStep, 'step'> {
  step: 'run';
}

export type OrchestratorCall = StartStep | StageStep | CancelStep | FinishStep | WholeStep;

/** The answer to `finish` and `run`. The full record is in the state location. */
export interface RunSummary {
  id: string;
  status: 'succeeded' | 'failed';
  /** Of a failed run: its error's code, and the whole record as JSON, for the orchestrator to fail with. */
  code?: string;
  cause?: string;
}

/** The name of a step's error when the same call can succeed later. */
export const RETRY = 'Lakestep.Retry';
/** The name of any other. */
export const FAILED = 'Lakestep.Failed';

/** Leaves room in a platform's payload, whatever row or statement a message quotes. */
const MESSAGE_LIMIT = 4000;

/** An error that survives any platform's serialisation: its name says whether to retry, and its message is its record. */
export function stepError(thrown: unknown): Error {
  const record = errorRecord(thrown);
  const error = new Error(JSON.stringify({ ...record, message: record.message.slice(0, MESSAGE_LIMIT) }));
  error.name = isTransient(record) ? RETRY : FAILED;
  error.stack = error.name;
  return error;
}

const recordSchema = z.object({
  name: z.string(),
  code: z.string(),
  message: z.string(),
  retryable: z.boolean(),
  context: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
});

function findRecord(value: unknown): ErrorRecord | undefined {
  if (value instanceof Error) return findRecord(value.message);
  if (typeof value === 'object' && value !== null)
    return recordSchema.safeParse(value).data ?? Object.values(value).map(findRecord).find(Boolean);
  if (typeof value !== 'string' || !value.includes('{')) return undefined;
  try {
    // Some platforms put words of their own around the message.
    return findRecord(JSON.parse(value.slice(value.indexOf('{'), value.lastIndexOf('}') + 1)));
  } catch {
    return undefined;
  }
}

/** Faults of the platform that say nothing about the data. */
const TRANSIENT = /TooManyRequests|ServiceException|SdkClientException|AWSLambdaException/;

/** The record inside whatever an orchestrator caught. A crash or a timeout has none, and gets one here. */
export function failureRecord(failure: unknown): ErrorRecord {
  const found = findRecord(failure);
  if (found) return found;
  const said =
    failure instanceof Error
      ? failure.message
      : typeof failure === 'string'
        ? failure
        : JSON.stringify(failure);
  const message = `A step ended without an answer: ${mask(said).slice(0, MESSAGE_LIMIT)}`;
  return errorRecord(new LakestepError(message, { code: 'STEP_CRASHED', retryable: TRANSIENT.test(said) }));
}

/** Whether an orchestrator should repeat the step that threw this. */
export function shouldRetry(failure: unknown): boolean {
  return isTransient(failureRecord(failure));
}

/** A record as an error again, for `ingest` to act on. */
export function errorOfRecord({ name, message, ...options }: ErrorRecord): LakestepError {
  return Object.assign(new LakestepError(message, options), { name });
}
