import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import { backoffMs } from '../backoff.js';
import { ConfigurationError, LakestepError, ReadError } from '../errors.js';
import { whileInterruptible } from '../interrupt.js';
import type { Workspace } from '../storage/workspace/client.js';
import { DEFAULT_TIMEOUT_MINUTES } from './jobs.js';

const STATEMENTS = '/api/2.0/sql/statements';

const statementSchema = z.object({
  statement_id: z.string(),
  status: z.object({ state: z.string(), error: z.object({ message: z.string().optional() }).optional() }),
  manifest: z
    .object({
      schema: z
        .object({ columns: z.array(z.object({ name: z.string(), type_text: z.string() })).default([]) })
        .optional(),
      total_chunk_count: z.number().default(0),
      total_row_count: z.number().optional(),
      truncated: z.boolean().default(false),
    })
    .optional(),
});
export type Statement = z.output<typeof statementSchema>;

const chunkSchema = z.object({
  external_links: z.array(
    z.object({
      chunk_index: z.number(),
      external_link: z.string(),
      http_headers: z.record(z.string(), z.string()).optional(),
    }),
  ),
});

/** Runs a statement on the connection's SQL warehouse, to its end. Values are bound as `:name`. */
export async function executeStatement(
  workspace: Workspace,
  statement: string,
  parameters: { name: string; value: string; type: string }[] = [],
): Promise<Statement> {
  const { warehouse_id, timeout_minutes = DEFAULT_TIMEOUT_MINUTES } = workspace.config;
  if (warehouse_id === undefined)
    throw new ConfigurationError(
      'This needs a SQL warehouse. Give the Databricks connection a "warehouse_id".',
    );
  // Arrow, since the JSON form cuts times to milliseconds; links, since inline results stop at 25 MiB.
  const json = {
    statement,
    warehouse_id,
    parameters,
    wait_timeout: '10s',
    disposition: 'EXTERNAL_LINKS',
    format: 'ARROW_STREAM',
  };
  let answer = await workspace.call(statementSchema, STATEMENTS, { json });
  const path = `${STATEMENTS}/${answer.statement_id}`;
  const cancel = (): Promise<unknown> => workspace.request(`${path}/cancel`, { json: {} });
  const deadline = Date.now() + timeout_minutes * 60_000;
  await whileInterruptible(cancel, async () => {
    for (let poll = 1; ['PENDING', 'RUNNING'].includes(answer.status.state); poll++) {
      if (Date.now() > deadline) {
        await cancel();
        throw new LakestepError(`The statement ran past ${timeout_minutes} minutes, and was cancelled.`, {
          code: 'DATABRICKS_TIMEOUT',
        });
      }
      await sleep(backoffMs({ first: 200, cap: 5000 }, poll));
      answer = await workspace.call(statementSchema, path);
    }
  });
  // A failed statement is still an HTTP 200.
  const { state, error } = answer.status;
  if (state === 'SUCCEEDED') return answer;
  throw new LakestepError(`The statement ended as ${state}: ${error?.message ?? 'no reason was given'}`, {
    code: 'DATABRICKS_STATEMENT_FAILED',
  });
}

/** A result's chunks, each an Arrow stream. A link is asked for just before its use, since links expire. */
export async function* resultChunks(
  workspace: Workspace,
  { statement_id, manifest }: Statement,
): AsyncIterable<Uint8Array> {
  if (manifest?.truncated)
    throw new ReadError('The result is too large, and the warehouse cut it short. Use "engine: databricks".');
  for (let index = 0; index < (manifest?.total_chunk_count ?? 0); index++) {
    const { external_links } = await workspace.call(
      chunkSchema,
      `${STATEMENTS}/${statement_id}/result/chunks/${index}`,
    );
    const link = external_links.find((each) => each.chunk_index === index);
    // The link is signed and leads to cloud storage, which must never see the workspace's token.
    const bytes = await fetch(link?.external_link ?? '', {
      headers: link?.http_headers,
      signal: AbortSignal.timeout(300_000),
    })
      .then((response) => (response.ok ? response.arrayBuffer() : undefined))
      .catch(() => undefined);
    if (!bytes)
      throw new ReadError(`Chunk ${index} of the result could not be downloaded.`, { retryable: true });
    yield new Uint8Array(bytes);
  }
}
