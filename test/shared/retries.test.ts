import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { backoffMs } from '../../shared/backoff.js';
import { sendHttp } from '../../shared/http.js';
import { shouldRedeliver } from '../../shared/pipeline/run/retry.js';

it('pauses grow to their cap, and jitter only shortens them', () => {
  expect([1, 2, 3, 4].map((attempt) => backoffMs({ first: 100, cap: 300 }, attempt))).toEqual([
    100, 200, 300, 300,
  ]);
  const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
  onTestFinished(() => random.mockRestore());
  expect(backoffMs({ first: 100, factor: 4, jitter: 0.5 }, 2)).toBe(300);
});

/** Sends one request to a server that answers each try with the next of `answers`, and later ones with the last. */
async function exchange(answers, request = {}) {
  const seen = [];
  const server = createServer(async (incoming, response) => {
    seen.push(`${incoming.url} ${await text(incoming)}`);
    (answers[seen.length - 1] ?? answers.at(-1))(response);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const origin = new URL(`http://127.0.0.1:${server.address().port}`);
  const policy = { retriesStatus: (status) => status === 503, backoff: { first: 1 }, stallMs: 1000 };
  const sent = { method: 'POST', origin, path: '/', headers: async () => ({}), ...request };
  return { seen, result: await sendHttp(sent, policy, text).catch((error) => error.response) };
}

const status = (code, headers?) => (response) => response.writeHead(code, headers).end('said');

it('sends the whole request again after a refusal, a stall and a cut-off body', async () => {
  const cutOff = (response) =>
    response.writeHead(200, { 'content-length': 9 }).write('sa', () => response.destroy());
  const { seen, result } = await exchange([status(503), () => undefined, cutOff, status(200)], {
    path: '/a/../b',
    query: { name: 'x y&z', unset: undefined },
    body: { size: 4, open: () => [Buffer.from('body')] },
  });
  expect(result).toBe('said');
  expect(seen).toEqual(Array(4).fill('/a/../b?name=x%20y%26z body'));
});

it.each([
  [503, 6],
  [400, 1],
  [302, 1],
])('gives up on status %i after %i tries, and follows no redirect', async (code, tries) => {
  const { seen, result } = await exchange([status(code, { location: '/elsewhere' })]);
  expect(result).toMatchObject({ status: code, body: 'said' });
  expect(seen).toEqual(Array(tries).fill('/ '));
});

it.each([
  [{ code: 'STORAGE_FAILED', retryable: true }, ['dead-letter', 'run-record', 'nothing']],
  [{ code: 'ACCESS_DENIED', retryable: false }, ['run-record', 'nothing']],
  [{ code: 'FILE_MALFORMED', retryable: false }, ['nothing']],
  [{ code: 'OBJECT_NOT_FOUND', retryable: false }, []],
])('after %j, an event is delivered again where giving up would leave: %j', (error, fallbacks) => {
  expect(['dead-letter', 'run-record', 'nothing'].filter((each) => shouldRedeliver(error, each))).toEqual(
    fallbacks,
  );
});
