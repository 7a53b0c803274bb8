import * as z from 'zod';
import { type Connection, connectionSchema } from '../connectors/connections.js';
import { ConfigurationError } from '../errors.js';
import { counted, suggestion } from '../message-text.js';
import { isMapping, type Problem } from '../options.js';
import { CredentialCache } from '../secrets/credential-cache.js';
import type { Variables } from '../secrets/variables.js';
import { parseAddress } from '../storage/address.js';
import { connectionWarning, Stores } from '../storage/stores.js';
import { warnOfMixedWriters } from './checks/engines.js';
import { Findings } from './checks/findings.js';
import { triggerLoop } from './checks/loops.js';
import { checkPipeline } from './checks/pipeline.js';
import { checkPlugins } from './checks/plugins.js';
import { type ProjectScope, requireConnection } from './checks/scope.js';
import { checkTargets } from './checks/targets.js';
import { afterLoadProblem } from './checks/uploads.js';
import { interpolate } from './interpolate.js';
import { type PipelinePlan, type Plan, PLAN_VERSION, watchedBy } from './plan.js';
import { configSchema, environmentSchema } from './schema/project.js';

export interface CompileOptions {
  /** The folder that relative paths start from. */
  root: string;
  variables: Variables;
  env?: string;
  /** Where a path of keys stands in the source, such as `lakestep.yaml:12`. */
  locate?: (path: Problem['path']) => { file: string; line: number };
}

export interface Compiled {
  plan: Plan;
  root: string;
  variables: Variables;
  warnings: string[];
  /** The names of all environments in the config. */
  environments: string[];
  /** Functions and plugins that the plan names and that need no loading from a file. */
  functions: Record<string, unknown>;
}

// Each connection and pipeline is parsed on its own, so that a fault in one hides none in another.
const parts = z.record(z.string(), z.unknown()).default({});
const outline = configSchema.extend({
  connections: parts,
  pipelines: z.array(z.unknown()).default([]),
  environments: z.record(z.string(), environmentSchema.extend({ connections: parts })).default({}),
});

function startsWith(path: Problem['path'], prefix: Problem['path']): boolean {
  return prefix.every((key, at) => path[at] === key);
}

