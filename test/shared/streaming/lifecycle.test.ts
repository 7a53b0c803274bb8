import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { runStep } from '../../../functions/steps/steps.js';
import { stagesOf } from '../../../shared/config/plan.js';
import { ReadError, startStream, stopStream, streamStatus } from '../../../shared/index.js';
import { createLogger } from '../../../shared/log.js';
import { createRuntime } from '../../../shared/pipeline/run/runtime.js';
import { OUT, feed, streamProject, until } from '../../support/streams.js';
import { ROOT } from '../../support/tools.mjs';

const CONTINUOUS = { trigger: 'continuous' };
const ids = (...values: number[]) => values.map((id) => ({ id }));

function hybrid(input) {
  return [
    {
      name: 'names',
      read: { connection: 'landing', path: 'names.csv' },
      write: { ...OUT, path: 'names', mode: 'overwrite' },
    },
    { name: 'e', read: { ...input.read, options: { maxRowsPerTrigger: 1 } } },
    {
      name: 'named',
      depends_on: ['e', 'names'],
      transform: { sql: 'SELECT id, name FROM e LEFT JOIN names USING (id)' },
      write: OUT,
    },
  ];
}

it('runs the batch nodes first, and joins the stream to them', async () => {
  const input = feed('id INT');
  const { write, drain, table, project } = await streamProject({ type: 'hybrid', nodes: hybrid(input) });
  write('landing/names.csv', 'id,name\n1,one\n3,three\n');
  input.add(ids(1, 2));
  const record = await drain();
  expect(record.nodes).toMatchObject([
    { node: 'names', rows: 2 },
    { node: 'e', read: { batches: 2 } },
    { node: 'named', rows: 2 },
  ]);
  input.add(ids(3));
  await project.run('s', { isolate: true });
  expect(await table()).toEqual([
    { id: 1, name: 'one' },
    { id: 2, name: null },
    { id: 3, name: 'three' },
  ]);
});

it('drains on a schedule through the step protocol, and stops before the deadline', async () => {
  const input = feed('id INT');
  const { write, table, project, root } = await streamProject({
    streaming: CONTINUOUS,
    trigger: { schedule: { cron: '* * * * *' } },
    nodes: hybrid(input),
  });
  write('landing/names.csv', 'id,name\n1,one\n');
  input.add(ids(1, 2, 3));
  const runtime = createRuntime(
    { plan: project.plan, root },
    createLogger(() => undefined),
  );
  async function scheduled(deadline: number) {
    const run = await runStep(runtime, { step: 'start', pipeline: 's', input: {} });
    for (const { name } of stagesOf(project.plan.pipelines[0]))
      await runStep(runtime, { step: 'stage', run, stage: name }, undefined, deadline);
    expect(await runStep(runtime, { step: 'finish', run })).toMatchObject({ status: 'succeeded' });
    return (await table()).map(({ id }) => id);
  }
  expect(await scheduled(Date.now() + 1000)).toEqual([1]);
  expect(await scheduled(Date.now() + 3_600_000)).toEqual([1, 2, 3]);
});

it('once takes everything in one batch', async () => {
  const rows = ids(1, 2, 3);
  const { drain, status, table } = await streamProject({
    streaming: { trigger: { type: 'once' }, query_name: 'all' },
    nodes: [
      {
        name: 'e',
        read: { format: 'memory', schema: 'id INT', options: { rows, maxRowsPerTrigger: 1 } },
        write: OUT,
      },
    ],
  });
  expect(await status()).toMatchObject({ query: 'all', state: 'new', batches: 0 });
  await drain();
  expect(await table()).toEqual(rows);
  expect(await status()).toMatchObject({
    state: 'stopped',
    batches: 1,
    rows: 3,
    rowsPerSecond: expect.any(Number),
  });
});

