import { execFileSync } from 'node:child_process';
import { ROOT } from './tools.mjs';

/** Tests of the command line and the handlers run the bundle that users get, so it must be fresh. */
export default function setup() {
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: ROOT, stdio: 'inherit' });
}
