// After a failure between two writes, a retry must give the second the rows that the first got.
import { type Token, tokenize } from '../../sql/tokens.js';
import { takenBy, takersOf } from '../plan.js';
import type { PipelineConfig } from '../schema/project.js';
import { writersFrom } from './expect.js';
import type { CheckedNode } from './node.js';
import { downstreamOfStream } from './stream.js';

/** Words that make a query give other rows the next time. */
const VOLATILE =
  /^(now|today|random|uuid\w*|gen_random_uuid|(get_)?current_\w+|localtime\w*|transaction_timestamp)$/i;

/** Marks the nodes whose rows reach several writes, unless those rows follow from the upload alone. */
export async function markSavedRows(
  checked: readonly CheckedNode[],
  { params }: Pick<PipelineConfig, 'params'>,
): Promise<void> {
  const nodes = checked.map(({ plan }) => plan);
  if (nodes.filter(({ write }) => write).length < 2) return;
  const isVolatile = ({ kind, text }: Token): boolean =>
    kind === 'param'
      ? /today|yesterday|tomorrow|now/i.test(String(params[text.slice(1)]?.default))
      : VOLATILE.test(text);
  const repeatable = new Set<string>();
  for (const { plan: node, isRowWise } of checked) {
    if ((node.engine ?? 'embedded') !== 'embedded' || downstreamOfStream(nodes, node)) continue;
    const texts = [
      node.read?.partition_filter ?? '',
      ...node.steps.map((step) => ('sql' in step ? step.sql : '')),
    ];
    const follows =
      (node.read?.upload ?? true) &&
      takenBy(node).every((name) => repeatable.has(name)) &&
      !texts.some((sql) => tokenize(sql).some(isVolatile)) &&
      (await isRowWise());
    const takers = takersOf({ nodes }, node).filter((taker) => writersFrom(nodes, taker).length > 0);
    const writers = new Set(
      [node.write ? node : [], ...takers.map((taker) => writersFrom(nodes, taker))].flat(),
    );
    if (!follows && takers.length + Number(Boolean(node.write)) > 1 && writers.size > 1)
      node.saves_rows = true;
    if (follows || node.saves_rows) repeatable.add(node.name);
  }
}
