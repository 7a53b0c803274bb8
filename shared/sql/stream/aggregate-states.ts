// How each aggregate is kept between batches: as parts that can be merged, and a way to finish them.
import { literal } from '../../engine/quote.js';
import { type SyntaxNode, nodeAt, nodesAt } from '../syntax-tree.js';
import { refuseSql } from '../tokens.js';
import { functionName } from './grouping.js';

export interface AggregateState {
  /** Aggregate calls over the rows of one batch. */
  parts: string[];
  /** For each part, the aggregate over its old and new values. `parts` are their columns. */
  merge(parts: string[]): string[];
  finish(parts: string[]): string;
}

/** The result of these is merged by another aggregate. */
const MERGED_BY: Record<string, string> = {
  sum: 'sum',
  min: 'min',
  max: 'max',
  product: 'product',
  bool_and: 'bool_and',
  bool_or: 'bool_or',
  bit_and: 'bit_and',
  bit_or: 'bit_or',
  bit_xor: 'bit_xor',
  count_if: 'sum',
  countif: 'sum',
};

const PICKED_BY: Record<string, string> = {
  arg_min: 'min',
  argmin: 'min',
  min_by: 'min',
  arg_max: 'max',
  argmax: 'max',
  max_by: 'max',
};

/** These have no smaller form that gives the exact result, so their state is the group's values. */
const FROM_VALUES =
  /^(count|sum|avg|mean|min|max|median|mode|mad|entropy|histogram|approx_count_distinct|quantile(_cont|_disc)?|stddev(_pop|_samp)?|var_pop|var_samp|variance|sem|skewness|kurtosis(_pop)?|list|array_agg|string_agg|listagg|group_concat|any_value)$/;

/**
 * `args` are the SQL of the call's arguments over a batch's rows, and `filter` that of its FILTER.
 * Refuses a call whose result depends on how the stream falls into batches.
 */
export function aggregateState(
  call: SyntaxNode,
  args: readonly string[] = [],
  filter = 'true',
): AggregateState {
  const name = functionName(call) ?? '';
  const given = nodesAt(call, 'children');
  const [value = '', second = ''] = args;
  const over = (aggregate: string, list: string, also = 'true'): string =>
    `${aggregate}(${list}) FILTER (${filter} AND ${also})`;
  const single = (part: string, merger: string): AggregateState => ({
    parts: [part],
    merge: (parts) => parts.map((each) => `${merger}(${each})`),
    finish: ([only = '']) => only,
  });
  if (nodesAt(nodeAt(call, 'order_bys'), 'orders').length > 0 || /^(first|last|arbitrary)$/.test(name))
    refuseSql(
      `${name}() depends on the order of rows, which a stream does not keep between batches. Use arg_min(value, time) or arg_max(value, time), or sort a list with list_sort.`,
    );

  if (call.distinct !== true) {
    const [merger, picker] = [MERGED_BY[name], PICKED_BY[name]];
    if (name === 'count' || name === 'count_star')
      return {
        ...single(over('count', value || '*'), 'sum'),
        merge: ([count]) => [`CAST(sum(${count}) AS BIGINT)`],
        finish: ([count]) => `coalesce(${count}, 0)`,
      };
    if (given.length === 1 && (merger || name === 'any_value'))
      return single(over(name, value), merger ?? name);
    if (name === 'avg' || name === 'mean')
      return {
        ...single('', 'sum'),
        parts: [over('sum', value), over('count', value)],
        finish: ([sum, count]) => `${sum} / nullif(${count}, 0)`,
      };
    if (picker && given.length === 2)
      return {
        parts: [over(name, `${value}, ${second}`), over(picker, second, `${value} IS NOT NULL`)],
        merge: ([picked, by]) => [`${name}(${picked}, ${by})`, `${picker}(${by})`],
        finish: ([picked = '']) => picked,
      };
  }
  if (!FROM_VALUES.test(name) || given.slice(1).some((each) => each.class !== 'CONSTANT'))
    refuseSql(
      `${name}() cannot be kept up to date on a stream in this form. Use count, sum, avg, min, max, arg_min, arg_max, median, stddev or list, or compute it from the table in a batch pipeline.`,
    );
  const isList = name === 'list' || name === 'array_agg';
  const distinct = call.distinct === true;
  return {
    parts: [over('list', value, isList && !distinct ? 'true' : `${value} IS NOT NULL`)],
    merge: ([values]) => [
      `${distinct ? 'list_distinct' : ''}(flatten(list(${values}) FILTER (${values} IS NOT NULL)))`,
    ],
    finish([values = '']) {
      const result = isList
        ? values
        : `list_aggregate(${[values, literal(name), ...args.slice(1)].join(', ')})`;
      return name.includes('count') ? `coalesce(${result}, 0)` : result;
    },
  };
}
