// Users' code gets our own copies of some packages, so that its errors and Arrow objects are instances of our classes.
import { createRequire } from 'node:module';
import type { Plugin } from 'esbuild';

const SLOT = 'lakestep.library';
let runningLibrary: (() => Promise<object>) | undefined;

/** Makes users' code import this copy of the library. The command line needs that, since it is a bundle of its own. */
export function shareLibrary(load: () => Promise<object>): void {
  runningLibrary = load;
}

/** The file of our copy of a package, if users' code shares it. */
export function sharedPackage(name: string): string | undefined {
  const require = createRequire(import.meta.url);
  if (name === 'apache-arrow') return require.resolve(name).replace(/\.js$/, '.mjs');
  return name === 'lakestep'
    ? require.resolve('lakestep/package.json').replace(/package\.json$/, 'dist/index.js')
    : undefined;
}

/** Answers `import 'lakestep'` with what `shareLibrary` was given. */
export const sharedLibrary: Plugin = {
  name: 'library',
  setup(bundler) {
    const load = runningLibrary;
    if (!load) return;
    bundler.onResolve({ filter: /^lakestep$/ }, ({ path }) => ({ path, namespace: 'library' }));
    bundler.onLoad({ filter: /./, namespace: 'library' }, async () => {
      const library = await load();
      Reflect.set(globalThis, Symbol.for(SLOT), library);
      return {
        contents: `export const { ${Object.keys(library).join(', ')} } = globalThis[Symbol.for('${SLOT}')];`,
      };
    });
  },
};
