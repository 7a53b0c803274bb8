// What cannot go through esbuild: DuckDB's native binding, and packages that read their own files.
import { execFile } from 'node:child_process';
import { cp, mkdir, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, relative, sep } from 'node:path';
import { promisify } from 'node:util';
import { ConfigurationError, messageOf } from '../../shared/errors.js';
import { findPackage, manifestOf, requirePackage } from './packages.js';

/** Where a bundle will run. Linux means glibc, which all three clouds use. */
export type Platform = 'linux-x64' | 'linux-arm64' | 'darwin-arm64' | 'darwin-x64' | 'win32-x64';

export const BINDINGS = '@duckdb/node-bindings';

/** Folders of a package that Node never loads. */
const UNUSED_FOLDERS: Record<string, string[]> = { 'parquet-wasm': ['bundler', 'esm'] };

/** Installs another platform's package into `folder`, through the user's own npm, registry and cache. */
async function install(spec: string, folder: string): Promise<void> {
  const flags = ['--force', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund', '--no-save'];
  await writeFile(join(folder, 'package.json'), '{}');
  try {
    // On Windows npm is a script, which needs a shell.
    const shell = process.platform === 'win32';
    await promisify(execFile)('npm', ['install', '--prefix', '.', ...flags, spec], { cwd: folder, shell });
  } catch (cause) {
    throw new ConfigurationError(
      `The bundle needs ${spec}, and npm could not fetch it. To build offline, first run: npm install --force --no-save ${spec}\n${messageOf(cause)}`,
      { cause },
    );
  }
}

/** Gives the bundle a `@duckdb/node-bindings` that holds the target's binaries and no others. */
export async function addBinding(root: string, platform: Platform, outdir: string): Promise<void> {
  const loader = requirePackage(BINDINGS, requirePackage('@duckdb/node-api', root));
  const { version } = manifestOf(loader);
  const name = `${BINDINGS}-${platform}`;
  const target = join(outdir, 'node_modules', BINDINGS);
  const download = await mkdtemp(join(tmpdir(), 'lakestep-binding-'));
  try {
    let source = findPackage(name, loader);
    if (source === undefined || manifestOf(source).version !== version) {
      await install(`${name}@${version}`, download);
      source = requirePackage(name, download);
    }
    await mkdir(target, { recursive: true });
    for (const file of await readdir(source)) {
      if (/\.(node|so|dylib|dll)$|^LICENSE$/.test(file)) await cp(join(source, file), join(target, file));
    }
  } finally {
    await rm(download, { recursive: true, force: true });
  }
  await writeFile(
    join(target, 'package.json'),
    JSON.stringify({ name: BINDINGS, version, type: 'commonjs' }),
  );
  await writeFile(join(target, 'index.js'), "module.exports = require('./duckdb.node');\n");
}

/** Copies a package as it is installed, with all that it depends on. */
export async function copyPackage(name: string, from: string, outdir: string): Promise<void> {
  const hoisted = new Map<string, string>();
  async function copy(each: string, source: string, parent: string, above: string[]): Promise<void> {
    if (above.includes(source) || hoisted.get(each) === source) return;
    // A second version of a package goes under the package that asks for it, as npm would put it.
    const target = join(hoisted.has(each) ? parent : outdir, 'node_modules', each);
    if (!hoisted.has(each)) hoisted.set(each, source);
    const skipped = ['node_modules', ...(UNUSED_FOLDERS[each] ?? [])];
    await cp(source, target, {
      recursive: true,
      dereference: true,
      filter: (path) =>
        !skipped.includes(relative(source, path).split(sep)[0] ?? '') && !/\.(map|d\.[cm]?ts)$/.test(path),
    });
    const { dependencies, optionalDependencies } = manifestOf(source);
    for (const needed of Object.keys({ ...dependencies, ...optionalDependencies })) {
      const found =
        needed in optionalDependencies ? findPackage(needed, source) : requirePackage(needed, source);
      if (found !== undefined) await copy(needed, found, target, [...above, source]);
    }
  }
  await copy(name, requirePackage(name, from), outdir, []);
}
