// What each function must be allowed to touch, from the plan alone.
import type { GlueTable } from '../shared/catalogs/glue-config.js';
import type { CatalogTable } from '../shared/catalogs/registry.js';
import { isManaged } from '../shared/config/checks/engines.js';
import { writersFrom } from '../shared/config/checks/expect.js';
import {
  afterLoadOwners,
  nodeNamed,
  type NodePlan,
  pinnedInputs,
  type PipelinePlan,
  type Plan,
  shareUploads,
  watchedBy,
} from '../shared/config/plan.js';
import { readConnector, writeConnector } from '../shared/connectors/registry.js';
import { isTable, type WriteSpec } from '../shared/connectors/write.js';
import { ConfigurationError } from '../shared/errors.js';
import { keyInOtherTrigger, mayBeTidied, requireTrigger } from '../shared/pipeline/uploads/trigger-keys.js';
import { CredentialCache } from '../shared/secrets/credential-cache.js';
import { joinKey } from '../shared/storage/object-store.js';
import { type PathReference, Stores } from '../shared/storage/stores.js';
import { workspaceConnection } from '../shared/storage/workspace/connection.js';
import { modeRule } from '../shared/writes/modes.js';
import { queryNeeds } from './stream-permissions.js';

export type Need =
  /** An object and all below it. With `prefix`, every key that starts with the path. */
  | { kind: 'read' | 'write' | 'delete'; at: PathReference; prefix?: boolean }
  /** A piece of config whose secrets, and whose `connection`'s secrets, it resolves. */
  | { kind: 'secrets'; of: unknown }
  | { kind: 'lookup' | 'register'; table: GlueTable }
  /** To read a stream, given by name or ARN. */
  | { kind: 'kinesis'; stream: string; region?: string };

function workspaceNeed({ connections }: Plan, name: string | undefined): Need {
  const workspace = workspaceConnection(connections, name);
  if (workspace.host !== undefined && (workspace.token ?? workspace.client_secret) !== undefined)
    return { kind: 'secrets', of: workspace };
  throw new ConfigurationError(
    'A deployed function has no DATABRICKS_* variables. Give the environment a databricks connection with "host", and "token" or "client_secret" as { provider, name }.',
  );
}

/** Unity Catalog has grants of its own, so all it takes here is the workspace's credentials. */
function catalogNeed(plan: Plan, kind: 'lookup' | 'register', table: CatalogTable): Need {
  return table.type === 'glue' ? { kind, table } : workspaceNeed(plan, table.connection);
}

function tableName(table: CatalogTable): string {
  return table.type === 'glue' ? `${table.database}.${table.table}` : String(table.table);
}

function stateNeed(plan: Plan, ...parts: string[]): Need {
  return { kind: 'write', at: { ...plan.state, path: joinKey(plan.state.path, ...parts) } };
}

function triggerNeeds(pipeline: PipelinePlan): Need[] {
  return watchedBy(pipeline).map(({ at }) => ({ kind: 'read', at, prefix: true }));
}

/** A catalog's table lies where this project writes it, or else anywhere in the read's connection. */
function catalogLocation(plan: Plan, node: NodePlan, table: CatalogTable): PathReference {
  const writes = plan.pipelines.flatMap(({ nodes }) => nodes.flatMap(({ write }) => write ?? []));
  const own = writes.find(({ catalog }) => catalog && tableName(catalog) === tableName(table));
  if (own) return own;
  if (node.read?.connection !== undefined) return { connection: node.read.connection };
  throw new ConfigurationError(
    `Node "${node.name}" reads ${tableName(table)}, whose place is not known before a run. Give the read the "connection" that holds the table.`,
  );
}

function readNeeds(plan: Plan, pipeline: PipelinePlan, node: NodePlan): Need[] {
  const { read } = node;
  if (!read) return [];
  const query = pipeline.queries?.find(({ source }) => source === node.name);
  if (query) return queryNeeds(plan, pipeline, query);
  const secrets: Need = { kind: 'secrets', of: read };
  if (read.upload) return [secrets, ...triggerNeeds(pipeline)];
  if (read.catalog?.type === 'unity' && node.engine === 'databricks' && read.connection === undefined)
    return [catalogNeed(plan, 'lookup', read.catalog)];
  if (read.catalog)
    return [
      secrets,
      catalogNeed(plan, 'lookup', read.catalog),
      { kind: 'read', at: catalogLocation(plan, node, read.catalog) },
    ];
  const onStorage = (readConnector(read)?.connection ?? 'storage') === 'storage';
  return onStorage ? [secrets, { kind: 'read', at: read }] : [secrets];
}

function writeNeeds(plan: Plan, write: WriteSpec | undefined): Need[] {
  if (!write) return [];
  const needs: Need[] = [{ kind: 'secrets', of: write }];
  if (writeConnector(write).connection === 'storage' && !isManaged(write))
    needs.push({ kind: 'write', at: write });
  if (write.catalog) needs.push(catalogNeed(plan, 'register', write.catalog));
  return needs;
}

