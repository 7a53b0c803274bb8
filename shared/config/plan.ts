import type { Connection } from '../connectors/connections.js';
import type { ReadSpec } from '../connectors/read.js';
import type { WriteSpec } from '../connectors/write.js';
import type { EngineSettings } from '../engine/engine.js';
import { ConfigurationError } from '../errors.js';
import { suggestion } from '../message-text.js';
import { hasName } from '../sql/tokens.js';
import { folderPrefix } from '../storage/object-store.js';
import { type PathReference, Stores } from '../storage/stores.js';
import type { AwsSettings } from './schema/aws.js';
import type { ExpectGroup } from './schema/expect.js';
import type { NodeConfig, PipelineConfig } from './schema/project.js';
import type { ProjectStreaming, QueryPlan, StreamReadKeys } from './schema/streaming.js';
import { groupNodes } from './stages.js';

export const PLAN_VERSION = 1;

/** `function` is `file#export`, with the file relative to the project's folder. */
export type Step = { sql: string; dialect?: 'spark' } | { function: string };

export interface NodePlan extends Omit<NodeConfig, 'read' | 'transform' | 'expect' | 'write'> {
  read?: ReadSpec &
    StreamReadKeys & {
      /** It reads the uploaded objects, not a path. */
      upload: boolean;
      /** Across stages it passes on the source's address and version, not a copy of its rows. */
      pins: boolean;
      /** The node whose table its rows go straight into. On Spark, that table's types guide the parse. */
      guided_by?: string;
      /** The nodes whose tables get its rows, through any transform. They remember how it reads. */
      feeds?: string[];
      /** It gives the column `_rescued_data`. */
      rescues?: boolean;
      /** Its parts run as calls of their own, at most `concurrency` at a time. */
      fan_out?: { concurrency: number };
      /** The node whose target keeps the cursor of this incremental read. */
      cursor_in?: string;
    };
  /** Why `engine` is not simply what the config asked for. */
  engine_reason?: string;
  /** Its rows reach several writes and cannot be computed again, so they are saved before the first of those writes. */
  saves_rows?: boolean;
  /** Empty when the node has no transform. */
  steps: Step[];
  expect?: ExpectGroup[];
  /** The table for rows that fail `expect`. The node reads it and writes it. */
  quarantine?: WriteSpec;
  write?: WriteSpec;
}

export interface PipelinePlan extends Omit<PipelineConfig, 'pipeline' | 'nodes'> {
  name: string;
  /** Each node comes after those that it depends on. */
  nodes: NodePlan[];
  /** Whether several uploads can share one run and give the same rows as a run each. */
  batchable: boolean;
  /** Only in a streaming pipeline. Nodes that are in no query run before them, as a batch. */
  queries?: QueryPlan[];
}

/** A validated project for one environment, as plain JSON. Secret fields hold references, as written. */
export interface Plan {
  version: typeof PLAN_VERSION;
  project: string;
  environment?: string;
  production: boolean;
  /** Staging, run records and checkpoints. Without a connection, a folder beside the config. */
  state: PathReference & { path: string };
  engine: EngineSettings;
  model_registry?: PathReference;
  aws?: AwsSettings;
  connections: Record<string, Connection>;
  /** Each plugin's `file#export` by name. A deployment bundles them, as it does steps' functions. */
  plugins?: Record<string, string>;
  streaming?: ProjectStreaming;
  pipelines: PipelinePlan[];
}

/** Something whose changes start a pipeline: the objects whose keys start with `at.path` and end with `suffix`. */
export interface Watched {
  kind: 'objects';
  at: Required<PathReference>;
  suffix: string;
}

/** What a pipeline's triggers watch. Loop checks and grants ask this, so they need not know each kind of trigger. */
export function watchedBy({ trigger: { upload } }: PipelinePlan): Watched[] {
  if (!upload) return [];
  return [
    { kind: 'objects', at: { connection: upload.connection, path: upload.prefix }, suffix: upload.suffix },
  ];
}

/** The nodes that one call of `runStage` runs. */
export interface Stage {
  name: string;
  nodes: string[];
  /** The stages that must end first. */
  depends_on: string[];
  /**
   * The stage takes several calls: `phase: 'split'` returns `parts`; `phase: 'part'` runs once with each
   * `part`, at most `concurrency` at a time; `phase: 'join'` does the rest and returns the reports.
   * One call without a phase gives the same rows.
   */
  fan_out?: { concurrency: number };
  /** Its calls may answer with `wait`, so an orchestrator gives it a loop and a way to cancel. */
  waits?: boolean;
}

/** The nodes of a stage whose reads fan out. One that waits for a node of the same stage cannot. */
export function fannedNodes(pipeline: PipelinePlan, nodes: readonly string[]): string[] {
  return nodes.filter((name) => {
    const { read, depends_on } = nodeNamed(pipeline, name);
    return read?.fan_out !== undefined && !depends_on.some((each) => nodes.includes(each));
  });
}

