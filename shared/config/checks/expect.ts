import { writeConnector } from '../../connectors/registry.js';
import type { WriteSpec } from '../../connectors/write.js';
import { checkFilter } from '../../sql/parse-filter.js';
import type { PathReference } from '../../storage/stores.js';
import { DEFAULT_TABLE_FORMAT } from '../../tables/registry.js';
import { downstream } from '../downstream.js';
import type { NodePlan } from '../plan.js';
import type { ExpectGroup } from '../schema/expect.js';
import type { NodeConfig } from '../schema/project.js';
import type { Findings } from './findings.js';
import { type Scope, requireParams } from './scope.js';

const QUARANTINE = { format: DEFAULT_TABLE_FORMAT.name, mode: 'append' } as const;

function quarantines({ expect = [] }: Pick<NodePlan, 'expect'>): boolean {
  return expect.some((group) => group.on_fail === 'quarantine');
}

export async function checkExpect(
  node: NodeConfig,
  scope: Scope,
  findings: Findings,
  checkAddress: (address: PathReference, findings: Findings) => Promise<void>,
): Promise<Pick<NodePlan, 'expect' | 'quarantine'>> {
  if (!node.expect) return {};
  const expect: ExpectGroup[] = [node.expect].flat();
  let target: WriteSpec | undefined;
  for (const [at, { on_fail, quarantine, ...checks }] of expect.entries()) {
    const here = Array.isArray(node.expect) ? findings.at(at) : findings;
    if (Object.keys(checks).length === 0 && !(on_fail === 'quarantine' && node.read))
      here.error('give at least one of not_empty, columns, not_null, unique, accepted_values and sql.');
    for (const condition of checks.sql ?? [])
      requireParams(
        (await here.at('sql').attempt(() => checkFilter(condition))) ?? [],
        scope,
        here.at('sql'),
      );
    if (!quarantine) continue;
    const { connection, path, table } = quarantine;
    const address = here.at('quarantine');
    if (on_fail !== 'quarantine') address.error('"quarantine" needs "on_fail: quarantine".');
    if (target) address.error('a node has one quarantine table, so name it once.');
    if (path !== undefined && table !== undefined) address.error('give "path" or "table", not both.');
    target = { ...QUARANTINE, connection, path: path ?? table?.replaceAll('.', '/') };
    await checkAddress(target, address);
  }
  return { expect, quarantine: target };
}

/** The node, if it writes, and every node after it that does. */
export function writersFrom(nodes: NodePlan[], node: NodePlan): NodePlan[] {
  return downstream(nodes, node).filter((each) => each.write);
}

/**
 * Gives the node its default quarantine table, beside the target of its rows. Some write must follow the
 * node: quarantine commits first, so an upload that all targets hold has had its bad rows recorded too.
 */
export function placeQuarantine(nodes: NodePlan[], node: NodePlan, findings: Findings): void {
  if (!quarantines(node)) return;
  const writes = writersFrom(nodes, node).flatMap(({ write }) => write ?? []);
  if (writes.length === 0 && nodes.some((each) => each.write))
    return findings.error(`no write depends on "${node.name}", so its checks would keep no row out.`);
  const beside = writes.find((write) => writeConnector(write).connection === 'storage');
  const folder = beside?.path?.replace(/\/+$/, '') ?? '';
  if (!node.quarantine && /[^/.]$/.test(folder) && !/^\w+:\/\/[^/]*$/.test(folder))
    node.quarantine = { ...QUARANTINE, connection: beside?.connection, path: `${folder}_quarantine` };
  const { quarantine } = node;
  if (!quarantine) findings.error('name the table for bad rows: "quarantine: { connection, path }".');
  else if (
    nodes.some(({ write }) => write?.connection === quarantine.connection && write?.path === quarantine.path)
  )
    findings.error('the quarantine table is also the target of a write. Give it a path of its own.');
}

/** Whether the checks judge several uploads together as they would each alone, and can tell their rows apart. */
export function checksRowByRow(node: NodePlan): boolean {
  if (node.expect?.some((group) => group.not_empty === true || group.unique)) return false;
  return !quarantines(node) || (node.read !== undefined && node.steps.length === 0);
}
