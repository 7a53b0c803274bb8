import { isOnSpark } from '../../connectors/registry.js';
import { isTable } from '../../connectors/write.js';
import { unportablePart } from '../../databricks/portable-sql.js';
import { sparkCondition } from '../../databricks/spark-sql.js';
import { embeddedOnlyOption } from '../../databricks/write-options.js';
import { messageOf } from '../../errors.js';
import { needsUnpacking } from '../../formats/archives/options.js';
import { formatOfName } from '../../formats/registry.js';
import { guardQuery } from '../../sql/guard.js';
import type { Literal } from '../../sql/params.js';
import { parseFilter } from '../../sql/parse-filter.js';
import { workspaceConnection } from '../../storage/workspace/connection.js';
import { modeRule } from '../../writes/modes.js';
import { rescues } from '../../writes/write-plan.js';
import { pathParams } from '../params.js';
import { afterLoadOwners, inputNames, type NodePlan, type PipelinePlan, usesMetadata } from '../plan.js';
import type { PipelineConfig } from '../schema/project.js';
import type { QueryPlan } from '../schema/streaming.js';
import type { Findings } from './findings.js';
import { type ProjectScope, requireConnection, requireParams, type Scope } from './scope.js';

/** Why a node would not give the same rows on Spark, if it would not. */
async function whyNotOnSpark(node: NodePlan, scope: Scope): Promise<string | undefined> {
  const { read, write } = node;
  if (node.expect) return '"expect" runs on the embedded engine';
  if (write?.add_metadata) return '"add_metadata" and "on_change: replace" need the embedded engine';
  if (read?.schema_hints !== undefined) return '"schema_hints" needs the embedded engine';
  if (read?.rescues || write?.drift?.misfits === 'widen' || rescues(write?.drift))
    return 'only the embedded engine can widen or rescue';
  if (usesMetadata(node)) return '_metadata is made by the embedded engine';
  if (read && needsUnpacking(read.path ?? scope.trigger.upload?.suffix ?? '', read.options))
    return 'archives and "members" are read by the embedded engine';
  const format = read && (read.format ?? formatOfName(read.path ?? scope.trigger.upload?.suffix ?? '')?.name);
  if (format !== undefined && !isOnSpark(format)) return `format ${format} is read by the embedded engine`;
  if (format?.startsWith('json') && read?.schema === undefined)
    return 'JSON needs a "schema" there, which `lakestep schema FILE` prints';
  if (write) {
    const plain = !isTable(write);
    if (!isOnSpark(write.format) || (plain && formatOfName(write.path ?? '')))
      return `it writes ${write.format} as Spark does not`;
    if (plain && modeRule(write).onlyAdds) return 'Spark cannot append plain files exactly once';
  }
  const option =
    embeddedOnlyOption(write?.options) ??
    Object.keys(read?.stream ? (read.options ?? {}) : {}).find((key) => /^endingVersion$/i.test(key));
  if (option) return `Spark would ignore the option "${option}"`;
  const queries = node.steps.map((step, at) => ({ step, inputs: inputNames(node, at) }));
  if (read?.partition_filter)
    queries.push({ step: { sql: `FROM input WHERE ${read.partition_filter}` }, inputs: ['input'] });
  for (const { step, inputs } of queries) {
    if (!('sql' in step)) return 'a TypeScript function runs on the embedded engine';
    const part =
      step.dialect === 'spark' ? undefined : unportablePart((await guardQuery(step.sql, inputs)).tree);
    if (part) return `${part} does not carry over to Spark; write the step with "dialect: spark"`;
  }
  const anyValue: Literal = { type: 'string', value: '' };
  try {
    const params = Object.fromEntries(scope.paramNames.map((name) => [name, anyValue]));
    if (write?.replace_where) sparkCondition(await parseFilter(write.replace_where, params));
  } catch (error) {
    return messageOf(error).replace(/\.$/, '');
  }
  return undefined;
}

/** Why a node can run nowhere but on Databricks. */
function whyNotEmbedded({ task, steps, write }: NodePlan): string | undefined {
  if (task) return 'a "task"';
  if (steps.some((step) => 'sql' in step && step.dialect === 'spark')) return '"dialect: spark"';
  return write && isManaged(write) ? 'a managed table' : undefined;
}

/** A write that names a Unity Catalog table and no place. */
export function isManaged(write: {
  connection?: string;
  path?: string;
  catalog?: { type: string };
}): boolean {
  return write.catalog?.type === 'unity' && write.connection === undefined && write.path === undefined;
}

