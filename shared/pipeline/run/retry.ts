// What to do after a failure: repeat the step, plan the run again, or have its event delivered again.
import type { ErrorRecord } from '../../errors.js';

type Failure = Pick<ErrorRecord, 'code' | 'retryable'>;

/** These errors say that the run's list of uploads, or its read, is out of date, so only a run that is planned again can succeed. */
const NEEDS_NEW_RUN = ['PARTLY_LOADED', 'OBJECT_CHANGED', 'READ_OUTDATED'];

/** A missing grant or secret, which a person can fix without touching the file. */
const NO_ACCESS = ['ACCESS_DENIED', 'SECRET_UNAVAILABLE', 'STORAGE_FAILED'];

/** Whether the same step of the same run can succeed later. Such an error says nothing about the data. */
export function isTransient({ code, retryable }: Failure): boolean {
  return retryable && !NEEDS_NEW_RUN.includes(code);
}

/** What is left of an upload's event once a handler gives it up. */
export type Fallback =
  /** The event waits in a queue, from which a person can send it again (AWS). */
  | 'dead-letter'
  /** The event is gone, but the handler ran the pipeline, so a bad file has a failed run on record (Google). */
  | 'run-record'
  /** Nothing is left: the handler only starts the run, and it failed before that (Azure). */
  | 'nothing';

/**
 * Whether a handler should ask for an upload's event again. It does so whenever another try can succeed as it is.
 * For other errors, the less that giving up would leave behind, the longer the cloud must keep the event.
 */
export function shouldRedeliver({ code, retryable }: Failure, fallback: Fallback): boolean {
  if (retryable) return true;
  if (fallback === 'dead-letter' || code === 'OBJECT_NOT_FOUND') return false;
  return fallback === 'nothing' || NO_ACCESS.includes(code);
}
