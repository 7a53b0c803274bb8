import { execFile } from 'node:child_process';
import { readFileSync, readdirSync, readlinkSync, realpathSync } from 'node:fs';

function orNothing<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    // The process has ended, or is another user's.
    return undefined;
  }
}

function openInProc(paths: readonly string[]): Set<string> {
  const wanted = new Map(paths.map((path) => [orNothing(() => realpathSync(path)), path]));
  const open = new Set<string>();
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    for (const descriptor of orNothing(() => readdirSync(`/proc/${pid}/fd`)) ?? []) {
      const path = wanted.get(orNothing(() => readlinkSync(`/proc/${pid}/fd/${descriptor}`)) ?? '');
      const info = path && orNothing(() => readFileSync(`/proc/${pid}/fdinfo/${descriptor}`, 'utf8'));
      // The last octal digit of the flags is the access mode.
      if (path && /^flags:\s*\d*[12]$/m.test(info ?? '')) open.add(path);
    }
  }
  return open;
}

function openByLsof(path: string): Promise<boolean> {
  return new Promise((resolve) =>
    execFile('lsof', ['-F', 'a', '--', path], (_, stdout) => resolve(/^a[wu]/m.test(stdout))),
  );
}

/** Those of the files that some process has open for writing, as far as this user can see. Windows gives no answer. */
export async function openForWriting(paths: readonly string[]): Promise<Set<string>> {
  if (paths.length === 0 || process.platform === 'win32') return new Set();
  if (process.platform === 'linux') return openInProc(paths);
  const open = new Set<string>();
  for (const path of paths) if (await openByLsof(path)) open.add(path);
  return open;
}