/** Decides which engine runs a node. If only the pipeline asks for Databricks, a node that cannot run there stays embedded. */
export async function placeNode(
  node: NodePlan,
  pipeline: Pick<PipelineConfig, 'engine' | 'workspace'>,
  scope: Scope,
  findings: Findings,
): Promise<void> {
  const asked = node.engine ?? (node.task ? 'databricks' : pipeline.engine) ?? 'embedded';
  const needed = whyNotEmbedded(node);
  if (node.task && (node.read || node.steps.length > 0 || node.expect || node.write))
    findings.at('task').error('a node with a "task" has no read, transform, expect or write.');
  requireParams(Object.values(node.task?.parameters ?? {}).flatMap(pathParams), scope, findings.at('task'));
  if (asked === 'embedded')
    return needed === undefined ? undefined : findings.error(`${needed} needs "engine: databricks".`);

  await findings.attempt(() => workspaceConnection(scope.connections, pipeline.workspace));
  const blocked = await whyNotOnSpark(node, scope);
  if (blocked && (needed || node.engine === 'databricks'))
    findings.at('engine').error(`this node cannot run on Databricks: ${blocked}.`);
  else if (blocked && asked === 'databricks')
    findings.warn(`this node stays on the embedded engine: ${blocked}.`);
  node.engine = blocked ? 'embedded' : needed ? 'databricks' : asked;
  node.engine_reason = blocked ?? (needed && `it has ${needed}`);
}

/** With `engine: databricks` on its pipeline, a query that reads a table and keeps no state runs on Spark. */
export async function placeQuery(
  query: QueryPlan,
  all: NodePlan[],
  scope: Scope,
  findings: Findings,
): Promise<void> {
  const nodes = all.filter(({ name }) => query.nodes.includes(name));
  const reasons = [
    query.stateful.length > 0 && 'it keeps state between batches',
    query.checkpoint && 'it has a "checkpoint_location"',
    nodes.some(({ write }) => write && modeRule(write).merge) && 'it upserts',
    ...(await Promise.all(nodes.map((node) => whyNotOnSpark(node, scope)))),
  ];
  const blocked = reasons.find((reason) => typeof reason === 'string');
  if (blocked) findings.warn(`this stream stays on the embedded engine: ${blocked}.`);
  else for (const node of nodes) node.engine = 'databricks';
}

export function checkArtifacts({ model_artifacts = [] }: NodePlan, scope: Scope, findings: Findings): void {
  if (model_artifacts.length > 0 && scope.modelRegistry === undefined)
    findings.error('"model_artifacts" needs "model_registry_path" at the top of the config.');
  model_artifacts.forEach(({ name, connection, path = '', version = '' }, at) => {
    if (model_artifacts.slice(0, at).some((each) => each.name === name && (each.version ?? '') === version))
      findings.at(at).error(`a node saves one version of "${name}". Name all its files with one "path".`);
    if (connection !== undefined) requireConnection(connection, scope, findings.at(at));
    requireParams([path, version].flatMap(pathParams), scope, findings.at(at));
  });
}

/** Databricks does not promise safe commits on S3 beside a writer from outside the workspace. */
export function warnOfMixedWriters(
  pipelines: readonly PipelinePlan[],
  { stores }: ProjectScope,
  findings: Findings,
): void {
  const writers = new Map<string, Map<string, string>>();
  for (const pipeline of pipelines) {
    // Before `after_load` takes a file, the embedded engine commits a record of Spark's load.
    const isRecorded = afterLoadOwners(pipelines, pipeline, stores).length > 0;
    for (const { name, engine = 'embedded', write } of pipeline.nodes) {
      if (write?.path === undefined || !isTable(write)) continue;
      const { container, prefix } = stores.address(write);
      if (!container.startsWith('s3://')) continue;
      const own = writers.get(`${container}/${prefix}`) ?? new Map<string, string>();
      for (const each of engine === 'auto' ? ['embedded', 'databricks'] : [engine])
        own.set(each, `${pipeline.name}.${name}`);
      if (isRecorded && !own.has('embedded')) own.set('embedded', `"after_load" of ${pipeline.name}`);
      writers.set(`${container}/${prefix}`, own);
    }
  }
  for (const [table, own] of writers) {
    if (own.size < 2) continue;
    findings.warn(
      `${table} is written by the embedded engine (${own.get('embedded')}) and by Databricks (${own.get('databricks')}). On S3, commits can be lost if they write at the same time: keep their runs apart.`,
    );
  }
}
