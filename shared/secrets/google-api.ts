// Google's JSON APIs: the official library signs in, and each request is retried as Google advises.
import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import type { GoogleAuth } from 'google-auth-library';
import * as z from 'zod';
import { ConfigurationError, messageOf } from '../errors.js';
import { HttpError, type HttpRequest, parseJsonBody, type RetryPolicy, sendHttp } from '../http.js';
import { registerSecret } from '../masking.js';

const SCOPES = ['https://www.googleapis.com/auth/cloud-platform'];
const RETRIES: Omit<RetryPolicy, 'stallMs'> = {
  retriesStatus: (status) => status >= 500 || status === 408 || status === 429,
  // One object takes about one write a second, so the pauses must add up to more than that.
  backoff: { first: 200, jitter: 0.5 },
};

/** The HTTP status of a refusal, or undefined if the request got no answer. A failed sign-in counts as 401. */
export function googleStatus(error: unknown): number | undefined {
  return error instanceof HttpError ? error.response?.status : undefined;
}

const accountKey = z.object({
  client_email: z.string(),
  private_key: z.string(),
  project_id: z.string().optional(),
});
const refusal = z.object({ error: z.object({ message: z.string() }) });

let applicationDefault: GoogleAuth | undefined;

/** The identity of a service account's JSON key, or else the process's application default credentials. */
export async function googleAuth(key?: string): Promise<GoogleAuth> {
  const { GoogleAuth } = await import('google-auth-library');
  if (key === undefined) return (applicationDefault ??= new GoogleAuth({ scopes: SCOPES }));
  const credentials = accountKey.safeParse(parseJsonBody(key)).data;
  if (!credentials) throw new ConfigurationError('"credentials" is not the JSON key of a service account.');
  registerSecret(credentials.private_key);
  const auth = new GoogleAuth({ credentials, projectId: credentials.project_id, scopes: SCOPES });
  // The key signs its own tokens, which saves a request.
  auth.useJWTAccessWithScope = true;
  return auth;
}

export interface GoogleRequest extends Pick<HttpRequest, 'path' | 'query' | 'body' | 'signal'> {
  method?: 'GET' | 'POST' | 'DELETE';
  headers?: Record<string, string>;
}

/** One service. An `http` endpoint is an emulator, and never gets a token. */
export class GoogleApi {
  private readonly base: URL;

  constructor(
    endpoint: string,
    private readonly key?: string,
    private readonly stallMs = 30_000,
  ) {
    this.base = new URL(endpoint);
  }

  /** A response of status 2xx, whose body the caller must read. */
  send(request: GoogleRequest): Promise<IncomingMessage> {
    return this.retried(request, async (response) => response);
  }

  json<Schema extends z.ZodType>(request: GoogleRequest, schema: Schema): Promise<z.output<Schema>> {
    return this.retried(request, async (response) => schema.parse(parseJsonBody(await text(response))));
  }

  private retried<T>(request: GoogleRequest, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    const { base, stallMs } = this;
    const http: HttpRequest = {
      ...request,
      method: request.method ?? 'GET',
      origin: base,
      path: base.pathname.replace(/\/$/, '') + request.path,
      headers: async () => ({ ...(await this.authorization()), ...request.headers }),
    };
    return sendHttp(http, { ...RETRIES, stallMs }, read).catch((error: unknown) => {
      if (!(error instanceof HttpError) || !error.response) throw error;
      const { status, body } = error.response;
      const reason = refusal.safeParse(parseJsonBody(body)).data?.error.message ?? error.message;
      throw new HttpError(`${reason} (HTTP ${status})`, { status }, error.cause);
    });
  }

  private async authorization(): Promise<Record<string, string>> {
    if (this.base.protocol === 'http:') return {};
    const auth = await googleAuth(this.key);
    try {
      return Object.fromEntries(await auth.getRequestHeaders(this.base.origin));
    } catch (cause) {
      const status: unknown = Reflect.get(Object(cause), 'status');
      const transient =
        typeof status === 'number' ? status >= 500 : /ECONN|ETIMEDOUT|EAI_AGAIN/.test(messageOf(cause));
      const message = `cannot sign in: ${messageOf(cause)} Run "gcloud auth application-default login".`;
      throw new HttpError(message, transient ? undefined : { status: 401 }, cause);
    }
  }
}
