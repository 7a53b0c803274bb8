// Where the bundler finds lakestep's own sources and its dependencies.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import { ConfigurationError } from '../../shared/errors.js';

const versions = z.record(z.string(), z.string()).default({});
const manifestSchema = z.object({
  version: z.string().default(''),
  type: z.string().optional(),
  dependencies: versions,
  optionalDependencies: versions,
});

function upwards(from: string, relative: string): string | undefined {
  if (existsSync(join(from, relative))) return from;
  return dirname(from) === from ? undefined : upwards(dirname(from), relative);
}

/** The lakestep package, in a clone or in node_modules. It ships the sources that deployments are built from. */
export function ownRoot(): string {
  const root = upwards(dirname(fileURLToPath(import.meta.url)), 'shared/index.ts');
  if (root !== undefined) return root;
  throw new ConfigurationError('This copy of lakestep lacks its sources. Install it again.');
}

/** The folder of an installed package, as code in `from` would find it. */
export function findPackage(name: string, from: string): string | undefined {
  const owner = upwards(from, join('node_modules', name, 'package.json'));
  return owner && realpathSync(join(owner, 'node_modules', name));
}

export function requirePackage(name: string, from: string): string {
  const folder = findPackage(name, from);
  if (folder !== undefined) return folder;
  throw new ConfigurationError(`The bundle needs package ${name}. Run: npm install ${name}`);
}

export function manifestOf(folder: string): z.output<typeof manifestSchema> {
  return manifestSchema.parse(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')));
}

/** The package of an import, such as `mysql2` for `mysql2/promise`. */
export function packageOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}
