// Lints the Python files, with ruff installed into the tool cache.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT, pythonBin } from '../test/support/tools.mjs';

const ruff = join(await pythonBin('lint'), 'ruff');
process.exitCode = spawnSync(ruff, ['check', '.'], { cwd: ROOT, stdio: 'inherit' }).status ?? 1;
