import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { OUT, seeded, streamProject } from '../../support/streams.js';
import { ROOT, python } from '../../support/tools.mjs';

export const MESSAGES = 100_000;
const KILLS = 20;

export const killedProject = (read) =>
  streamProject({ nodes: [{ name: 'e', read: { ...read, columns: ['id'] }, write: OUT }] });

/**
 * Kills `lakestep stream run` 20 times and then lets it finish. Each kill falls at a seeded fraction of the
 * life of a batch, whose length is measured on the one before, so the moments do not depend on the machine.
 */
export async function expectExactlyOnce({ config, write, root, path, drain }, seed: number) {
  write('lakestep.yaml', JSON.stringify(config));
  mkdirSync(path('tmp'));
  const random = seeded(seed);
  const entries = (kind: string) =>
    readdirSync(path(`.lakestep/checkpoints/s/e/${kind}`))
      .filter((name) => /^\d+\.json$/.test(name))
      .sort();
  const isUnfinished = () => entries('offsets').at(-1) !== entries('commits').at(-1);
  let unfinished = 0;
  let batchMs = 0;
  for (let kill = 0; kill < KILLS; kill++) {
    const env = { ...process.env, LAKESTEP_LOG: 'info', LAKESTEP_LOG_FORMAT: 'json', TMPDIR: path('tmp') };
    const runner = spawn(process.execPath, [join(ROOT, 'dist/cli.js'), 'stream', 'run', 's'], {
      cwd: root,
      env,
    });
    const ended = once(runner, 'exit');
    let output = '';
    for await (const line of createInterface(runner.stderr)) {
      output += line;
      if (!line.includes('"durationMs"')) continue;
      // The first batch of a process also loads code, so later ones take less.
      batchMs = JSON.parse(line).durationMs * 0.6;
      break;
    }
    // Planning can take most of a batch's life, so every other kill waits for the range to be fixed.
    const planned = kill % 2 === 1;
    while (planned && !isUnfinished() && runner.exitCode === null) await sleep(2);
    await sleep(random() * batchMs * (planned ? 0.3 : 1));
    runner.kill('SIGKILL');
    expect((await ended)[1], output).toBe('SIGKILL');
    if (isUnfinished()) unfinished++;
  }
  expect(unfinished).toBeGreaterThan(3);
  await drain({ trigger: 'once' });
  expect(
    JSON.parse(readFileSync(path(`.lakestep/checkpoints/s/e/commits/${entries('commits').at(-1)}`), 'utf8'))
      .totals.rows,
  ).toBe(MESSAGES);
  const seen = JSON.parse(
    await python('delta-rs', 'test/interop/streaming/count_ids.py', [path('lake/out')]),
  );
  expect(seen).toEqual({ rows: MESSAGES, distinct: MESSAGES, min: 0, max: MESSAGES - 1 });
}