function withFanOut(pipeline: PipelinePlan, stage: Stage): Stage {
  const caps = fannedNodes(pipeline, stage.nodes).flatMap(
    (name) => nodeNamed(pipeline, name).read?.fan_out?.concurrency ?? [],
  );
  return caps.length === 0 ? stage : { ...stage, fan_out: { concurrency: Math.min(...caps) } };
}

/** The batch nodes' stages, and after them all, one stage for each query. */
function streamStages({ queries = [], ...pipeline }: PipelinePlan, fuse: boolean): Stage[] {
  const nodes = pipeline.nodes.filter(({ name }) => !queries.some((query) => query.nodes.includes(name)));
  const first = nodes.length > 0 ? stagesOf({ ...pipeline, nodes }, fuse) : [];
  const depends_on = first.map(({ name }) => name);
  const nameOf = (source: string): string => (depends_on.includes(source) ? `${source}-stream` : source);
  return [
    ...first,
    ...queries.map((query) => ({
      name: nameOf(query.source),
      nodes: query.nodes,
      depends_on,
      ...(nodeNamed(pipeline, query.source).engine === 'databricks' && { waits: true }),
    })),
  ];
}

/** A pipeline's stages in a valid order: one a node, or when fused one for all neighbours on an engine. Databricks nodes always fuse. */
export function stagesOf(pipeline: PipelinePlan, fuse = pipeline.fuse): Stage[] {
  if (pipeline.queries) return streamStages(pipeline, fuse);
  return groupNodes(pipeline, fuse).map((stage) => withFanOut(pipeline, stage));
}

function named<T extends { name: string }>(items: readonly T[], name: string, what: string): T {
  const item = items.find((each) => each.name === name);
  if (item) return item;
  throw new ConfigurationError(
    `There is no ${what} "${name}".${suggestion(
      name,
      items.map((each) => each.name),
    )}`,
  );
}

export function pipelineNamed(plan: Plan, name: string): PipelinePlan {
  return named(plan.pipelines, name, 'pipeline');
}

export function nodeNamed(pipeline: PipelinePlan, name: string): NodePlan {
  return named(pipeline.nodes, name, 'node');
}

export function dependentsOf(pipeline: Pick<PipelinePlan, 'nodes'>, node: NodePlan): NodePlan[] {
  return pipeline.nodes.filter((each) => each.depends_on.includes(node.name));
}

/** The dependencies whose rows a node takes. One that only reads depends on others for their order alone. */
export function takenBy(node: NodePlan): string[] {
  return node.read && node.steps.length === 0 ? [] : node.depends_on;
}

/** The earlier nodes that only pinned their source, so that a stage of `nodes` reads that source itself. */
export function pinnedInputs(pipeline: PipelinePlan, nodes: readonly NodePlan[]): NodePlan[] {
  return nodes
    .flatMap(takenBy)
    .map((name) => nodeNamed(pipeline, name))
    .filter(({ read }) => read?.pins);
}

export function takersOf(pipeline: Pick<PipelinePlan, 'nodes'>, node: NodePlan): NodePlan[] {
  return pipeline.nodes.filter((each) => takenBy(each).includes(node.name));
}

/**
 * The names that a step's SQL may read. The node's own read is `input`, or goes by the node's name;
 * a single dependency is `input` too; a later step reads the one before it as `previous`.
 */
export function inputNames(
  node: Pick<NodePlan, 'name' | 'depends_on'> & { read?: unknown },
  step: number,
): string[] {
  const own = node.read ? [node.name, 'input'] : node.depends_on.length === 1 ? ['input'] : [];
  return [...new Set([...(step > 0 ? ['previous'] : []), ...node.depends_on, ...own])];
}

/** Whether a node's SQL names the hidden column `_metadata`. Spark's dialect has its own. */
export function usesMetadata({ steps }: NodePlan): boolean {
  return steps.some((step) => 'sql' in step && !step.dialect && hasName(step.sql, '_metadata'));
}

/** Whether a file can fire both of these upload triggers. */
export function shareUploads(a: PipelinePlan, b: PipelinePlan, stores: Pick<Stores, 'address'>): boolean {
  const [own, other] = [a, b].map(({ trigger: { upload } }) => {
    const address = upload && stores.address({ connection: upload.connection });
    return (
      address && { ...upload, start: `${address.container}/${folderPrefix(address.prefix)}${upload.prefix}` }
    );
  });
  if (!own || !other) return false;
  return (
    (own.start.startsWith(other.start) || other.start.startsWith(own.start)) &&
    (own.suffix.endsWith(other.suffix) || other.suffix.endsWith(own.suffix))
  );
}

/** The pipelines whose `after_load` may take away files that fire this one. It may be among them. */
export function afterLoadOwners(
  pipelines: readonly PipelinePlan[],
  pipeline: PipelinePlan,
  stores: Pick<Stores, 'address'>,
): PipelinePlan[] {
  return pipelines.filter((each) => each.trigger.upload?.after_load && shareUploads(each, pipeline, stores));
}
