import { copyFile, readFile, stat } from 'node:fs/promises';
import * as z from 'zod';
import { upstream } from '../../config/downstream.js';
import { fillPath } from '../../config/params.js';
import type { NodePlan } from '../../config/plan.js';
import type { ArtifactConfig } from '../../config/schema/databricks.js';
import { withoutHidden } from '../../engine/hidden-columns.js';
import { toStorable } from '../../engine/lossless-cast.js';
import { ConfigurationError, ReadError } from '../../errors.js';
import { type ModelVersion, type NewVersion, saveVersion } from '../../models/registry.js';
import type { Input } from '../../sql/run-query.js';
import { findObjects } from '../../storage/find-objects.js';
import { child, folderPrefix, uriOf } from '../../storage/object-store.js';
import { createRecord, getRecord } from '../../storage/stored-json.js';
import { stagingOf } from '../run/manifest.js';
import type { NodeContext } from '../run/node-context.js';
import type { NodeReport } from '../run/node-report.js';
import { withParams } from '../run/run.js';

const NOTE_VERSION = 1;

/** Notes which version of a table a node read, for a later stage to put into the registry. */
async function noteInput(
  { runtime, run, session }: NodeContext,
  { name, read }: NodePlan,
  version: number | undefined,
): Promise<void> {
  if (!read || version === undefined) return;
  const table = read.catalog?.table ?? uriOf(await session.stores.locate(withParams(read, run.params)));
  const note = child(await stagingOf(runtime, run), name, 'input.json');
  await createRecord(note, NOTE_VERSION, { input: { node: name, table, version } });
}

async function inputsOf(
  { runtime, run, pipeline }: NodeContext,
  node: NodePlan,
): Promise<ModelVersion['inputs']> {
  const staging = await stagingOf(runtime, run);
  const notes = await Promise.all(
    upstream(pipeline, node).map(({ name }) =>
      getRecord<{ input: ModelVersion['inputs'][number] }>(child(staging, name, 'input.json'), NOTE_VERSION),
    ),
  );
  return notes.flatMap((note) => note?.input ?? []);
}

async function filesOf(
  { session, run }: NodeContext,
  artifact: ArtifactConfig,
  rows: () => Promise<Input>,
): Promise<NewVersion['files']> {
  const { engine, stores } = session;
  if (artifact.path === undefined) {
    const relation = await rows();
    if (!relation)
      throw new ConfigurationError(
        `Model "${artifact.name}" has no "path", and its node has no rows to save.`,
      );
    const local = engine.scratch.path('.parquet');
    await engine.copy(toStorable(withoutHidden(relation)).sql, local, 'FORMAT parquet');
    return [{ path: 'data.parquet', size: (await stat(local)).size, local }];
  }
  const source = await stores.locate(withParams(artifact, run.params));
  const { base, objects } = await findObjects(source);
  if (objects.length === 0)
    throw new ReadError(`Model "${artifact.name}" has no file at ${uriOf(source)}.`, {
      code: 'SOURCE_NOT_FOUND',
    });
  const files = [];
  for (const object of objects) {
    // A copy, since a fetched local file is a link, and the next training run will write through it.
    const local = engine.scratch.path();
    await copyFile(await engine.scratch.fetch(source.store, object), local);
    files.push({ path: object.key.slice(folderPrefix(base).length), size: object.size, local });
  }
  await engine.scratch.assertUnchanged();
  return files;
}

async function metricsOf(
  { name, metrics, metrics_file }: ArtifactConfig,
  files: NewVersion['files'],
): Promise<ModelVersion['metrics']> {
  if (metrics_file === undefined) return metrics ?? {};
  try {
    const text = await readFile(files.find(({ path }) => path === metrics_file)?.local ?? '', 'utf8');
    return { ...metrics, ...z.record(z.string(), z.unknown()).parse(JSON.parse(text)) };
  } catch (cause) {
    throw new ReadError(`The files of model "${name}" have no JSON object named ${metrics_file}.`, { cause });
  }
}

/** What follows a node in a pipeline that saves models, on either engine. */
export async function afterNode(
  context: NodeContext,
  node: NodePlan,
  rows: () => Promise<Input>,
  report: NodeReport,
): Promise<void> {
  const { runtime, pipeline, run, session } = context;
  const { project, model_registry } = runtime.plan;
  if (!model_registry || !pipeline.nodes.some((each) => each.model_artifacts)) return;
  await noteInput(context, node, report.read?.version);
  for (const artifact of node.model_artifacts ?? []) {
    const files = await filesOf(context, artifact, rows);
    const identity = run.uploads?.map((upload) => upload.identity).join() ?? run.identity;
    const { name, version } = await saveVersion(await session.stores.locate(model_registry), {
      name: artifact.name,
      type: artifact.type,
      version: artifact.version && fillPath(artifact.version, run.params),
      metrics: await metricsOf(artifact, files),
      files,
      run: { project, pipeline: pipeline.name, node: node.name, id: run.id, identity },
      inputs: await inputsOf(context, node),
    });
    (report.models ??= []).push({ name, version });
  }
}
