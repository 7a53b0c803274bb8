// The JSON that the driver runs: a stage of the plan, with every address resolved. It holds no secret.
import { isManaged } from '../../../config/checks/engines.js';
import {
  dependentsOf,
  inputNames,
  nodeNamed,
  type NodePlan,
  type Step,
  takenBy,
} from '../../../config/plan.js';
import type { Metrics } from '../../../connectors/connector.js';
import { requireNoTable, requireNoTableInside } from '../../../connectors/files.js';
import type { ReadSpec } from '../../../connectors/read.js';
import { writeConnector } from '../../../connectors/registry.js';
import { isTable, type WriteSpec } from '../../../connectors/write.js';
import { guardSparkQuery, sparkCondition, sparkName, sparkValue } from '../../../databricks/spark-sql.js';
import { WRITER_OPTIONS } from '../../../databricks/write-options.js';
import { isHidden } from '../../../engine/hidden-columns.js';
import { cast } from '../../../engine/quote.js';
import { parseOptions } from '../../../options.js';
import { formatSparkSchema } from '../../../schema/spark-json.js';
import { type DataType, mapScalars, STRING } from '../../../schema/types.js';
import { guardQuery } from '../../../sql/guard.js';
import { literalType, type Params } from '../../../sql/params.js';
import { parseFilter } from '../../../sql/parse-filter.js';
import { joinTokens, tokenize } from '../../../sql/tokens.js';
import { findObjects } from '../../../storage/find-objects.js';
import { child, folderPrefix, listAll, type Location, uriOf } from '../../../storage/object-store.js';
import type { DatabricksConnection } from '../../../storage/workspace/connection.js';
import { modeRule } from '../../../writes/modes.js';
import { getManifest, sparkOutputOf, stagedIn } from '../../run/manifest.js';
import type { NodeContext } from '../../run/node-context.js';
import { withParams } from '../../run/run.js';
import { sparkLoad } from './load.js';
import { describeSource, forSpark, sparkFormat, type SparkSource } from './sources.js';
import { describeStream } from './stream-source.js';

export const JOB_VERSION = 1;

/** Where the driver leaves its report. */
export const resultOf = (staging: Location, node: string): Location => child(staging, node, 'spark-result');

/** A stage's sources: its nodes' own reads, and the outputs of earlier stages that it uses. */
export interface StageSources {
  reads: Map<string, SparkSource>;
  inputs: Map<string, SparkSource & { read?: ReadSpec }>;
}

async function earlierSource(
  context: NodeContext,
  staging: Location,
  node: NodePlan,
): Promise<SparkSource & { read?: ReadSpec }> {
  const output = await getManifest(staging, node.name);
  if (output.kind === 'pinned' && node.read)
    return { ...(await describeSource(context, node, node.read, output.pin)), read: node.read };
  if (output.kind === 'absent' || output.kind === 'pinned')
    return { source: { kind: 'empty' }, metrics: { bytes: 0 } };
  const location =
    output.kind === 'staged'
      ? child(stagedIn(staging, output), output.file)
      : sparkOutputOf(staging, node.name);
  const objects = await listAll(
    location.store,
    output.kind === 'staged' ? location.key : folderPrefix(location.key),
  );
  const stored = (type: DataType): DataType => (type.kind === 'engine' ? type.storedAs : type);
  const schema = formatSparkSchema(
    output.columns
      .filter((column) => !isHidden(column))
      .map((column) => ({ name: column.name, type: mapScalars(column.type, stored) })),
  );
  return {
    source: { kind: 'staged', uri: uriOf(location), schema },
    metrics: { bytes: objects.reduce((sum, each) => sum + each.size, 0) },
  };
}

export async function stageSources(
  context: NodeContext,
  staging: Location,
  nodes: readonly NodePlan[],
): Promise<StageSources> {
  const sources: StageSources = { reads: new Map(), inputs: new Map() };
  for (const node of nodes) {
    if (node.read)
      sources.reads.set(
        node.name,
        await (node.read.stream ? describeStream(context, node) : describeSource(context, node, node.read)),
      );
    for (const name of takenBy(node)) {
      if (sources.inputs.has(name) || nodes.some((each) => each.name === name)) continue;
      sources.inputs.set(name, await earlierSource(context, staging, nodeNamed(context.pipeline, name)));
    }
  }
  return sources;
}

export function inputBytes({ reads, inputs }: StageSources): number {
  return [...reads.values(), ...inputs.values()].reduce((sum, { metrics }) => sum + metrics.bytes, 0);
}

export function readMetrics({ reads }: StageSources): Record<string, Metrics> {
  const finite = (metrics: Metrics): Metrics =>
    Object.fromEntries(Object.entries(metrics).filter(([, value]) => Number.isFinite(value)));
  return Object.fromEntries([...reads].map(([name, { metrics }]) => [name, finite(metrics)]));
}

/** Parameters travel as text and are cast in the SQL. Text itself stays untyped, so that it compares with any column. */
async function sparkStep(step: Step, inputs: string[], params: Params): Promise<object> {
  const typeOf = (name: string): DataType => (params[name] ? literalType(params[name]) : STRING);
  const sql = 'sql' in step ? step.sql : '';
  if ('dialect' in step && step.dialect === 'spark') {
    const query = guardSparkQuery(sql, (name) => sparkValue(params[name] ?? { type: 'string', value: '' }));
    return {
      dialect: 'spark',
      sql: query.sql,
      params: query.params,
      tables: inputs.filter((name) => query.names.has(name.toLowerCase())),
    };
  }
  const { tables, params: used } = await guardQuery(sql, inputs);
  const bound = joinTokens(tokenize(sql), (name) =>
    typeOf(name).kind === 'string' ? `$${name}` : cast(`$${name}`, typeOf(name)),
  );
  return { dialect: 'duckdb', sql: bound, params: used, tables };
}

