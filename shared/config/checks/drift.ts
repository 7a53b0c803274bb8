// Links each read to the tables that remember it, and hands a pipeline's `drift` to its reads and writes.
import { isTable } from '../../connectors/write.js';
import { RESCUED_DATA } from '../../engine/hidden-columns.js';
import { FILE_FORMATS } from '../../formats/registry.js';
import { rescues, type Drift } from '../../writes/write-plan.js';
import { columnFlow, takersFrom } from '../column-flow.js';
import type { NodePlan } from '../plan.js';
import type { Findings } from './findings.js';

/** Whether what a read gives may depend on its earlier loads, as with files and with a database's open decimals. */
function learns({ format, plugin, catalog }: NonNullable<NodePlan['read']>): boolean {
  const names = [undefined, 'file_stream', 'jdbc', ...FILE_FORMATS.map(({ name }) => name)];
  return !catalog && (plugin !== undefined || names.includes(format));
}

/** Whether some write gets what this read rescues. */
async function keepsRescued(nodes: NodePlan[], reader: NodePlan): Promise<boolean> {
  const { traces, uses } = await columnFlow(nodes, reader);
  const isUsed = uses.opaque || uses.of(RESCUED_DATA) !== undefined;
  return [...traces].some(([{ write }, trace]) => write && (isUsed || trace(RESCUED_DATA).length > 0));
}

async function placeRescue(nodes: NodePlan[], findings: Findings): Promise<void> {
  // Beside an upload or a stream, any other read is a lookup, which must not bring a second such column.
  const arriving = nodes.filter(({ read }) => read?.upload || read?.stream);
  let isKept = false;
  for (const node of arriving.length > 0 ? arriving : nodes) {
    if (!node.read || !(await keepsRescued(nodes, node))) continue;
    Object.assign(node.read, { rescues: true, pins: false });
    isKept = true;
  }
  if (!isKept)
    findings.error(
      `no write gets the column ${RESCUED_DATA}, so rescued values would be lost. Select it in the transform.`,
    );
}

export async function placeDrift(
  nodes: NodePlan[],
  drift: Drift | undefined,
  findings: Findings,
): Promise<void> {
  const tables = nodes.flatMap(({ write }) => (write && isTable(write) ? write : []));
  const changes = Object.values(drift ?? {}).some((policy) => policy !== 'fail');
  if (changes && tables.length === 0)
    findings.error('"drift" needs a write to a table, which knows the earlier columns.');
  else if (rescues(drift)) await placeRescue(nodes, findings);
  for (const write of drift ? tables : []) {
    write.drift = drift;
    const isSet = Object.keys(write.options ?? {}).some((key) => /^(merge|overwrite)schema$/i.test(key));
    if (!isSet && (drift?.new_columns === 'add' || drift?.new_columns === 'fail'))
      write.options = { ...write.options, mergeSchema: drift.new_columns === 'add' };
  }
  for (const node of nodes) {
    if (!node.read || !(node.read.rescues ?? learns(node.read))) continue;
    const feeds = takersFrom(nodes, node).filter(({ write }) => write && isTable(write));
    if (feeds.length > 0) node.read.feeds = feeds.map(({ name }) => name);
  }
}
