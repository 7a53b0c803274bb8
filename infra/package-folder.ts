// What packaging for Azure and for Google Cloud have in common.
import { existsSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Compiled } from '../shared/config/compile.js';
import type { PipelinePlan, Plan } from '../shared/config/plan.js';
import type { Resources } from '../shared/config/schema/aws.js';
import { digest } from '../shared/digest.js';
import { ConfigurationError } from '../shared/errors.js';
import { type Bundle, type BundleOptions, bundle } from './bundle/bundle.js';
import { findPackage, manifestOf } from './bundle/packages.js';
import { storeUses, variableUses } from './usage.js';

export const DEPLOY_SCRIPT = 'deploy.sh';

export type Packager = (compiled: Pick<Compiled, 'plan' | 'root'>, folder: string) => Promise<Bundle>;

/** Lower-case letters, digits and dashes, as both clouds want of a name. */
export function resourceName(...parts: (string | undefined)[]): string {
  return parts
    .filter(Boolean)
    .join('-')
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-|-$/g, '');
}

/** A name of at most `length` characters. One that is cut gets a digest, so that it stays its environment's own. */
export function nameOf({ project, environment }: Plan, part: string, length = 49): string {
  const name = resourceName(project, environment, part).replace(/^(?=\d)/, 'p');
  return name.length <= length
    ? name
    : resourceName(name.slice(0, length - 9), digest(project, environment, part).slice(0, 8));
}

/** The most that any of these pipelines needs, which must be within what `platform` allows. One that asks for nothing needs `usual`. */
export function mostAsked(
  pipelines: readonly PipelinePlan[],
  key: keyof Resources,
  usual: number,
  limit: number,
  platform: string,
): number {
  const most = Math.max(
    ...pipelines.flatMap(({ nodes }) => {
      const asked = nodes.flatMap(({ resources }) => resources?.[key] ?? []);
      return asked.length > 0 ? asked : usual;
    }),
  );
  if (most > limit)
    throw new ConfigurationError(`"${key}" is ${most}, but ${platform} allows at most ${limit}.`);
  return most;
}

/** Refuses a plan that cannot work in a function whose events come from stores of this type. */
export function requireDeployable(plan: Plan, storeType: 'azure_adls' | 'gcs'): void {
  const problems: string[] = [];
  if (plan.pipelines.length === 0) problems.push('It has no pipeline.');
  if (plan.state.connection === undefined)
    problems.push('"state" needs a connection: a function keeps no files.');
  for (const { config } of storeUses(plan)) {
    const name = Object.keys(plan.connections).find((each) => plan.connections[each] === config);
    if (config.type !== 'local' && config.type !== 'memory') continue;
    if (name !== undefined)
      problems.push(`Connection "${name}" is ${config.type}, which a function cannot reach.`);
    else if (plan.state.connection !== undefined)
      problems.push('A path without a connection is on this machine.');
  }
  for (const { name, trigger } of plan.pipelines) {
    const type = trigger.upload && plan.connections[trigger.upload.connection]?.type;
    if (type && type !== storeType)
      problems.push(`Pipeline "${name}" starts on uploads to ${type}, not ${storeType}.`);
  }
  for (const name of variableUses(plan)) {
    if (!/^[A-Za-z_]\w*$/.test(name))
      problems.push(`"${name}" cannot be the name of an environment variable.`);
  }
  if (problems.length > 0)
    throw new ConfigurationError(
      `This config cannot be deployed. Is -e the right environment?${problems.map((each) => `\n  ${each}`).join('')}`,
    );
}

/**
 * Bundles a project for Linux into `folder`, with these files beside it; those that start with `#!` can be run.
 * The folder appears whole or not at all, and replaces nothing but an earlier package.
 */
export async function writePackage(
  compiled: Pick<Compiled, 'plan' | 'root'>,
  folder: string,
  options: Pick<BundleOptions, 'entry' | 'provided' | 'copied'>,
  files: Record<string, string>,
): Promise<Bundle> {
  const present = existsSync(folder) ? await readdir(folder).catch(() => [folder]) : [];
  if (
    present.length > 0 &&
    ![DEPLOY_SCRIPT, 'plan.json', 'index.mjs'].every((each) => present.includes(each))
  )
    throw new ConfigurationError(
      `${folder} holds other files than a package. Name an empty folder with --out.`,
    );
  await mkdir(dirname(folder), { recursive: true });
  const outdir = await mkdtemp(`${folder}-`);
  try {
    const made = await bundle(compiled, { ...options, platform: 'linux-x64', outdir });
    const dependencies = ['@duckdb/node-bindings', ...made.packages].flatMap((name) => {
      const own = existsSync(join(outdir, 'node_modules', name)) && findPackage(name, outdir);
      return own ? [[name, manifestOf(own).version]] : [];
    });
    const manifest = {
      name: resourceName(compiled.plan.project),
      private: true,
      type: 'module',
      main: 'index.mjs',
      dependencies: Object.fromEntries(dependencies),
    };
    for (const [name, text] of Object.entries({
      ...files,
      'package.json': JSON.stringify(manifest, null, 2),
    })) {
      await mkdir(dirname(join(outdir, name)), { recursive: true });
      await writeFile(join(outdir, name), text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
    }
    await chmod(outdir, 0o755);
    await rm(folder, { recursive: true, force: true });
    await rename(outdir, folder);
    return made;
  } finally {
    await rm(outdir, { recursive: true, force: true });
  }
}
