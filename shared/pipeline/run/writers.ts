// A node's name, recipe and peers, by which a ledger knows it through a rename.
import { posix } from 'node:path';
import { upstream } from '../../config/downstream.js';
import { nodeNamed, type NodePlan, type PipelinePlan, type Step, takenBy } from '../../config/plan.js';
import { hasLedger, type WriteSpec } from '../../connectors/write.js';
import { digest } from '../../digest.js';
import { isSecretKey } from '../../masking.js';
import { type Token, tokenize } from '../../sql/tokens.js';
import { folderPrefix } from '../../storage/object-store.js';
import type { Origin, Peer, Writer } from '../../writes/load.js';
import type { Runtime } from './runtime.js';

/** SQL with each input's name replaced by its position, so that renaming a node does not change it. */
function neutralSql(node: NodePlan, { sql, dialect }: Extract<Step, { sql: string }>): string[] {
  const positions = new Map(node.depends_on.map((name, at) => [name.toLowerCase(), `$${at}`]));
  if (node.read) positions.set(node.name.toLowerCase(), '$read');
  if (node.read ?? node.depends_on.length === 1) positions.set('input', node.read ? '$read' : '$0');
  const tokens: Token[] = dialect
    ? sql.split(/(\w+|\s+)/).map((text) => ({ kind: text.trim() ? 'word' : 'blank', text }))
    : tokenize(sql);
  return tokens.flatMap(({ kind, text }) => {
    if (kind === 'blank') return [];
    if (kind !== 'word' && kind !== 'name') return text;
    return positions.get(text.replace(/^"|"$/g, '').toLowerCase()) ?? (dialect ? text : text.toLowerCase());
  });
}

/** Stored recipes are compared with this, so a change to it makes renames ambiguous. */
function ingredients({ plan, functions }: Runtime, pipeline: PipelinePlan, node: NodePlan): unknown {
  const { read, expect, steps } = node;
  const { connection, path, format, schema, columns, partition_filter, options, catalog } = read ?? {};
  const place = read?.upload ? 'upload' : [plan.connections[connection ?? ''], path, catalog];
  const withoutSecrets = (key: string, value: unknown): unknown => (isSecretKey(key) ? undefined : value);
  return [
    read && JSON.stringify([place, format, schema, columns, partition_filter, options], withoutSecrets),
    // A function that a TypeScript config gives directly is known by its node's name, so its text stands for it.
    steps.map((step) =>
      'sql' in step
        ? neutralSql(node, step)
        : step.function.startsWith('#')
          ? String(functions[step.function])
          : step.function,
    ),
    expect,
    pipeline.params,
  ];
}

const recipes = new WeakMap<NodePlan, string>();

function recipeOf(runtime: Runtime, pipeline: PipelinePlan, node: NodePlan): string {
  const known = recipes.get(node);
  if (known !== undefined) return known;
  const inputs = takenBy(node).map((name) => recipeOf(runtime, pipeline, nodeNamed(pipeline, name)));
  const recipe = digest(ingredients(runtime, pipeline, node), inputs, node.write?.replace_where).slice(0, 16);
  recipes.set(node, recipe);
  return recipe;
}

function defaultName({ plan }: Runtime, pipeline: PipelinePlan, node: NodePlan): string {
  return `${plan.project}/${pipeline.name}/${node.name}`;
}

/** The name by which a target knows a node. Its quarantine table knows it by the same. */
function writerName(runtime: Runtime, pipeline: PipelinePlan, node: NodePlan): string {
  return node.write?.id ?? defaultName(runtime, pipeline, node);
}

/** A file's store and key as the ledger of `table` has them. `name` is its key in the trigger's connection. */
export function ledgerPlace(
  { stores }: Runtime,
  connection: string,
  table: WriteSpec,
  name: string,
): { store: string; key: string } {
  const { container: store, prefix } = stores.address({ connection });
  const full = folderPrefix(prefix) + name;
  if (store !== 'file://') return { store, key: full };
  // A local project can be moved or cloned, so its files are known by the way to them from the table, or from the config.
  const target = stores.address(table);
  const from = target.container === store ? target : stores.address({ path: '.' });
  return { store, key: posix.relative(`/${from.prefix}`, `/${full}`) };
}

function takenFiles(
  runtime: Runtime,
  { trigger: { upload } }: PipelinePlan,
  table: WriteSpec,
): Peer['takes'] {
  if (!upload) return () => false;
  // The mark keeps a slash at the end of the prefix.
  const start = ledgerPlace(runtime, upload.connection, table, `${upload.prefix}?`);
  return ({ store, key }) =>
    store === start.store && key.startsWith(start.key.slice(0, -1)) && key.endsWith(upload.suffix);
}

/** `target` is the node's write or its quarantine table, with parameters filled in. */
export function describeWriter(
  runtime: Runtime,
  pipeline: PipelinePlan,
  node: NodePlan,
  target: WriteSpec,
): Writer {
  const addressOf = (spec: WriteSpec): string => JSON.stringify(runtime.stores.address(spec));
  const table = hasLedger(target) && addressOf(target);
  // Another pipeline's parameters are not known, so a path that has one may lead here.
  const isSameTable = (spec: WriteSpec | undefined): boolean =>
    spec !== undefined &&
    table !== false &&
    hasLedger(spec) &&
    (spec.path?.includes('{{') || addressOf(spec) === table);
  const peers = runtime.plan.pipelines.flatMap((each) =>
    each.nodes
      .filter(
        (other) =>
          !(each.name === pipeline.name && other.name === node.name) &&
          (isSameTable(other.write) || isSameTable(other.quarantine)),
      )
      .map(
        (other) =>
          [
            writerName(runtime, each, other),
            { recipe: recipeOf(runtime, each, other), takes: takenFiles(runtime, each, target) },
          ] as const,
      ),
  );
  return {
    name: writerName(runtime, pipeline, node),
    defaultName: defaultName(runtime, pipeline, node),
    hasId: node.write?.id !== undefined,
    recipe: recipeOf(runtime, pipeline, node),
    takes: table === false ? () => false : takenFiles(runtime, pipeline, target),
    peers: new Map(peers),
  };
}

export function describeOrigin(
  { plan }: Runtime,
  pipeline: PipelinePlan,
  node: NodePlan,
  run: string,
): Origin {
  const sql = digest(upstream(pipeline, node).flatMap(({ steps }) => steps)).slice(0, 16);
  return { project: plan.project, pipeline: pipeline.name, node: node.name, run, sql };
}
