import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FAILED, RETRY } from '../../../functions/steps/protocol.js';
import { compileDefinition } from '../../../infra/aws/definition.js';
import { interpret } from '../../support/aws/interpreter.mjs';

const DONE = { status: 'done' };
const stage = (name: string, depends_on: string[] = [], more = {}) => ({
  name,
  nodes: [name],
  depends_on,
  ...more,
});
const named = (name: string) => Object.assign(new Error('It failed.'), { name });

/** Runs stages whose calls `answer` answers. Gives the execution's end, and every call. */
async function run(stages, answer, input = {}) {
  const arn = 'arn:aws:lambda:us-east-1:123456789012:function:f';
  const calls = [];
  const end = await interpret(
    compileDefinition('p', stages, { control: arn, stage: () => arn }),
    input,
    async (_, step) => {
      calls.push(step);
      if (step.step === 'start') return { id: step.execution.name };
      return step.step === 'finish' ? { code: 'CODE', cause: '{"code":"CODE"}' } : answer(step);
    },
  );
  return { ...end, calls };
}

test('any graph runs each stage once, after all that it depends on', async () => {
  const graphs = fc.array(fc.nat(127), { minLength: 1, maxLength: 8 }).map((masks) =>
    masks.map((mask, at) =>
      stage(
        `s${at}`,
        masks.slice(0, at).flatMap((_, each) => ((mask >> each) & (mask >> 1) & 1 ? `s${each}` : [])),
      ),
    ),
  );
  await fc.assert(
    fc.asyncProperty(graphs, async (stages) => {
      const ended: string[] = [];
      const { status } = await run(stages, async ({ stage: name }) => {
        expect(ended).toEqual(expect.arrayContaining(stages.find((each) => each.name === name).depends_on));
        await sleep(1);
        ended.push(name);
        return DONE;
      });
      expect([status, ended.sort()]).toEqual(['SUCCEEDED', stages.map(({ name }) => name)]);
    }),
    { seed: 7, numRuns: 60 },
  );
});

test.each([
  [RETRY, 6],
  ['Lambda.TooManyRequestsException', 9],
  ['Sandbox.Timedout', 2],
  [FAILED, 1],
])(
  'a stage that keeps failing with %s is called %i times, and the failure is recorded',
  async (name, times) => {
    const { calls, ...end } = await run([stage('a'), stage('b', ['a'])], () => Promise.reject(named(name)));
    expect(end).toEqual({ status: 'FAILED', error: 'CODE', cause: '{"code":"CODE"}' });
    expect(calls.flatMap((call) => call.stage ?? [])).toEqual(Array(times).fill('a'));
    expect(calls.at(-1)).toMatchObject({ step: 'finish', failure: { Error: name } });
  },
);

test('a stage that waits is called again with its token', async () => {
  const { status, calls } = await run([stage('a', [], { waits: true })], ({ after }) =>
    after?.token === 'xx' ? DONE : { status: 'waiting', seconds: 30, token: `${after?.token ?? ''}x` },
  );
  expect(status).toBe('SUCCEEDED');
  expect(calls.filter((call) => call.stage).map((call) => call.after?.token)).toEqual([undefined, 'x', 'xx']);
});

test('a failure beside a waiting stage cancels it, and is recorded even if the cancel fails', async () => {
  const { status, calls } = await run([stage('a', [], { waits: true }), stage('b')], (step) =>
    step.stage === 'a' && step.step === 'stage'
      ? { status: 'waiting', seconds: 1, token: 't' }
      : Promise.reject(named(FAILED)),
  );
  expect(status).toBe('FAILED');
  expect(calls.filter(({ step }) => step !== 'stage')).toMatchObject([
    { step: 'start' },
    { step: 'cancel', stage: 'a' },
    { step: 'finish' },
  ]);
});

test("the event about a stopped execution takes that run's failure path", async () => {
  const detail = { name: 'stopped', startDate: 5, input: '{"params":{"a":"b"}}' };
  const { calls } = await run([stage('a', [], { waits: true })], () => ({}), { detail });
  expect(calls).toMatchObject([
    { step: 'start', input: { params: { a: 'b' } }, execution: { name: 'stopped', startedAt: 5 } },
    { step: 'cancel', run: { id: 'stopped' } },
    { step: 'finish', failure: 'the execution was stopped.' },
  ]);
});

test.each([[[0, 1, 2, 3, 4]], [[]]])(
  'a stage fans out over parts %j, two at a time, and then joins',
  async (parts) => {
    let [running, most] = [0, 0];
    const { status, calls } = await run(
      [stage('a', [], { fan_out: { concurrency: 2 } })],
      async ({ part, after }) => {
        if (part === undefined) return after ? DONE : { status: 'split', parts };
        most = Math.max(most, ++running);
        await sleep(20);
        running--;
        return DONE;
      },
    );
    expect([status, most]).toEqual(['SUCCEEDED', Math.min(2, parts.length)]);
    expect(calls.filter((call) => call.stage).map((call) => call.part ?? call.after?.status)).toEqual([
      undefined,
      ...parts,
      'split',
    ]);
  },
);