async function sparkRead(source: SparkSource, read: ReadSpec | undefined, params: Params): Promise<object> {
  if (!read) return source.source;
  const condition = read.partition_filter;
  const filter =
    condition &&
    (await sparkStep(
      { sql: `SELECT * FROM input WHERE (${joinTokens(tokenize(condition))})` },
      ['input'],
      params,
    ));
  return { ...forSpark(source, read), filter };
}

async function sparkTarget(
  { session, run }: NodeContext,
  write: WriteSpec,
): Promise<{ format?: string; table?: string; uri?: string }> {
  const format = write.format && sparkFormat(write.format);
  if (isManaged(write)) return { format, table: sparkName(...(write.catalog?.table ?? '').split('.')) };
  return { format, uri: uriOf(await session.stores.locate(withParams(write, run.params))) };
}

/** Whether a write of plain files finds files in its folder. */
async function findsFiles({ session, run }: NodeContext, write: WriteSpec): Promise<boolean> {
  const target = await session.stores.locate(withParams(write, run.params));
  await requireNoTable(target, write.format);
  if (modeRule(write).replaces) await requireNoTableInside(target);
  return (await findObjects(target)).objects.length > 0;
}

async function sparkWrite(context: NodeContext, node: NodePlan, write: WriteSpec): Promise<object> {
  const { run, session } = context;
  const given = Object.keys(write.options ?? {}).map((key) => key.toLowerCase());
  const schema = writeConnector(write).write?.options;
  const parsed = Object.entries(
    (schema && parseOptions(schema, write.options ?? {}, write.format ?? '')) ?? {},
  ).filter(([key]) => given.includes(key.toLowerCase()));
  const { txnAppId, txnVersion, ...options } = Object.fromEntries(parsed);
  const ignored = Object.keys(options).filter((key) => !WRITER_OPTIONS.includes(key));
  if (ignored.length > 0)
    session.log.warn(`These write options have no effect on Databricks: ${ignored.join(', ')}.`, {
      node: node.name,
    });
  return {
    ...(await sparkTarget(context, write)),
    mode: write.mode ?? 'append',
    partition_by: write.partition_by,
    keys: write.keys,
    replace_where: write.replace_where && sparkCondition(await parseFilter(write.replace_where, run.params)),
    options: {
      ...(write.format === 'tsv' && { delimiter: '\t' }),
      ...Object.fromEntries(Object.entries(options).filter(([key]) => WRITER_OPTIONS.includes(key))),
    },
    ...(txnAppId === undefined
      ? await sparkLoad(context, node, write)
      : { txn: { appId: txnAppId, version: txnVersion } }),
  };
}

/** Settings for each storage account. A key is named by its place in a secret scope, which the driver resolves. */
function storageSettings(
  { session }: NodeContext,
  { secret_scope, spark_conf }: DatabricksConnection,
): Record<string, string> {
  const settings: Record<string, string> = {};
  for (const connection of Object.values(session.connections)) {
    if (connection.type === 's3' && connection.endpoint)
      settings[`fs.s3a.bucket.${connection.bucket}.endpoint`] = connection.endpoint;
    if (secret_scope && 'account' in connection && 'secret_name' in connection && connection.secret_name) {
      settings[`fs.azure.account.key.${connection.account}.dfs.core.windows.net`] =
        `{{secrets/${secret_scope}/${connection.secret_name}}}`;
    }
  }
  return { ...settings, ...spark_conf };
}

export async function buildJob(
  context: NodeContext,
  staging: Location,
  nodes: readonly NodePlan[],
  sources: StageSources,
  workspace: DatabricksConnection,
): Promise<object> {
  const { pipeline, run } = context;
  const inputs: Record<string, object> = {};
  for (const [name, input] of sources.inputs) inputs[name] = await sparkRead(input, input.read, run.params);
  const described = [];
  for (const node of nodes) {
    const { name, depends_on, read, write } = node;
    const source = sources.reads.get(name);
    const guide = read?.guided_by && nodeNamed(pipeline, read.guided_by).write;
    const dependents = dependentsOf(pipeline, node);
    const plain = write !== undefined && !isTable(write);
    // Spark empties a folder before it computes the rows, which may fail, or come from that folder.
    const replacesFiles = plain && (await findsFiles(context, write));
    // A table that only Databricks reads is not pinned, so each use could find another version.
    const varies = node.steps.length > 0 || (source?.metrics.bytes === Infinity && !read?.stream);
    const usedTwice = varies && dependents.length + Number(Boolean(write)) > 1;
    const usedLater =
      dependents.some((each) => !nodes.includes(each)) ||
      node.model_artifacts?.some((each) => each.path === undefined);
    described.push({
      name,
      depends_on,
      read: source && {
        ...(await sparkRead(source, read, run.params)),
        guided_by: guide ? await sparkTarget(context, guide) : undefined,
      },
      steps: await Promise.all(
        node.steps.map((step, at) => sparkStep(step, inputNames(node, at), run.params)),
      ),
      // Spark's other modes ask whether the folder exists, not whether it has files.
      write:
        write &&
        (await sparkWrite(context, node, plain && !replacesFiles ? { ...write, mode: 'overwrite' } : write)),
      output: usedTwice || usedLater || replacesFiles ? uriOf(sparkOutputOf(staging, name)) : undefined,
    });
  }
  return {
    version: JOB_VERSION,
    params: Object.fromEntries(Object.entries(run.params).map(([name, { value }]) => [name, value])),
    spark_conf: storageSettings(context, workspace),
    inputs,
    nodes: described,
    result: uriOf(resultOf(staging, nodes[0]?.name ?? '')),
  };
}