it("runs queries side by side, and stops the others at one's failure", async () => {
  const [good, bad, seen] = [feed('id INT'), feed('id INT'), feed()];
  const nodes = [
    { name: 'good', read: good.read, write: seen.write },
    { name: 'bad', read: bad.read, write: OUT },
  ];
  const stream = await startStream((await streamProject({ streaming: CONTINUOUS, nodes })).project, 's');
  good.add(ids(1));
  await until(() => seen.rows().length === 1);
  expect((await stream.status()).queries.map(({ state }) => state)).toEqual(['running', 'running']);
  bad.add([{ id: 'x' }]);
  await expect(stream.done).rejects.toMatchObject({
    context: { pipeline: 's', node: 'bad', run: stream.id },
  });
  expect((await stream.status()).queries).toMatchObject([
    { state: 'stopped' },
    { state: 'failed', lastError: { code: 'DATA_INVALID' } },
  ]);
});

it('waits out a fault that can pass', async () => {
  const [input, seen] = [feed('id INT'), feed()];
  let calls = 0;
  const flaky = (batches) => {
    if (calls++ === 0) throw new ReadError('Not now.', { retryable: true });
    return batches;
  };
  const { project, status } = await streamProject({
    streaming: CONTINUOUS,
    nodes: [{ name: 'e', read: input.read, transform: { function: flaky }, write: seen.write }],
  });
  input.add(ids(1));
  const stream = await startStream(project, 's');
  await until(() => seen.rows().length > 0);
  await stream.stop();
  expect(seen.rows()).toEqual(ids(1));
  expect(await status()).toMatchObject({ state: 'stopped', lastError: { message: 'Not now.' } });
});

it('caps the pipelines that run at once', async () => {
  const pipelines = ['s', 't'].map((pipeline) => ({
    pipeline,
    streaming: CONTINUOUS,
    nodes: [{ name: 'e', read: feed('id INT').read, write: OUT }],
  }));
  const { project } = await streamProject({}, { pipelines, streaming: { max_concurrent_pipelines: 1 } });
  const first = await startStream(project, 's');
  await expect(startStream(project, 't')).rejects.toMatchObject({
    code: 'STREAM_LIMIT',
    context: { pipeline: 't', expected: 1, actual: 2 },
  });
  expect(await stopStream(project, 's')).toEqual([first.id]);
  expect(await (await startStream(project, 't')).stop()).toMatchObject({ status: 'succeeded' });
  expect((await streamStatus(project, 's')).runners).toEqual([]);
});

it('gives up a batch that outlasts the stop, and the next run does it', async () => {
  const input = feed('id INT');
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  let entered = false;
  async function* slow(batches) {
    entered = true;
    await gate;
    yield* batches;
  }
  const { project, drain, table } = await streamProject({
    nodes: [{ name: 'e', read: input.read, transform: { function: slow }, write: OUT }],
  });
  input.add(ids(1));
  const stream = await startStream(project, 's');
  await until(() => entered);
  await expect(stream.stop({ timeoutSeconds: 0.05 })).rejects.toMatchObject({ code: 'STREAM_STOP_TIMEOUT' });
  release();
  await drain();
  expect(await table()).toEqual(ids(1));
});

it.each(['SIGTERM', 'stop'])('the command line ends cleanly on %s', async (how) => {
  const read = { format: 'file_stream', connection: 'landing', path: 'in' };
  const { config, write, path, root, cli } = await streamProject({
    streaming: CONTINUOUS,
    nodes: [{ name: 'e', read, write: OUT }],
  });
  write('lakestep.yaml', JSON.stringify(config));
  write('landing/in/a.csv', 'id\n1\n');
  const runner = spawn(process.execPath, [join(ROOT, 'dist/cli.js'), 'stream', 'run', 's'], {
    cwd: root,
    stdio: 'ignore',
  });
  onTestFinished(() => void runner.kill('SIGKILL'));
  const ended = once(runner, 'exit');
  await until(() => existsSync(path('.lakestep/checkpoints/s/e/progress.json')));
  if (how === 'stop') {
    expect((await cli('stream', 'status', 's')).stdout).toMatch(
      /^e \(file_stream\): running\n[^]*1 read[^]*lag +0 files/,
    );
    expect(await cli('stream', 'stop', 's')).toMatchObject({ code: 0, stdout: 's has stopped.\n' });
  } else runner.kill('SIGTERM');
  expect(await ended).toEqual([0, null]);
});
