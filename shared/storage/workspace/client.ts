import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import * as z from 'zod';
import { ConfigurationError, LakestepError } from '../../errors.js';
import { HttpError, type HttpRequest, parseJsonBody, type RetryPolicy, sendHttp } from '../../http.js';
import { registerSecret } from '../../masking.js';
import type { CredentialCache } from '../../secrets/credential-cache.js';
import type { DatabricksConnection } from './connection.js';

const RETRIES: RetryPolicy = {
  retriesStatus: (status) => status === 429 || status === 503,
  backoff: { first: 500, jitter: 1 },
  // A statement may be held for 50 s before it is answered.
  stallMs: 70_000,
  // A longer wait is left to the orchestrator's retry.
  longestRetryAfterMs: 60_000,
};
/** The Files API answers an upload only when it has stored all of it. */
const UPLOAD_STALL_MS = 300_000;

const failureBody = z.object({
  error_code: z.string().optional(),
  message: z.string().optional(),
  error_description: z.string().optional(),
});
const tokenBody = z.object({ access_token: z.string(), expires_in: z.coerce.number() });

export interface Call extends Pick<HttpRequest, 'query' | 'body' | 'allow'> {
  method?: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  json?: unknown;
  headers?: Record<string, string>;
}

/** A response whose body has been read. */
export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

async function readAnswer(response: IncomingMessage): Promise<Answer> {
  return { status: response.statusCode ?? 0, headers: response.headers, body: await text(response) };
}

function textBody(content: string): HttpRequest['body'] {
  return { size: Buffer.byteLength(content), open: () => [Buffer.from(content)] };
}

/** Sends a request, and words its failure for users. `what` names the request. */
async function send<T>(
  what: string,
  request: HttpRequest,
  read: (response: IncomingMessage) => Promise<T>,
): Promise<T> {
  const policy = request.method === 'PUT' ? { ...RETRIES, stallMs: UPLOAD_STALL_MS } : RETRIES;
  try {
    return await sendHttp(request, policy, read);
  } catch (cause) {
    if (!(cause instanceof HttpError)) throw cause;
    if (!cause.response)
      throw new LakestepError(`Cannot reach ${request.origin.origin}: ${cause.message}`, {
        code: 'DATABRICKS_FAILED',
        retryable: true,
        cause,
      });
    const { status } = cause.response;
    const body = failureBody.safeParse(parseJsonBody(cause.response.body)).data;
    const reason = body?.message ?? body?.error_description ?? cause.message;
    throw new LakestepError(`Databricks refused ${what} (HTTP ${status}): ${reason}`, {
      code: status === 401 || status === 403 ? 'ACCESS_DENIED' : 'DATABRICKS_FAILED',
      retryable: status === 429 || status >= 500,
      context: { status, reason: body?.error_code },
    });
  }
}

/** A Databricks workspace's REST API, with token or OAuth machine-to-machine authentication. */
export class Workspace {
  readonly host: string;
  private oauth: { token: Promise<string>; expires: number } | undefined;

  constructor(
    readonly config: DatabricksConnection,
    private readonly secrets: CredentialCache,
  ) {
    const host = config.host ?? secrets.variables.DATABRICKS_HOST;
    if (!host)
      throw new ConfigurationError(
        'No Databricks workspace is set. Give the connection a "host", or set DATABRICKS_HOST.',
      );
    const address = /^https?:\/\//.test(host) ? host : `https://${host}`;
    if (!URL.canParse(address))
      throw new ConfigurationError(`"${host}" is not the address of a Databricks workspace.`);
    this.host = new URL(address).origin;
  }

  request(path: string, call: Call = {}): Promise<Answer> {
    return this.signedRequest(path, call, readAnswer);
  }

  /** The body of the response as a stream, which the caller must read or destroy. */
  download(path: string, call: Call): Promise<Readable> {
    return this.signedRequest(path, call, async (response) => response);
  }

