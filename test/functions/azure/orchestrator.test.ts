import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { azureApp } from '../../support/azure-app.js';
import { project, toLake } from '../../support/project.js';

const DIAMOND = [
  { name: 'raw', read: { connection: 'landing', path: 'a.csv' } },
  { name: 'left', depends_on: ['raw'], transform: { sql: 'SELECT id FROM raw WHERE id < 2' } },
  { name: 'right', depends_on: ['raw'], transform: { sql: 'SELECT id * 10 AS id FROM raw' } },
  {
    name: 'save',
    depends_on: ['left', 'right'],
    transform: { sql: 'FROM "left" UNION ALL FROM "right"' },
    write: toLake(),
  },
];

async function diamond(csv = 'id\n1\n2\n') {
  const own = await project(DIAMOND, { 'landing/a.csv': csv }, { trigger: {} });
  const host = await azureApp(own.project);
  const record = (id: string) => JSON.parse(readFileSync(own.path(`.lakestep/runs/p/${id}.json`), 'utf8'));
  return { ...own, host, record };
}

const label = ({ step, stage, part, after }) =>
  [stage ?? step, step === 'cancel' && step, part, after?.status]
    .filter((each) => each || each === 0)
    .join(' ');
const labels = ({ rounds }) => rounds.map((round) => round.map(label).join(', '));
const failure = (code: string, retryable: boolean) => ({
  name: 'ReadError',
  code,
  message: 'No luck.',
  retryable,
  context: {},
});

describe('the Durable orchestrator, on real stages', () => {
  it('runs independent stages together, and keeps rows out of its history', async () => {
    const { host, table, record, files } = await diamond('id\n1\n987654\n');
    const run = await host.orchestrate('p');
    expect(labels(run)).toEqual(['start', 'raw', 'left, right', 'save', 'finish']);
    expect(await table()).toEqual([{ id: 1 }, { id: 10 }, { id: 9876540 }]);
    expect(record(run.output.id)).toMatchObject({ status: 'succeeded', nodes: { length: 4 } });
    expect(JSON.stringify(run.history)).not.toContain('987654');
    expect(files('.lakestep').filter((file) => file.startsWith('staging'))).toEqual([]);
  });

  it('writes once when an activity crashes after its commit', async () => {
    const { host, table } = await diamond();
    let crashes = 0;
    const run = await host.orchestrate('p', {}, async (step, call) => {
      const outcome = await call();
      if (step.stage === 'save' && crashes++ === 0) throw new Error('node exited with code 137');
      return outcome;
    });
    expect(labels(run).slice(3)).toEqual(['save', 'save', 'finish']);
    expect(run.status).toBe('Completed');
    expect(await table()).toEqual([{ id: 1 }, { id: 10 }, { id: 20 }]);
  });

  it('fails at once for bad data, and records why', async () => {
    const { host, record } = await diamond('id\nx\n');
    const run = await host.orchestrate('p');
    expect(labels(run)).toEqual(['start', 'raw', 'left, right', 'finish']);
    expect(run.status).toBe('Failed');
    const { status, error } = record(run.customStatus.run);
    expect([status, error.context.node]).toEqual(['failed', 'left']);
    expect(run.error).toContain(error.message);
  });

  it('starts a run over HTTP, and refuses a bad request before it starts anything', async () => {
    const { host, table } = await diamond();
    for (const [pipeline, body, said] of [
      ['q', '', 'no pipeline "q"'],
      ['p', '{"params":{"x":1}}', '"x"'],
      ['p', '{', 'JSON'],
    ]) {
      expect(await host.post('run', { pipeline }, body)).toEqual({
        status: 400,
        jsonBody: { error: expect.stringContaining(said) },
      });
    }
    expect((await host.post('run', { pipeline: 'p' }, '')).status).toBe(202);
    expect(await host.drain()).toMatchObject([{ status: 'Completed' }]);
    expect(await table()).toHaveLength(3);
  });
});

