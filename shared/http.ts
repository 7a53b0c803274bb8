// The HTTP client for services that we call without an SDK. It follows no redirect and decompresses nothing, so a
// token never reaches another host, and a stored object arrives as the bytes that were stored.
import { type IncomingHttpHeaders, type IncomingMessage, request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Backoff, backoffMs } from './backoff.js';
import { LakestepError, messageOf } from './errors.js';

const ATTEMPTS = 6;

export interface HttpRequest {
  method: string;
  /** The scheme, host and port. */
  origin: URL;
  /** Already escaped. It is sent as it is, so `..` in an object's name is not resolved. */
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  /** Called for each try, since a token can expire between tries. */
  headers(): Promise<Record<string, string>>;
  /** Opened afresh for each try. */
  body?: { size: number; open(): Iterable<Uint8Array> | AsyncIterable<Uint8Array> };
  /** Statuses other than 2xx that the caller handles. */
  allow?: readonly number[];
  signal?: AbortSignal;
}

/** What a service advises about retries. A request that gets no answer is always tried again. */
export interface RetryPolicy {
  retriesStatus(status: number): boolean;
  backoff: Backoff;
  /** A try fails when no byte has moved for this long. */
  stallMs: number;
  /** Obey a `Retry-After` of up to this long, and give up at a longer one. If unset, the header is ignored. */
  longestRetryAfterMs?: number;
}

/** A request that was refused. With no `response`, it got no answer. */
export class HttpError extends Error {
  constructor(
    message: string,
    readonly response?: { status: number; headers?: IncomingHttpHeaders; body?: string },
    cause?: unknown,
  ) {
    super(message, { cause });
  }
}

/** The value of a JSON text, or undefined if it is not JSON. */
export function parseJsonBody(body = ''): unknown {
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}

async function sendOnce(request: HttpRequest, stallMs: number): Promise<IncomingMessage> {
  const { method, origin, path, query = {}, body, signal } = request;
  const search = Object.entries(query)
    .flatMap(([name, value]) => (value === undefined ? [] : `${name}=${encodeURIComponent(value)}`))
    .join('&');
  const headers = { ...(body && { 'content-length': body.size }), ...(await request.headers()) };
  return new Promise((resolve, reject) => {
    const sent = (origin.protocol === 'http:' ? plainRequest : tlsRequest)(origin, {
      method,
      path: `${path}${search && `?${search}`}`,
      headers,
      timeout: stallMs,
      signal,
    });
    sent.on('timeout', () => sent.destroy(new Error(`no answer came for ${stallMs / 1000} s`)));
    sent.on('error', reject).on('response', resolve);
    if (body) pipeline(body.open(), sent, (error) => error && reject(error));
    else sent.end();
  });
}

/** How long to wait before the next try, or undefined to give up. */
function pauseAfter({ response }: HttpError, policy: RetryPolicy, attempt: number): number | undefined {
  if (attempt === ATTEMPTS || (response && !policy.retriesStatus(response.status))) return undefined;
  // `Retry-After` is a number of seconds or a date.
  const header = response?.headers?.['retry-after'] ?? '';
  const asked = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  if (policy.longestRetryAfterMs === undefined || Number.isNaN(asked))
    return backoffMs(policy.backoff, attempt);
  return asked > policy.longestRetryAfterMs ? undefined : Math.max(0, asked);
}

/**
 * Sends a request up to six times, and returns what `read` makes of the response. If `read` fails, as it does when
 * the connection drops in the middle of the body, the request is tried again. A `LakestepError` ends it at once.
 */
export async function sendHttp<T>(
  request: HttpRequest,
  policy: RetryPolicy,
  read: (response: IncomingMessage) => Promise<T>,
): Promise<T> {
  const { allow = [], signal } = request;
  for (let attempt = 1; ; attempt++) {
    try {
      const response = await sendOnce(request, policy.stallMs);
      const { statusCode: status = 0, statusMessage = '', headers } = response;
      if (status < 300 || allow.includes(status)) return await read(response);
      throw new HttpError(statusMessage, { status, headers, body: await text(response) });
    } catch (cause) {
      if (cause instanceof LakestepError) throw cause;
      const error = cause instanceof HttpError ? cause : new HttpError(messageOf(cause), undefined, cause);
      const pause = signal?.aborted ? undefined : pauseAfter(error, policy, attempt);
      if (pause === undefined) throw error;
      await sleep(pause, undefined, { signal });
    }
  }
}
