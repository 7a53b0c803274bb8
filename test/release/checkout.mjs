import { join } from 'node:path';
import { ROOT, exec, tool } from '../support/tools.mjs';

/** The folder of a release, taken from this repository's history and built with its own dependencies. */
export function buildRelease(commit) {
  return tool(`release-${commit}`, commit, async (folder) => {
    const git = (...args) => exec('git', args, { cwd: ROOT });
    if ((await git('rev-parse', '--is-shallow-repository')).stdout.trim() === 'true')
      await git('fetch', '--unshallow');
    const archive = join(folder, 'source.tar');
    await git('archive', '--output', archive, commit);
    await exec('tar', ['-xf', archive], { cwd: folder });
    await exec('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: folder });
    await exec(process.execPath, ['scripts/build.mjs'], { cwd: folder });
  });
}