  private signedRequest<T>(
    path: string,
    call: Call,
    read: (response: IncomingMessage) => Promise<T>,
  ): Promise<T> {
    const { json, method = json === undefined ? 'GET' : 'POST' } = call;
    const request: HttpRequest = {
      ...call,
      method,
      origin: new URL(this.host),
      path,
      body: json === undefined ? call.body : textBody(JSON.stringify(json)),
      headers: async () => ({
        authorization: `Bearer ${await this.token()}`,
        'user-agent': 'lakestep',
        ...(json !== undefined && { 'content-type': 'application/json' }),
        ...call.headers,
      }),
    };
    const attempt = (): Promise<T> => send(`${method} ${path}`, request, read);
    const references = [this.config.token, this.config.client_secret].flatMap((each) => each ?? []);
    return this.secrets.renewing(references, async () => {
      await this.token();
      return attempt().catch((error: unknown) => {
        if (!this.oauth || !(error instanceof LakestepError) || error.code !== 'ACCESS_DENIED') throw error;
        // The OAuth token may have been revoked before its time, so try once with a new one.
        this.oauth = undefined;
        return attempt();
      });
    });
  }

  /** A call whose answer is checked against a schema. */
  async call<Schema extends z.ZodType>(schema: Schema, path: string, call?: Call): Promise<z.output<Schema>> {
    return this.parse(schema, path, await this.request(path, call));
  }

  /** The same, where a 404 gives undefined. */
  async find<Schema extends z.ZodType>(
    schema: Schema,
    path: string,
    call?: Call,
  ): Promise<z.output<Schema> | undefined> {
    const response = await this.request(path, { ...call, allow: [404] });
    return response.status === 404 ? undefined : this.parse(schema, path, response);
  }

  /** The user name, or a service principal's application id. */
  async identity(): Promise<string> {
    return (await this.call(z.object({ userName: z.string() }), '/api/2.0/preview/scim/v2/Me')).userName;
  }

  private parse<Schema extends z.ZodType>(schema: Schema, path: string, { body }: Answer): z.output<Schema> {
    const result = schema.safeParse(parseJsonBody(body));
    if (result.success) return result.data;
    throw new LakestepError(
      `${this.host} gave an unexpected answer to ${path}. Is it a Databricks workspace?`,
      { code: 'DATABRICKS_FAILED', cause: result.error },
    );
  }

  private token(): Promise<string> {
    const { variables } = this.secrets;
    const {
      token,
      client_id: id = variables.DATABRICKS_CLIENT_ID,
      client_secret: secret = '${DATABRICKS_CLIENT_SECRET}',
    } = this.config;
    const ownToken =
      token !== undefined ||
      id === undefined ||
      (this.config.client_id === undefined && variables.DATABRICKS_TOKEN);
    if (ownToken) return this.secrets.resolve(token ?? '${DATABRICKS_TOKEN}');
    if (this.oauth && this.oauth.expires > Date.now()) return this.oauth.token;

    const exchange = async (): Promise<string> => {
      const basic = Buffer.from(`${id}:${await this.secrets.resolve(secret)}`).toString('base64');
      const request: HttpRequest = {
        method: 'POST',
        origin: new URL(this.host),
        path: '/oidc/v1/token',
        body: textBody('grant_type=client_credentials&scope=all-apis'),
        headers: async () => ({
          authorization: `Basic ${basic}`,
          'content-type': 'application/x-www-form-urlencoded',
        }),
      };
      const answer = await send(`a token for client ${id}`, request, readAnswer);
      const { access_token, expires_in } = this.parse(tokenBody, request.path, answer);
      registerSecret(access_token);
      entry.expires = Date.now() + (expires_in - 60) * 1000;
      return access_token;
    };
    const entry = { token: exchange(), expires: Infinity };
    entry.token.catch(() => (entry.expires = 0));
    this.oauth = entry;
    return entry.token;
  }
}
