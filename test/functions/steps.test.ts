import { describe, expect, test, vi } from 'vitest';
import { handleQueue } from '../../functions/aws/queue-handler.js';
import * as router from '../../functions/route-uploads.js';
import { FAILED, RETRY, failureRecord, shouldRetry, stepError } from '../../functions/steps/protocol.js';
import { runStep } from '../../functions/steps/steps.js';
import { compile } from '../../shared/config/compile.js';
import { ConflictError, ReadError, errorRecord } from '../../shared/errors.js';
import { createRuntime } from '../../shared/pipeline/run/runtime.js';
import * as stages from '../../shared/pipeline/stage/run-stage.js';
import { workspace } from '../support/workspace.js';

async function runtimeFor() {
  const pipelines = [
    {
      pipeline: 'p',
      params: { day: 'yesterday' },
      nodes: [{ name: 'n', transform: { sql: 'SELECT 1 AS a' } }],
    },
  ];
  return createRuntime(await compile({ project: 'p', pipelines }, { root: workspace().root, variables: {} }));
}
const execution = { name: 'e', startedAt: '2025-09-02T03:00:05Z' };

test('a repeated start gives the same run, and a mistyped input is refused', async () => {
  const runtime = await runtimeFor();
  const start = (input) => runStep(runtime, { step: 'start', pipeline: 'p', input, execution });
  expect(await start({})).toEqual(await start({}));
  expect(await start({ scheduledTime: '2025-09-02T03:00:00Z' })).toMatchObject({
    identity: '2025-09-02T03:00:00.000Z',
    params: { day: { value: '2025-09-01' } },
  });
  await expect(start({ param: { day: '2025-01-01' } })).rejects.toMatchObject({
    name: FAILED,
    message: expect.stringContaining('unknown key'),
  });
});

test('a cancel hands a stage the token that it waits with, and only while it waits', async () => {
  const runtime = await runtimeFor();
  const run = await runStep(runtime, { step: 'start', pipeline: 'p', input: {}, execution });
  const call = (step: string, more = {}) => runStep(runtime, { step, run, stage: 'n', ...more });
  const stage = vi
    .spyOn(stages, 'runStage')
    .mockResolvedValueOnce({ nodes: [], wait: { seconds: 0.5, token: 'job-7' } })
    .mockResolvedValueOnce({ nodes: [] });
  expect(await call('cancel')).toEqual({ cancelled: false });
  const after = await call('stage');
  expect(after).toEqual({ status: 'waiting', seconds: 1, token: 'job-7' });
  expect(await call('cancel')).toEqual({ cancelled: true });
  expect(await call('stage', { after })).toEqual({ status: 'done' });
  expect(await call('cancel')).toEqual({ cancelled: false });
  expect(stage.mock.calls.map(([, { token, phase }]) => [token, phase])).toEqual([
    [undefined, undefined],
    ['job-7', 'cancel'],
    ['job-7', 'poll'],
  ]);
});

test.each([
  [new ConflictError('Lost {the} race.'), RETRY],
  [new ConflictError('Half there.', { code: 'PARTLY_LOADED' }), FAILED],
  [new ReadError('A "bad" file.', { context: { line: 2 } }), FAILED],
])("an error's record survives any platform's wrapping (%#)", (original, name) => {
  const error = stepError(original);
  const lambda = {
    Error: error.name,
    Cause: JSON.stringify({ errorType: error.name, errorMessage: error.message }),
  };
  for (const caught of [error, lambda, `Activity failed: ${error.message}`])
    expect(failureRecord(caught)).toEqual(errorRecord(original));
  expect([error.name, shouldRetry(error)]).toEqual([name, name === RETRY]);
});

test("a crash gets a record, which is transient only for the platform's own faults", () => {
  expect(failureRecord({ Error: 'Sandbox.Timedout' })).toMatchObject({
    code: 'STEP_CRASHED',
    retryable: false,
  });
  expect(failureRecord({ Error: 'Lambda.TooManyRequestsException' }).retryable).toBe(true);
});

describe("a pipeline's queue", () => {
  /** Delivers one message for each `[deliveries, error]`, and gives what was done with each, in order. */
  async function deliver(cases, refuse = false) {
    const runtime = await runtimeFor();
    const done: string[] = [];
    vi.spyOn(router, 'routeUploads').mockImplementation(async (_, events) => {
      if (events.length > 0) done.push(`load ${events.map(({ key }) => key)}`);
      return new Map(
        events.map((event) => [
          event,
          cases[event.key][1] ? [{ status: 'failed', error: cases[event.key][1] }] : [],
        ]),
      );
    });
    const note =
      (what: string) =>
      async ({ messageId }, detail) => {
        if (refuse) throw new Error('SQS is down.');
        done.push([what, messageId, detail?.code ?? []].flat().join(' '));
      };
    const queue = { delay: note('delay'), acknowledge: note('acknowledge'), deadLetter: note('dead') };
    const batch = cases.map(([ApproximateReceiveCount], at) => ({
      messageId: String(at),
      attributes: { ApproximateReceiveCount },
      body: JSON.stringify({
        source: 'aws.s3',
        'detail-type': 'Object Created',
        detail: { bucket: { name: 'b' }, object: { key: String(at) } },
      }),
    }));
    const output = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
    const { batchItemFailures } = await handleQueue(
      { runtime, pipeline: runtime.plan.pipelines[0], queue },
      batch,
      60_000,
    );
    output.mockRestore();
    return { done, kept: batchItemFailures.map((each) => each.itemIdentifier) };
  }

  test('gives up on a bad file at once, and pauses one that met a transient error', async () => {
    expect(await deliver([[1], [1, new ReadError('Bad.')], [2, new ConflictError('Busy.')]])).toEqual({
      done: ['load 0,1,2', 'dead 1 READ_FAILED', 'delay 2'],
      kept: ['2'],
    });
  });

  test('gives up on a fault that does not pass, but never on a run that is still going', async () => {
    const { done, kept } = await deliver([
      [6, new ConflictError('Busy.')],
      [6, new ConflictError('Long.', { code: 'STILL_RUNNING' })],
    ]);
    expect([done.filter((each) => each.startsWith('dead')), kept]).toEqual([['dead 0 CONFLICT'], ['1']]);
  });

  test('takes messages that keep coming back one at a time, since one of them may kill the function', async () => {
    expect((await deliver([[3], [1], [3], [10]])).done).toEqual([
      'load 1',
      'delay 0',
      'load 0',
      'acknowledge 0',
      'delay 2',
      'load 2',
      'acknowledge 2',
      'dead 3 STEP_CRASHED',
    ]);
  });

  test('keeps a bad file when the dead-letter queue cannot be reached', async () => {
    expect((await deliver([[1, new ReadError('Bad.')]], true)).kept).toEqual(['0']);
  });
});
