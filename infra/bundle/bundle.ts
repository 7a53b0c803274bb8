import { mkdir, readdir, stat, writeFile } from 'node:fs/promises';
import { join, resolve, sep } from 'node:path';
import { type Plugin, build } from 'esbuild';
import type { Compiled } from '../../shared/config/compile.js';
import { ConfigurationError, messageOf } from '../../shared/errors.js';
import { BINDINGS, type Platform, addBinding, copyPackage } from './binaries.js';
import { BUNDLED_DRIVERS, copyCertificates, databaseReads } from './databases.js';
import { refuseLiteralSecrets } from './literal-secrets.js';
import { findPackage, manifestOf, ownRoot, packageOf, requirePackage } from './packages.js';
import { codeReferences, packageFilter } from './plan-contents.js';

export interface BundleOptions {
  /**
   * A module of lakestep, such as `functions/aws/deployed.ts`. When the bundle loads, the module's
   * `start(source: RuntimeSource)` is called with the plan and the user's code.
   */
  entry: string;
  /** The members of `start`'s result that `index.mjs` exports. */
  exports?: readonly string[];
  platform: Platform;
  /** Created if need be. The caller makes sure that it is empty. */
  outdir: string;
  /** Packages that the platform supplies, which stay imports. */
  provided?: readonly string[];
  /** Packages that do not survive bundling, and are copied as they are installed. */
  copied?: readonly string[];
}

export interface Bundle {
  /** Unzipped. */
  bytes: number;
  /** The packages that it holds. */
  packages: string[];
}

/** Dependencies of ours that read files from their own folders. */
const COPIED = ['parquet-wasm', '@platformatic/kafka'];

/** Threads load these from beside the bundle, by name. */
const WORKERS = { 'csv-survey-worker': 'shared/formats/csv/survey-worker.ts' };

const OUTPUT = {
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  // Without comments, no path of the build machine reaches the bundle or its hash.
  minify: true,
  keepNames: true,
  // Gives bundled CommonJS packages their `require`.
  banner: {
    js: "import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);",
  },
  logLevel: 'silent',
} as const;

function entrySource(references: string[], { entry, exports = [] }: BundleOptions): string {
  // Getters, so that a stage loads only the code that it calls.
  const getters = references.map(
    (each) =>
      `get ${JSON.stringify(each)}() { return import(${JSON.stringify(`user:${each}`)}).then((own) => own.default); }`,
  );
  return `
    import { readFileSync } from 'node:fs';
    import { fileURLToPath } from 'node:url';
    import { start } from ${JSON.stringify(`./${entry}`)};
    const started = start({
      plan: JSON.parse(readFileSync(new URL('plan.json', import.meta.url), 'utf8')),
      root: fileURLToPath(new URL('.', import.meta.url)),
      functions: { ${getters.join(', ')} },
    });
    ${exports.map((name) => `export const ${name} = started.${name};`).join('\n')}`;
}

/** One module for each `file#export`, so that a missing export fails the build and not a run. */
function userCode(root: string): Plugin {
  return {
    name: 'user-code',
    setup(bundler) {
      bundler.onResolve({ filter: /^user:/ }, ({ path }) => ({ path: path.slice(5), namespace: 'user' }));
      bundler.onLoad({ filter: /./, namespace: 'user' }, ({ path }) => {
        const [file = '', name = 'default'] = path.split('#');
        const contents = `export { ${JSON.stringify(name)} as default } from ${JSON.stringify(resolve(root, file))};`;
        return { contents, resolveDir: root };
      });
    },
  };
}