/** To learn a table's columns and what it has loaded. That takes its metadata folders, and none of its data. */
function inspectNeeds(write: WriteSpec | undefined): Need[] {
  if (!write || isManaged(write) || !isTable(write)) return [];
  const { connection, write: traits } = writeConnector(write);
  if (connection !== 'storage') return [{ kind: 'secrets', of: write }];
  const paths = traits?.metadataFolders?.map((folder) => `${write.path}/${folder}`) ?? [write.path];
  return paths.map((path) => ({ kind: 'read', at: { connection: write.connection, path } }));
}

function artifactNeeds({ model_registry: registry }: Plan, { model_artifacts = [] }: NodePlan): Need[] {
  return model_artifacts.flatMap((artifact): Need[] => [
    { kind: 'write', at: { ...registry, path: `${registry?.path}/${artifact.name}` } },
    ...(artifact.path === undefined ? [] : [{ kind: 'read', at: artifact } as const]),
  ]);
}

export function stageNeeds(plan: Plan, pipeline: PipelinePlan, nodes: readonly string[]): Need[] {
  const own = nodes.map((name) => nodeNamed(pipeline, name));
  const pinned = pinnedInputs(pipeline, own);
  // A read may look at the tables that it feeds: for their types, or for the cursor that one keeps.
  const guides = [...own, ...pinned]
    .flatMap(({ read }) => [
      ...new Set([read?.feeds ?? [], read?.guided_by ?? [], read?.cursor_in ?? []].flat()),
    ])
    .map((name) => nodeNamed(pipeline, name));
  // Quarantine and saved rows depend on what the tables after their node have loaded.
  const later = own
    .filter((node) => node.quarantine ?? node.saves_rows)
    .flatMap((node) => writersFrom(pipeline.nodes, node));
  // Which version of a file is the newer one, only its store can say.
  const comparesVersions = [...own, ...later].some(
    ({ write }) =>
      write &&
      isTable(write) &&
      (modeRule(write).orderMatters ?? pipeline.trigger.upload?.on_change === 'replace'),
  );
  return [
    stateNeed(plan, 'staging', pipeline.name),
    ...(comparesVersions ? triggerNeeds(pipeline) : []),
    ...later.filter((node) => !own.includes(node)).flatMap(({ write }) => inspectNeeds(write)),
    ...[...own, ...pinned].flatMap((node) => readNeeds(plan, pipeline, node)),
    ...guides.flatMap(({ write }) => inspectNeeds(write)),
    ...own.flatMap(({ write, quarantine }) => [...writeNeeds(plan, write), ...writeNeeds(plan, quarantine)]),
    ...own.flatMap((node) => artifactNeeds(plan, node)),
    ...(own.some(({ engine = 'embedded' }) => engine !== 'embedded')
      ? [workspaceNeed(plan, pipeline.workspace)]
      : []),
  ];
}

/** To delete the files that fire both pipelines. They lie under the longer of the two prefixes. */
function deleteNeed(pipeline: PipelinePlan, owner: PipelinePlan, stores: Stores): Need {
  const own = requireTrigger(pipeline);
  const inner = keyInOtherTrigger({ stores }, owner, pipeline, requireTrigger(owner).prefix);
  const path = inner?.startsWith(own.prefix) ? inner : own.prefix;
  return { kind: 'delete', at: { connection: own.connection, path }, prefix: true };
}

/** Whichever pipeline is the last to load a file applies `after_load`, and must first ask the tables of the others. */
function afterLoadNeeds(plan: Plan, pipeline: PipelinePlan): Need[] {
  if (!mayBeTidied(plan)) return [];
  const stores = new Stores(plan.connections, { root: '.', secrets: new CredentialCache({}) });
  const takers = plan.pipelines.filter((each) => shareUploads(pipeline, each, stores));
  const owners = afterLoadOwners(plan.pipelines, pipeline, stores);
  if (owners.length === 0) return [];
  const rules = owners.flatMap(({ trigger }) => trigger.upload?.after_load ?? []);
  return [
    ...owners.map((owner) => deleteNeed(pipeline, owner, stores)),
    ...rules.flatMap(({ move_to }): Need[] => (move_to ? [{ kind: 'write', at: move_to }] : [])),
    ...takers.flatMap((taker) => [stateNeed(plan, 'done', taker.name), ...dispatchNeeds(taker)]),
  ];
}

/** To start and finish runs. */
export function controlNeeds(plan: Plan, pipeline: PipelinePlan): Need[] {
  return [
    stateNeed(plan, 'staging', pipeline.name),
    stateNeed(plan, 'runs', pipeline.name),
    ...afterLoadNeeds(plan, pipeline),
  ];
}

/** To identify uploads and find which are loaded. */
export function dispatchNeeds(pipeline: PipelinePlan): Need[] {
  return [...triggerNeeds(pipeline), ...pipeline.nodes.flatMap(({ write }) => inspectNeeds(write))];
}

/** To run a whole pipeline in one function. */
export function pipelineNeeds(plan: Plan, pipeline: PipelinePlan): Need[] {
  const nodes = pipeline.nodes.map(({ name }) => name);
  return [...controlNeeds(plan, pipeline), ...stageNeeds(plan, pipeline, nodes)];
}
