// Installs the peers that interop tests and the benchmark need, once, into an ignored cache.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a program to its end, and rejects with its stderr if it fails. */
export const exec = (file, args, options = {}) =>
  promisify(execFile)(file, args, { maxBuffer: 1 << 30, ...options });

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

async function withLock(path, work) {
  for (;;) {
    try {
      writeFileSync(path, String(process.pid), { flag: 'wx' });
      break;
    } catch {
      await sleep(250);
      const holder = existsSync(path) && Number(readFileSync(path, 'utf8'));
      if (holder && !isRunning(holder)) rmSync(path, { force: true });
    }
  }
  try {
    return await work();
  } finally {
    rmSync(path, { force: true });
  }
}

/** The folder of a tool. `install(folder)` runs only if this `recipe` has not been installed yet. */
export async function tool(name, recipe, install) {
  mkdirSync(join(ROOT, '.cache/tools'), { recursive: true });
  const hash = createHash('sha256').update(recipe).digest('hex').slice(0, 8);
  const folder = join(realpathSync(join(ROOT, '.cache/tools')), `${name}-${hash}`);
  const stamp = join(folder, '.installed');
  if (existsSync(stamp)) return folder;
  return withLock(`${folder}.lock`, async () => {
    if (existsSync(stamp)) return folder;
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder);
    await install(folder);
    writeFileSync(stamp, '');
    return folder;
  });
}

/** The `bin` folder of a virtual environment with `test/interop/requirements/<group>.txt` installed. */
export async function pythonBin(group) {
  const requirements = join(ROOT, 'test/interop/requirements', `${group}.txt`);
  const folder = await tool(`python-${group}`, readFileSync(requirements, 'utf8'), async (target) => {
    await exec('python3', ['-m', 'venv', target]);
    const flags = ['--quiet', '--no-compile', '--disable-pip-version-check'];
    await exec(join(target, 'bin/pip'), ['install', ...flags, '-r', requirements]);
  });
  return join(folder, 'bin');
}

/** Runs a Python script (a path from the project's root) with a group's packages, and returns its stdout. */
export async function python(group, script, args = [], options = {}) {
  return (await exec(join(await pythonBin(group), 'python'), [join(ROOT, script), ...args], options)).stdout;
}