describe('the Durable orchestrator, on scripted answers', () => {
  /** Each answer comes at time 0, so the timers count from the run's start. */
  async function scripted(stages: object[], reply: (step) => object | Promise<object>) {
    const { host } = await diamond();
    const started = {
      run: { pipeline: 'p', id: 'r' },
      stages: stages.map((each) => ({ depends_on: [], ...each })),
    };
    return host.orchestrate('p', {}, async (step) => ({
      at: Date.now(),
      ...(step.step === 'stage' ? await reply(step) : { answer: step.step === 'start' ? started : {} }),
    }));
  }
  const done = { answer: { status: 'done' } };
  const waiting = (token: string) => ({ answer: { status: 'waiting', seconds: 60, token } });

  it('backs off after a transient error, and gives up after six attempts', async () => {
    const before = Date.now();
    const run = await scripted([{ name: 'a' }], () => ({ failure: failure('STORAGE_FAILED', true) }));
    expect(labels(run)).toEqual(['start', ...Array(6).fill('a'), 'finish']);
    run.timers.forEach((timer, at) => expect(timer - before).toBeGreaterThanOrEqual(2000 * 2 ** at));
    expect(run.timers).toHaveLength(5);
    expect(run.steps.at(-1).failure.code).toBe('STORAGE_FAILED');
  });

  it('waits for the rest of a round after a crash, and gives up after three', async () => {
    const run = await scripted([{ name: 'a' }, { name: 'b' }], async ({ stage }) => {
      if (stage === 'a') throw new Error('Timeout value of 00:30:00 was exceeded');
      return new Promise((resolve) => setTimeout(resolve, 20, done));
    });
    expect(labels(run)).toEqual(['start', 'a, b', 'a', 'a', 'finish']);
    expect(run.steps.at(-1).failure).toMatchObject({
      code: 'STEP_CRASHED',
      message: expect.stringContaining('00:30:00'),
    });
  });

  it('keeps to the cap on parts, repeats only the part that failed, and then joins', async () => {
    let failed = 0;
    const run = await scripted([{ name: 'a', fan_out: { concurrency: 2 } }], ({ part, after }) => {
      if (part === 1 && failed++ === 0) return { failure: failure('STORAGE_FAILED', true) };
      return part === undefined && !after ? { answer: { status: 'split', parts: [0, 1, 2, 3, 4] } } : done;
    });
    expect(labels(run).slice(0, 3)).toEqual(['start', 'a', 'a 0, a 1']);
    expect(labels(run).slice(-2)).toEqual(['a split', 'finish']);
    expect(run.steps.flatMap(({ part }) => part ?? []).sort()).toEqual([0, 1, 1, 2, 3, 4]);
    expect(Math.max(...run.rounds.map((round) => round.length))).toBe(2);
  });

  it('joins a stage that has no parts', async () => {
    const run = await scripted([{ name: 'a', fan_out: { concurrency: 2 } }], ({ after }) =>
      after ? done : { answer: { status: 'split', parts: [] } },
    );
    expect(labels(run)).toEqual(['start', 'a', 'a split', 'finish']);
  });

  it('polls on durable timers with the latest token, across a new history', async () => {
    const before = Date.now();
    const run = await scripted(
      [
        { name: 'a', waits: true },
        { name: 'b', depends_on: ['a'] },
      ],
      ({ stage, after }) => {
        const polls = Number(after?.token ?? 0);
        return stage === 'b' || polls === 103 ? done : waiting(String(polls + 1));
      },
    );
    expect(run).toMatchObject({ status: 'Completed', generations: 2, timers: { length: 103 } });
    expect(run.timers.at(-1) - before).toBeGreaterThanOrEqual(103 * 60_000);
    expect(labels(run).slice(-3)).toEqual(['a waiting', 'b', 'finish']);
  });

  it('cancels a waiting stage when another fails, and none that has not begun', async () => {
    const stages = [
      { name: 'a', waits: true },
      { name: 'b' },
      { name: 'c', depends_on: ['b'] },
      { name: 'd', depends_on: ['c'], waits: true },
    ];
    const run = await scripted(stages, ({ stage }) =>
      stage === 'a' ? waiting('t') : stage === 'b' ? done : { failure: failure('DATA_INVALID', false) },
    );
    expect(labels(run)).toEqual(['start', 'a, b', 'c', 'a cancel', 'finish']);
    expect(run).toMatchObject({ status: 'Failed', error: 'Run r failed: No luck.' });
  });
});
