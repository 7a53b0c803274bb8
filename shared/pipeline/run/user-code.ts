import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Scratch } from '../../engine/scratch.js';
import { ConfigurationError, messageOf } from '../../errors.js';
import { suggestion } from '../../message-text.js';
import type { Runtime } from './runtime.js';
import { sharedLibrary, sharedPackage } from './shared-packages.js';

const modules = new WeakMap<Runtime, Map<string, Promise<Record<string, unknown>>>>();

async function importFile(path: string): Promise<Record<string, unknown>> {
  if (!existsSync(path)) throw new Error('it does not exist');
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    entryPoints: [path],
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'node',
    logLevel: 'silent',
    define: { 'import.meta.url': JSON.stringify(pathToFileURL(path).href) },
    plugins: [
      sharedLibrary,
      {
        name: 'packages',
        // The bundle runs from the temp folder, so each package is imported by its full address.
        setup: (bundler) =>
          bundler.onResolve({ filter: /^[^./]/ }, async ({ path: name, kind, resolveDir, pluginData }) => {
            if (pluginData || kind === 'entry-point') return undefined;
            const own = sharedPackage(name);
            const found = own
              ? { path: own, external: false }
              : await bundler.resolve(name, { kind, resolveDir, pluginData: true });
            const installed = own !== undefined || found.path.includes('node_modules');
            return installed && !found.external
              ? { path: pathToFileURL(found.path).href, external: true }
              : undefined;
          }),
      },
    ],
  });
  const scratch = new Scratch();
  try {
    const bundle = scratch.path('.mjs');
    await writeFile(bundle, outputFiles[0]?.contents ?? '');
    return await import(/* @vite-ignore */ pathToFileURL(bundle).href);
  } finally {
    await scratch.remove();
  }
}

/** What `file#export` names: already bundled in a deployment, else compiled from the project's folder. */
export async function loadExport(runtime: Runtime, reference: string): Promise<unknown> {
  if (reference in runtime.functions) return runtime.functions[reference];
  const [file = '', name = 'default'] = reference.split('#');
  const loaded = modules.get(runtime) ?? new Map<string, Promise<Record<string, unknown>>>();
  const pending = loaded.get(file) ?? importFile(resolve(runtime.root, file));
  modules.set(runtime, loaded.set(file, pending));
  const exports = await pending.catch((cause: unknown) => {
    throw new ConfigurationError(`Cannot load ${file}: ${messageOf(cause)}`, { cause });
  });
  if (name in exports) return exports[name];
  throw new ConfigurationError(`${file} has no export "${name}".${suggestion(name, Object.keys(exports))}`);
}
