import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from '../support/tools.mjs';

export const CLI = join(ROOT, 'dist/cli.js');

/** A folder for a workload's files. Inputs in it are kept between runs. */
export function benchFolder(name) {
  const folder = join(ROOT, '.cache/bench', name);
  mkdirSync(folder, { recursive: true });
  return folder;
}

/** Bundles a TypeScript file of the project into a workload's folder, and imports it. */
export async function importSource(name, source) {
  const outfile = join(benchFolder(name), 'source.mjs');
  const options = {
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    loader: { '.py': 'text' },
  };
  await build({ entryPoints: [join(ROOT, source)], outfile, ...options });
  return import(outfile);
}

export function remove(path) {
  rmSync(path, { recursive: true, force: true });
}

/** The peak resident memory of a process and those under it, in MB. Linux only. */
function peakMb(pid) {
  try {
    const own = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) / 1024;
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
    return children.reduce((sum, child) => sum + peakMb(child), own);
  } catch {
    return 0;
  }
}

/** Runs one whole process, and gives its wall time, peak memory and stdout. */
export function measure([file, ...args], options = {}) {
  const env = { ...(options.env ?? process.env) };
  // With this set, Node 20 parses every root certificate as it starts. Contestants reach only loopback.
  if (env.NODE_EXTRA_CA_CERTS === process.env.NODE_EXTRA_CA_CERTS) delete env.NODE_EXTRA_CA_CERTS;
  const started = performance.now();
  const child = spawn(file, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options, env });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text));
  let megabytes = 0;
  const sampler = setInterval(() => (megabytes = Math.max(megabytes, peakMb(child.pid))), 20);
  return new Promise((resolve, reject) =>
    child.on('error', reject).on('close', (code) => {
      clearInterval(sampler);
      if (code !== 0) reject(new Error(`${file} ${args.join(' ')} failed:\n${output.stderr.slice(-4000)}`));
      else resolve({ seconds: (performance.now() - started) / 1000, megabytes, stdout: output.stdout });
    }),
  );
}

const resultsFile = () => join(benchFolder(''), 'results.json');

/** The latest figures of each race, by title. */
export function readResults() {
  return existsSync(resultsFile()) ? JSON.parse(readFileSync(resultsFile(), 'utf8')) : {};
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Runs contestants in turn, `rounds` times, and prints each one's median beside the first's.
 * A contestant is `{ name, command, options?, before?, result? }`. `before()` runs untimed; `result(stdout)`
 * gives a fingerprint of its output, which must be the same for all that have one.
 */
export async function race(title, contestants, { rounds = 5 } = {}) {
  const samples = contestants.map(() => []);
  const results = new Map();
  for (let round = 0; round < rounds; round++) {
    for (const [
      at,
      { name, command, options, before, result, rounds: own = rounds },
    ] of contestants.entries()) {
      if (round >= own) continue;
      await before?.();
      const sample = await measure(command, options);
      samples[at].push(sample);
      if (round === 0 && result) results.set(name, String(await result(sample.stdout)));
    }
  }
  if (new Set(results.values()).size > 1)
    throw new Error(`${title}: outputs differ: ${JSON.stringify([...results])}`);
  const figures = contestants.map(({ name }, at) => ({
    name,
    seconds: median(samples[at].map((sample) => sample.seconds)),
    megabytes: median(samples[at].map((sample) => sample.megabytes)),
  }));
  console.log(`\n${title}`);
  for (const { name, seconds, megabytes } of figures) {
    const ratio =
      name === figures[0].name
        ? ''
        : `  ${figures[0].name} takes ${(figures[0].seconds / seconds).toFixed(2)}x its time, ${(figures[0].megabytes / megabytes).toFixed(2)}x its memory`;
    console.log(
      `  ${name.padEnd(28)}${seconds.toFixed(2).padStart(7)} s${megabytes.toFixed(0).padStart(7)} MB${ratio}`,
    );
  }
  writeFileSync(resultsFile(), JSON.stringify({ ...readResults(), [title]: figures }));
  return { title, figures };
}
