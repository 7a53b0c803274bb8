import { type SyntaxNode, descendants, nodeAt } from '../sql/syntax-tree.js';

/** Functions and operators that give the same values on Spark, once the driver has translated them. */
const PORTABLE = new Set(
  `+ - * / // % || ~~ !~~ ~~* !~~* abs ceil ceiling floor round sign sqrt exp ln log10 pow power greatest least nullif
  count count_star count_if sum avg min max bool_and bool_or stddev stddev_samp stddev_pop variance var_samp var_pop
  row_number rank dense_rank percent_rank cume_dist ntile lag lead first_value last_value
  lower upper length trim ltrim rtrim replace concat substr substring left right lpad rpad repeat
  starts_with ends_with contains strpos instr position md5 regexp_matches
  year quarter month day hour minute date_part date_trunc date_diff datediff last_day make_date strftime
  to_days to_hours to_minutes to_seconds to_months to_years trunc struct_pack list_value`.split(/\s+/),
);

const UNPORTABLE: Record<string, string> = {
  PIVOT: 'PIVOT',
  TABLE_FUNCTION: 'a table function',
  RECURSIVE_CTE_NODE: 'WITH RECURSIVE',
  ARRAY_EXTRACT: 'indexing with [ ]',
  ARRAY_SLICE: 'slicing with [ ]',
  COLLATE: 'COLLATE',
  ASOF: 'an ASOF join',
  POSITIONAL: 'a POSITIONAL join',
  UNION_BY_NAME: 'UNION BY NAME',
  LIMIT_PERCENT_MODIFIER: 'LIMIT with a percentage',
};

/** The first thing in a query that has no equal on Spark. What depends on types is judged by the driver. */
export function unportablePart(tree: SyntaxNode): string | undefined {
  for (const node of descendants(tree)) {
    const construct = [node.type, node.ref_type, node.setop_type]
      .map((word) => UNPORTABLE[String(word)])
      .find(Boolean);
    if (construct) return construct;
    if (Object.keys(nodeAt(node, 'sample')).length > 0) return 'sampling';
    if (node.class === 'STAR' && node.columns === true) return 'COLUMNS()';
    if (typeof node.function_name === 'string' && !PORTABLE.has(node.function_name.toLowerCase()))
      return `${node.function_name}()`;
  }
  return undefined;
}
