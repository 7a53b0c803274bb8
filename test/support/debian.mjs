import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { exec, tool } from './tools.mjs';

/** Debian packages, unpacked into the cache and not installed: no service starts, and no root is needed. */
export async function debian(name, packages) {
  const root = await tool(`debian-${name}`, packages.join(' '), async (folder) => {
    const apt = join(folder, 'apt');
    for (const each of ['lists/partial', 'archives/partial']) mkdirSync(join(apt, each), { recursive: true });
    const settings = [`Dir::State::lists=${apt}/lists`, `Dir::Cache=${apt}`, 'Debug::NoLocking=1'].flatMap(
      (each) => ['-o', each],
    );
    await exec('apt-get', [...settings, 'update']);
    await exec('apt-get', [
      ...settings,
      'install',
      '--download-only',
      '--reinstall',
      '--no-install-recommends',
      '-y',
      ...packages,
    ]);
    for (const file of readdirSync(join(apt, 'archives')).filter((each) => each.endsWith('.deb')))
      await exec('dpkg-deb', ['-x', join(apt, 'archives', file), folder]);
    rmSync(apt, { recursive: true });
  });
  const triplet = `${process.arch === 'arm64' ? 'aarch64' : 'x86_64'}-linux-gnu`;
  const lib = join(root, 'usr/lib', triplet);
  const libraries = [
    lib,
    join(root, 'lib', triplet),
    join(root, 'usr/lib'),
    join(lib, 'clickhouse'),
    join(lib, 'pulseaudio'),
  ];
  return { root, lib, env: { ...process.env, LD_LIBRARY_PATH: libraries.join(':') } };
}
