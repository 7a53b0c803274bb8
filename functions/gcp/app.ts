// Google's two functions. Each runs a whole pipeline in one call.
import { type Request, type Response, cloudEvent, http } from '@google-cloud/functions-framework';
import { parseGoogleEvent } from '../../events/gcp.js';
import { errorRecord } from '../../shared/errors.js';
import type { LogSink } from '../../shared/log.js';
import { maskedJson } from '../../shared/masking.js';
import { isMapping } from '../../shared/options.js';
import { shouldRedeliver } from '../../shared/pipeline/run/retry.js';
import type { Run } from '../../shared/pipeline/run/run.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { executeRun } from '../../shared/pipeline/stage/execute-run.js';
import { safeDeadline, withStreams } from '../../shared/streaming/stage.js';
import { logFailures, routeUploads } from '../route-uploads.js';
import { startStep } from '../steps/steps.js';
import { SCHEDULE_FUNCTION, UPLOAD_FUNCTION } from './names.js';

/** JSON lines with the `severity` that Cloud Logging reads. */
export const cloudLogging: LogSink = ({ level, message, fields }) => {
  if (level === 'debug' && process.env.LAKESTEP_LOG !== 'debug') return;
  const severity = level === 'warn' ? 'WARNING' : level.toUpperCase();
  process.stdout.write(`${maskedJson({ severity, message, ...fields })}\n`);
};

/** Throws to have the event delivered again. A bad file is logged and recorded, and not tried for a day. */
async function onUpload(runtime: Runtime, event: unknown): Promise<void> {
  const errors = logFailures(runtime, await routeUploads(runtime, parseGoogleEvent(event)));
  const error = errors.find((each) => shouldRedeliver(each, 'run-record'));
  // The framework logs all of a thrown error, so it gets the masked message and none of the causes.
  if (error) throw new Error(error.message);
}

/** The run that a request asks for. Scheduler sends the same time with each retry, so they write once between them. */
function requestedRun(runtime: Runtime, request: Request): Run {
  const body: unknown = Buffer.isBuffer(request.body)
    ? JSON.parse(request.body.toString() || '{}')
    : request.body;
  const time = request.get('x-cloudscheduler-scheduletime');
  const scheduled =
    time === undefined ? {} : { scheduledTime: time.replace(/:\d\d(\.\d+)?(?=Z$|[+-]\d\d:\d\d$)/, ':00') };
  const input = { ...scheduled, ...(isMapping(body) ? body : {}) };
  return startStep(runtime, { pipeline: request.path.split('/').at(-1) ?? '', input });
}

/** `POST /<pipeline>`. Cloud Run has checked the caller's token and its invoker role before this is called. */
async function onSchedule(runtime: Runtime, request: Request, response: Response): Promise<void> {
  if (request.method !== 'POST') return void response.set('allow', 'POST').sendStatus(405);
  let run: Run | undefined;
  try {
    run = requestedRun(runtime, request);
    const { id, status } = await executeRun(withStreams(runtime, safeDeadline(runtime.plan)), run);
    response.json({ id, status });
  } catch (thrown) {
    const error = errorRecord(thrown);
    runtime.log.error(error.message, { pipeline: run?.pipeline, run: run?.id, error });
    response.status(run ? 500 : 400).json({ id: run?.id, status: 'failed', error });
  }
}

export function register(runtime: Runtime): void {
  cloudEvent(UPLOAD_FUNCTION, (event: unknown) => onUpload(runtime, event));
  http(SCHEDULE_FUNCTION, (request, response) => onSchedule(runtime, request, response));
}