function describe(problems: readonly Problem[], { locate }: CompileOptions): string[] {
  const placed = problems.map(({ path, message }) => {
    const keys = path
      .map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`))
      .join('')
      .slice(1);
    const place = locate?.(path);
    return {
      line: place?.line ?? 0,
      text: `${place ? `${place.file}:${place.line}: ` : ''}${keys && `${keys}: `}${message}`,
    };
  });
  return [...new Set(placed.sort((a, b) => a.line - b.line).map(({ text }) => text))];
}

function deepFreeze<T>(value: T): T {
  if (isMapping(value)) Object.values(value).forEach(deepFreeze);
  return Object.freeze(value);
}

/** Validates a config with no network call, and compiles it to a plan. Throws once, with every error. */
export async function compile(source: unknown, options: CompileOptions): Promise<Compiled> {
  const { root, variables, env } = options;
  const findings = new Findings();
  // The environment's name is a variable too, for what differs between environments and is no connection.
  const { config: raw, unset } = interpolate(source, { ...variables, LAKESTEP_ENV: env });
  const given = isMapping(raw) ? raw : {};
  const parsed = findings.parse(outline, raw);
  const config =
    parsed ??
    outline.partial().catch({}).parse({ connections: given.connections, pipelines: given.pipelines });
  const { connections: shared = {}, environments = {} } = config;
  const environment = env === undefined ? undefined : environments[env];
  if (env !== undefined && !environment && parsed) {
    findings
      .at('environments')
      .error(`there is no environment "${env}".${suggestion(env, Object.keys(environments))}`);
  }

  // Connections of other environments are checked too, unless they need variables that only those have.
  const unused: Problem['path'][] = Object.keys(environments)
    .filter((name) => name !== env)
    .map((name) => ['environments', name]);
  unused.push(...Object.keys(environment?.connections ?? {}).map((name) => ['connections', name]));
  const isUnused = (path: Problem['path']): boolean => unused.some((prefix) => startsWith(path, prefix));
  const connections: Record<string, Connection> = {};
  const groups = Object.entries(environments).map(([name, each]) => ({
    path: ['environments', name, 'connections'],
    own: each.connections,
  }));
  for (const { path, own } of [{ path: ['connections'], own: shared }, ...groups]) {
    for (const [name, value] of Object.entries(own)) {
      if (unset.some((each) => startsWith(each.path, [...path, name]))) continue;
      const connection = findings.at(...path, name).parse(connectionSchema, value);
      if (!connection || isUnused([...path, name])) continue;
      connections[name] = connection;
      const warning = connectionWarning(connection, environment?.production ?? false);
      if (warning) findings.at(...path, name).warn(warning);
    }
  }
  findings.add(unset.filter(({ path }) => !isUnused(path)));

  const functions = {};
  const plugins = checkPlugins(config.plugins ?? {}, { root, functions }, findings.at('plugins'));
  const registry = environment?.model_registry_path ?? config.model_registry_path;
  const registryAt = [
    ...(environment?.model_registry_path === undefined ? [] : ['environments', env ?? '']),
    'model_registry_path',
  ];
  const named = { ...shared, ...environment?.connections };
  const scope: ProjectScope = {
    modelRegistry:
      registry === undefined
        ? undefined
        : await findings
            .at(...registryAt)
            .attempt(() => parseAddress(registry, { connections: named }, root)),
    root,
    production: environment?.production ?? false,
    connections,
    connectionNames: Object.keys(named),
    stores: new Stores(connections, { root, secrets: new CredentialCache(variables) }),
    plugins,
    functions,
  };
  const [, registryConnection] = /^([A-Za-z_][\w-]+):(?!\/)/.exec(registry ?? '') ?? [];
  if (registryConnection !== undefined && !scope.connectionNames.includes(registryConnection))
    requireConnection(registryConnection, scope, findings.at('model_registry_path'));
  const state = environment?.state ?? config.state;
  if (state)
    requireConnection(
      state.connection,
      scope,
      environment?.state ? findings.at('environments', env ?? '', 'state') : findings.at('state'),
    );

  const pipelines: PipelinePlan[] = [];
  for (const [at, item] of (config.pipelines ?? []).entries()) {
    const pipeline = await checkPipeline(item, scope, findings.at('pipelines', at));
    if (pipelines.some(({ name }) => name === pipeline?.name))
      findings.at('pipelines', at, 'pipeline').error(`two pipelines are named "${pipeline?.name}".`);
    else if (pipeline) pipelines.push(pipeline);
  }

  // Addresses are sound, and each pipeline is at its own index, only when nothing else is wrong.
  for (const [at, pipeline] of findings.errors.length > 0 ? [] : pipelines.entries()) {
    const loop = watchedBy(pipeline).length > 0 && triggerLoop(pipeline, pipelines, state, scope.stores);
    if (loop) findings.at('pipelines', at, 'trigger', 'upload').error(loop);
    const problem = afterLoadProblem(pipeline, pipelines, scope.stores);
    if (problem) findings.at('pipelines', at, 'trigger', 'upload', 'after_load').error(problem);
  }

  if (findings.errors.length === 0) checkTargets(parsed?.project ?? '', pipelines, scope.stores, findings);
  if (findings.errors.length === 0) warnOfMixedWriters(pipelines, scope, findings);

  if (!parsed || findings.errors.length > 0) {
    const errors = describe(findings.errors, options);
    throw new ConfigurationError(
      `The config has ${counted(errors.length, 'error')}:\n${errors.map((line) => `  ${line}`).join('\n')}`,
    );
  }
  const plan: Plan = {
    version: PLAN_VERSION,
    project: parsed.project,
    environment: env,
    production: scope.production,
    state: state ?? { path: '.lakestep' },
    engine: { ...parsed.engine, ...environment?.engine },
    model_registry: scope.modelRegistry,
    aws: (parsed.aws ?? environment?.aws) && { ...parsed.aws, ...environment?.aws },
    connections,
    plugins: parsed.plugins && plugins,
    streaming: parsed.streaming,
    pipelines,
  };
  const frozen: Plan = deepFreeze(JSON.parse(JSON.stringify(plan)));
  return {
    plan: frozen,
    root,
    variables,
    warnings: describe(findings.warnings, options),
    environments: Object.keys(environments),
    functions: scope.functions,
  };
}
