// What a pipeline with an upload trigger has loaded. A key is a file's key in the trigger's connection, such as `sales/a.csv`.
import { pipelineNamed } from '../config/plan.js';
import { ConfigurationError } from '../errors.js';
import { suggestion } from '../message-text.js';
import type { Adopted } from '../pipeline/files/adopt.js';
import type { FileEntry, FileStatus } from '../pipeline/files/list.js';
import type { FilesScope } from '../pipeline/files/tables.js';
import type { Unloaded } from '../pipeline/files/unload.js';
import type { UploadOutcome } from '../pipeline/triggers/ingest.js';
import type { Project } from './project.js';
import { runtimeOf } from './runtimes.js';

export interface FilesOptions {
  /** Values for the pipeline's `params`. */
  params?: Readonly<Record<string, string>>;
}

function scopeOf(project: Project, pipeline: string, { params }: FilesOptions): FilesScope {
  return { runtime: runtimeOf(project), pipeline: pipelineNamed(project.plan, pipeline), params };
}

/**
 * Each file that is under a pipeline's trigger, or that it has loaded, with its status.
 *
 * @example
 * for (const { key, error } of await listFiles(project, 'sales', { status: 'failed' })) console.log(key, error);
 */
export async function listFiles(
  project: Project,
  pipeline: string,
  options: FilesOptions & { status?: FileStatus } = {},
): Promise<FileEntry[]> {
  const { FILE_STATUSES, listPipelineFiles } = await import('../pipeline/files/list.js');
  const { status } = options;
  if (status !== undefined && !FILE_STATUSES.includes(status))
    throw new ConfigurationError(`There is no status "${status}".${suggestion(status, FILE_STATUSES)}`);
  const entries = await listPipelineFiles(scopeOf(project, pipeline, options));
  return entries.filter((entry) => (status ?? entry.status) === entry.status);
}

/**
 * Takes these files' rows out of the pipeline's tables. Their events stay ignored until they are reloaded.
 * The files must have been loaded with `add_metadata`.
 *
 * @example
 * await unloadFiles(project, 'sales', ['sales/2025-09-01.csv']);
 */
export async function unloadFiles(
  project: Project,
  pipeline: string,
  keys: readonly string[],
  options: FilesOptions = {},
): Promise<Unloaded[]> {
  return (await import('../pipeline/files/unload.js')).unloadPipelineFiles(
    scopeOf(project, pipeline, options),
    keys,
  );
}

/**
 * Loads these files again, in place of their earlier rows. A file that fails keeps its earlier rows.
 *
 * @example
 * const [{ status }] = await reloadFiles(project, 'sales', ['sales/2025-09-01.csv']);
 */
export async function reloadFiles(
  project: Project,
  pipeline: string,
  keys: readonly string[],
  options: FilesOptions = {},
): Promise<UploadOutcome[]> {
  return (await import('../pipeline/files/reload.js')).reloadPipelineFiles(
    scopeOf(project, pipeline, options),
    keys,
  );
}

/**
 * Records by name the files that Spark or an earlier lakestep loaded, so that `on_change` can see a change to them.
 * It changes no row.
 *
 * @example
 * await adoptFiles(project, 'sales');
 */
export async function adoptFiles(
  project: Project,
  pipeline: string,
  options: FilesOptions = {},
): Promise<Adopted[]> {
  return (await import('../pipeline/files/adopt.js')).adoptPipelineFiles(scopeOf(project, pipeline, options));
}

/**
 * Loads the files under a pipeline's trigger that are not loaded yet, oldest first. With `reload`, it also loads those
 * that were unloaded or restored away.
 *
 * @example
 * const outcomes = await backfillFiles(project, 'sales', { reload: true });
 */
export async function backfillFiles(
  project: Project,
  pipeline: string,
  options: FilesOptions & { reload?: boolean } = {},
): Promise<UploadOutcome[]> {
  const { backfillPipeline } = await import('../pipeline/files/backfill.js');
  return backfillPipeline(scopeOf(project, pipeline, options), options.reload ?? false);
}