/** Decides for each package whether it is bundled, copied or left out. Notes in `copies` who imports a copied one. */
function packageRules(
  compiled: Pick<Compiled, 'plan'>,
  options: BundleOptions,
  copies: Map<string, string>,
): Plugin {
  const root = ownRoot();
  const isNeeded = packageFilter(compiled.plan);
  const copied = [...COPIED, ...(options.copied ?? [])];
  const isOwn = (file: string): boolean =>
    ['shared', 'events'].some((folder) => file.startsWith(join(root, folder) + sep));
  return {
    name: 'packages',
    setup(bundler) {
      bundler.onResolve({ filter: /^[^./]/ }, ({ path, importer, kind, namespace, resolveDir }) => {
        const name = packageOf(path);
        if (path === 'lakestep') return { path: join(root, 'shared/index.ts') };
        if (namespace === 'copied' || name === BINDINGS || options.provided?.includes(name))
          return { path, external: true };
        if (isOwn(importer) && !isNeeded(name)) return { path: name, namespace: 'left-out' };
        // Users' Arrow objects must be instances of our classes.
        if (name === 'apache-arrow' && resolveDir !== root && !importer.includes(`${sep}${name}${sep}`))
          return bundler.resolve(path, { kind, resolveDir: root });
        if (!copied.includes(name)) return undefined;
        copies.set(name, resolveDir);
        const isModule = manifestOf(requirePackage(name, resolveDir)).type === 'module';
        return kind === 'import-statement' && !isModule
          ? { path, namespace: 'copied' }
          : { path, external: true };
      });
      // An import would be hoisted to the top of the bundle, and load on every cold start.
      bundler.onLoad({ filter: /./, namespace: 'copied' }, ({ path }) => ({
        contents: `module.exports = require(${JSON.stringify(path)});`,
      }));
      bundler.onLoad({ filter: /./, namespace: 'left-out' }, ({ path }) => {
        const message = `${path} is not in this deployment, because its config does not use it.`;
        return { contents: `module.exports = {}; throw new Error(${JSON.stringify(message)});` };
      });
    },
  };
}

async function sizeOf(folder: string): Promise<number> {
  const files = await readdir(folder, { recursive: true });
  const sizes = await Promise.all(files.map((file) => stat(join(folder, file))));
  return sizes.reduce((sum, each) => sum + (each.isFile() ? each.size : 0), 0);
}

/**
 * Writes a folder that runs a project with nothing else installed: `index.mjs`, `plan.json`
 * (which holds the text of SQL files), and the binaries of the target platform.
 */
export async function bundle(
  compiled: Pick<Compiled, 'plan' | 'root'>,
  options: BundleOptions,
): Promise<Bundle> {
  const { plan } = compiled;
  const outdir = resolve(options.outdir);
  const root = ownRoot();
  refuseLiteralSecrets(plan);
  const references = codeReferences(plan);
  const inline = references.find((each) => each.startsWith('#'));
  if (inline !== undefined)
    throw new ConfigurationError(
      `Step ${inline.slice(1)} is a function object, which cannot be deployed. Name its file.`,
    );

  const databases = databaseReads(plan);
  const copies = new Map(
    databases
      .flatMap(({ drivers }) => drivers)
      .filter((name) => !BUNDLED_DRIVERS.includes(name))
      .map((name) => [name, findPackage(name, root) ? root : compiled.root]),
  );
  await mkdir(outdir, { recursive: true });
  const { metafile } = await build({
    stdin: { contents: entrySource(references, options), resolveDir: root },
    absWorkingDir: root,
    // One file: with splitting, a lazily imported CommonJS package loses its named exports.
    outfile: join(outdir, 'index.mjs'),
    ...OUTPUT,
    metafile: true,
    plugins: [userCode(compiled.root), packageRules(compiled, options, copies)],
  }).catch((cause: unknown) => {
    throw new ConfigurationError(`Cannot bundle the project: ${messageOf(cause)}`, { cause });
  });
  await build({ entryPoints: WORKERS, absWorkingDir: root, outdir, ...OUTPUT });
  await writeFile(join(outdir, 'package.json'), JSON.stringify({ type: 'module' }));
  await writeFile(join(outdir, 'plan.json'), JSON.stringify(plan));
  await copyCertificates(databases, compiled.root, outdir);
  await addBinding(root, options.platform, outdir);
  for (const [name, from] of copies) await copyPackage(name, from, outdir);

  const bundled = Object.values(metafile.outputs)
    .flatMap(({ inputs }) => Object.keys(inputs))
    .flatMap((file) => file.split('node_modules/').slice(1).slice(-1).map(packageOf));
  return { bytes: await sizeOf(outdir), packages: [...new Set([...bundled, ...copies.keys()])].sort() };
}
