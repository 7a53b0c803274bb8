// Follows a stream's rows through the SQL steps of its nodes.
import { guardQuery } from '../../sql/guard.js';
import { aggregateState } from '../../sql/stream/aggregate-states.js';
import { columnNames, groupingOf } from '../../sql/stream/grouping.js';
import { keepsOrder, modifierOf, streamShape } from '../../sql/stream/shape.js';
import { type SyntaxNode, descendants, nodeAt, nodesAt } from '../../sql/syntax-tree.js';
import { refuseSql } from '../../sql/tokens.js';
import { DEFAULT_TABLE_FORMAT } from '../../tables/registry.js';
import { type NodePlan, inputNames } from '../plan.js';
import type { OutputMode, StatefulStep, Watermark } from '../schema/streaming.js';
import type { Findings } from './findings.js';

/** What is known of the rows at one point of a query. */
export interface Flow {
  emits: OutputMode;
  aggregated: boolean;
  ordered: boolean;
  /** Binary columns of a message that no step has touched yet. */
  binary: readonly string[];
}

export interface StepScope {
  mode: OutputMode;
  watermark?: Watermark;
  stateful: StatefulStep[];
}

async function checkAggregate(
  tree: SyntaxNode,
  { mode, watermark }: StepScope,
  findings: Findings,
): Promise<void> {
  const { calls, time, window } = await groupingOf(tree, watermark?.column);
  for (const call of calls) aggregateState(call);
  if (mode === 'append' && !time) {
    refuseSql(
      `In output mode append, a group is written once, when the watermark closes it. ${
        watermark
          ? `Group by window(${watermark.column}, '10 minutes')`
          : 'Give the read a "watermark" and group by a window of its column'
      }, or use output mode update or complete.`,
    );
  }
  if (mode === 'update' && !time && (window ?? watermark))
    findings.warn(
      'no key is a window of the column of a "watermark", so no group is ever dropped from the state.',
    );
  if (mode === 'update' && tree.having)
    findings.warn(
      'in output mode update, a group that stops meeting HAVING keeps its last row in the target.',
    );
}

function refuseEscapes(tree: SyntaxNode, binary: readonly string[]): void {
  for (const node of descendants(tree)) {
    const name = columnNames(nodeAt(node, 'child')).at(-1) ?? '';
    if (node.class === 'CAST' && nodeAt(node, 'cast_type').id === 'VARCHAR' && binary.includes(name))
      refuseSql(
        `A cast of "${name}" to text would write quotes and accents as \\x escapes. Write decode(${name}).`,
      );
  }
}

async function afterSql(
  tree: SyntaxNode,
  streams: ReadonlyMap<string, Flow>,
  place: Pick<StatefulStep, 'node' | 'step'>,
  scope: StepScope,
  findings: Findings,
): Promise<Flow> {
  const flows = [...streams.values()];
  const [first] = flows;
  if (first && flows.every(({ emits }) => emits === 'complete')) return first;
  if (flows.some(({ emits }) => emits !== first?.emits))
    refuseSql('The SQL mixes an aggregate of a stream with rows of that stream.');
  refuseEscapes(
    tree,
    flows.flatMap(({ binary }) => binary),
  );
  const kind = await streamShape(tree, [...streams.keys()], scope.mode === 'complete');
  const aggregated = flows.some((flow) => flow.aggregated);
  const ordered = flows.every((flow) => flow.ordered) && keepsOrder(tree);
  if (kind === 'stateless') return { emits: first?.emits ?? 'append', aggregated, ordered, binary: [] };

  if (aggregated)
    refuseSql(
      `An aggregate of a stream cannot be aggregated or made distinct again, except in output mode complete. Write it to a table, and read that with ${DEFAULT_TABLE_FORMAT.streamFormat}.`,
    );
  scope.stateful.push({ ...place, kind, mode: scope.mode });
  if (kind === 'aggregate') {
    await checkAggregate(tree, scope, findings);
    return { emits: scope.mode, aggregated: true, ordered: false, binary: [] };
  }
  if (
    nodesAt(modifierOf(tree, 'DISTINCT_MODIFIER') ?? {}, 'distinct_on_targets').some(
      (key) => key.class === 'CONSTANT' || key.class === 'STAR',
    )
  )
    refuseSql('On a stream, DISTINCT ON takes names or expressions, not positions.');
  if (!scope.watermark)
    findings.warn('without a "watermark", DISTINCT keeps every key that it has ever seen.');
  return { emits: 'append', aggregated, ordered, binary: [] };
}

/** The flow after a node's steps. `flows` holds those of the nodes before it, and `main` that of its `input`. */
export async function checkStreamSteps(
  node: NodePlan,
  main: Flow | undefined,
  flows: ReadonlyMap<string, Flow>,
  scope: StepScope,
  findings: Findings,
): Promise<Flow | undefined> {
  let current = main;
  for (const [at, step] of node.steps.entries()) {
    const here = node.steps.length > 1 ? findings.at('steps', at) : findings;
    const names = inputNames(node, at);
    const flowOf = (name: string): Flow | undefined =>
      name === 'previous' && at > 0 ? current : node.depends_on.includes(name) ? flows.get(name) : main;
    const query = 'sql' in step ? await guardQuery(step.sql, names) : undefined;
    const streams = new Map<string, Flow>();
    for (const name of query?.tables ?? names) {
      const flow = flowOf(name);
      if (flow) streams.set(name, flow);
    }
    const [first] = streams.values();
    current = query
      ? await here.attempt(() => afterSql(query.tree, streams, { node: node.name, step: at }, scope, here))
      : first && { ...first, binary: [] };
    if (!current) return undefined;
  }
  return current;
}
