import { relative, resolve, sep } from 'node:path';
import { type Compiled, compile } from '../config/compile.js';
import type { LoadOptions } from '../config/load.js';
import { type PipelinePlan, type Plan, pipelineNamed } from '../config/plan.js';
import type { Config } from '../config/schema/project.js';
import { ConfigurationError } from '../errors.js';
import { type LogSink, createLogger } from '../log.js';
import type { RunRecord } from '../pipeline/run/run-record.js';
import { newRun } from '../pipeline/run/run.js';
import { type Runtime, createRuntime } from '../pipeline/run/runtime.js';
import { executeRun } from '../pipeline/stage/execute-run.js';
import { type UploadOutcome, ingest } from '../pipeline/triggers/ingest.js';
import type { UploadNotice } from '../pipeline/uploads/identity.js';
import { firesTrigger, triggerStore } from '../pipeline/uploads/trigger-keys.js';
import { withStreams } from '../streaming/stage.js';
import { runtimes } from './runtimes.js';

export interface ProjectOptions extends LoadOptions {
  /** Gets every log entry. By default they go to stderr as JSON lines. */
  log?: LogSink;
}

export interface PipelineOptions {
  params?: Readonly<Record<string, string>>;
  /** One stateless call a node, as in the cloud. */
  isolate?: boolean;
}

/** A validated config, ready to run. */
export interface Project {
  readonly plan: Plan;
  readonly warnings: readonly string[];
  /** Runs a pipeline. With `scheduledTime`, a second run for that time writes nothing, unless a restore has undone the first and `reload` is set. */
  run(
    pipeline: string,
    options?: PipelineOptions & { scheduledTime?: Date; reload?: boolean },
  ): Promise<RunRecord>;
  /** Acts as the upload event for these files: local paths, or URIs, under the pipeline's trigger. */
  ingest(pipeline: string, files: readonly string[], options?: PipelineOptions): Promise<UploadOutcome[]>;
}

async function announce(runtime: Runtime, pipeline: PipelinePlan, file: string): Promise<UploadNotice> {
  const store = await triggerStore(runtime, pipeline);
  const base = store.uri('');
  const key = store.localPath
    ? relative(base, resolve(file)).replaceAll(sep, '/')
    : file.startsWith(base)
      ? file.slice(base.length)
      : '..';
  if (key.split('/')[0] !== '..' && firesTrigger(pipeline, key)) return { key };
  const { prefix, suffix } = pipeline.trigger.upload ?? {};
  throw new ConfigurationError(
    `${file} would not start pipeline "${pipeline.name}", which takes ${store.uri(`${prefix}*${suffix}`)}.`,
  );
}

function openProject(compiled: Compiled, log: LogSink | undefined): Project {
  const runtime = withStreams(createRuntime(compiled, createLogger(log)));
  const { plan, warnings } = compiled;
  for (const warning of warnings) runtime.log.warn(warning);
  const project: Project = {
    plan,
    warnings,
    run: async (name, { reload, ...options } = {}) =>
      executeRun(
        runtime,
        newRun(pipelineNamed(plan, name), { ...options, reload: reload ? 'unloaded' : undefined }),
        options,
      ),
    async ingest(name, files, options = {}) {
      const pipeline = pipelineNamed(plan, name);
      const announced = await Promise.all(files.map((file) => announce(runtime, pipeline, file)));
      return ingest(runtime, pipeline, announced, {
        params: options.params,
        execute: (run) => executeRun(runtime, run, options),
      });
    },
  };
  runtimes.set(project, runtime);
  return project;
}

/**
 * Loads and validates a `lakestep.yaml`. Throws a `ConfigurationError` that lists every error.
 *
 * @example
 * const project = await loadProject('lakestep.yaml', { env: 'dev' });
 * await project.run('totals');
 */
export async function loadProject(file = 'lakestep.yaml', options: ProjectOptions = {}): Promise<Project> {
  const { loadConfig } = await import('../config/load.js');
  return openProject(await loadConfig(file, options), options.log);
}

/**
 * Validates a config that is given as an object. Relative paths start from `root`, by default the working folder.
 *
 * @example
 * const project = await defineProject({
 *   project: 'shop',
 *   connections: { lake: { type: 'local', base_path: 'lake' } },
 *   pipelines: [
 *     {
 *       pipeline: 'backup',
 *       nodes: [
 *         { name: 'sales', read: { connection: 'lake', path: 'sales' }, write: { connection: 'lake', path: 'copy' } },
 *       ],
 *     },
 *   ],
 * });
 */
export async function defineProject(
  config: Config,
  options: ProjectOptions & { root?: string } = {},
): Promise<Project> {
  const { root = '.', env, variables = process.env } = options;
  return openProject(await compile(config, { root: resolve(root), env, variables }), options.log);
}
