import { cursorProblem } from '../../connectors/incremental.js';
import { jdbcOptionsOf, knownUrl } from '../../connectors/jdbc-reads.js';
import type { ReadSpec } from '../../connectors/read.js';
import { DEFAULT_CONCURRENCY } from '../../databases/options.js';
import { type NodePlan, dependentsOf } from '../plan.js';
import type { Findings } from './findings.js';
import { type ProjectScope, type Scope, requireParams } from './scope.js';

/** Checks a read of a database, its SQL included, and returns what the plan must know of it. */
export async function checkDatabaseRead(
  read: ReadSpec,
  scope: Scope,
  findings: Findings,
): Promise<Pick<NonNullable<NodePlan['read']>, 'fan_out'>> {
  const options = jdbcOptionsOf(read, scope.connections);
  // A connection that is missing, faulty or of another type has had its error.
  if (!options || (read.connection !== undefined && scope.connections[read.connection]?.type !== 'jdbc'))
    return {};
  const { reviewOptions } = await import('../../databases/check.js');
  const { problems, params } = reviewOptions(
    options,
    knownUrl(options, {}) ?? (options.dialect && `jdbc:${options.dialect}:`),
  );
  findings.at('options').add(problems);
  requireParams(params, scope, findings.at('options'));
  return options.fan_out ? { fan_out: { concurrency: options.max_concurrency ?? DEFAULT_CONCURRENCY } } : {};
}

/**
 * A node and every node that gets its rows. A node with its own read and no transform only waits for its dependencies.
 */
function downstream(nodes: NodePlan[], node: NodePlan): NodePlan[] {
  const fed = dependentsOf({ nodes }, node).filter((each) => !each.read || each.steps.length > 0);
  return [...new Set([node, ...fed.flatMap((each) => downstream(nodes, each))])];
}

/** Finds the one write that an incremental read's cursor is committed with. */
export function placeCursor(
  nodes: NodePlan[],
  node: NodePlan,
  { connections }: ProjectScope,
  findings: Findings,
): void {
  const options = node.read && jdbcOptionsOf(node.read, connections);
  if (!node.read || options?.cursor_column === undefined) return;
  const reached = downstream(nodes, node);
  const [writer, ...others] = reached.filter(({ write }) => write);
  if (!writer?.write || others.length > 0) {
    return findings.error(
      'the rows of a read with "cursor_column" must reach exactly one write, whose table keeps the cursor. Fill other targets from that table.',
    );
  }
  const remote = reached.find(
    (each) => 'engine' in each && each.engine !== undefined && each.engine !== 'embedded',
  );
  const problem = remote
    ? `node "${remote.name}" gets the rows of a read with "cursor_column", so it needs the embedded engine.`
    : cursorProblem(options, writer.write);
  if (problem) findings.error(problem);
  node.read.cursor_in = writer.name;
}
