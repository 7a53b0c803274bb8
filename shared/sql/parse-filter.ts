import { suggestion } from '../message-text.js';
import { type ColumnPath, type Comparison, type Filter, combine } from './filter.js';
import { checkReach } from './guard.js';
import { type Literal, type Params, paramSql } from './params.js';
import { type SyntaxNode, descendants, nodeAt, nodesAt, parseSelect, textsAt } from './syntax-tree.js';
import { type Token, joinTokens, paramNames, refuseSql, tokenize } from './tokens.js';

/** Each comparison, and what it becomes when the value stands on the left. */
const COMPARISONS: Record<string, [Comparison, Comparison]> = {
  COMPARE_EQUAL: ['EqualTo', 'EqualTo'],
  COMPARE_NOTEQUAL: ['EqualTo', 'EqualTo'],
  COMPARE_NOT_DISTINCT_FROM: ['EqualNullSafe', 'EqualNullSafe'],
  COMPARE_DISTINCT_FROM: ['EqualNullSafe', 'EqualNullSafe'],
  COMPARE_GREATERTHAN: ['GreaterThan', 'LessThan'],
  COMPARE_GREATERTHANOREQUALTO: ['GreaterThanOrEqual', 'LessThanOrEqual'],
  COMPARE_LESSTHAN: ['LessThan', 'GreaterThan'],
  COMPARE_LESSTHANOREQUALTO: ['LessThanOrEqual', 'GreaterThanOrEqual'],
};
const NEGATED = ['COMPARE_NOTEQUAL', 'COMPARE_DISTINCT_FROM', 'COMPARE_NOT_IN'];
const STRING_TESTS: Record<string, 'StringStartsWith' | 'StringEndsWith' | 'StringContains'> = {
  starts_with: 'StringStartsWith',
  ends_with: 'StringEndsWith',
  contains: 'StringContains',
};

function columnOf(node: SyntaxNode | undefined): ColumnPath | undefined {
  return node?.class === 'COLUMN_REF' ? textsAt(node, 'column_names') : undefined;
}

function constantOf(constant: SyntaxNode): Literal | undefined {
  const { id } = nodeAt(constant, 'type');
  if (constant.is_null === true) return undefined;
  if (id === 'VARCHAR') return { type: 'string', value: String(constant.value ?? '') };
  if (id === 'DOUBLE') return { type: 'number', value: Number(constant.value).toExponential() };
  if (!['INTEGER', 'BIGINT', 'HUGEINT', 'DECIMAL'].includes(String(id))) return undefined;
  const { upper, lower } = nodeAt(constant, 'value');
  const unscaled =
    upper === undefined
      ? BigInt(String(constant.value))
      : (BigInt(String(upper)) << 64n) + BigInt(String(lower));
  const scale = Number(nodeAt(constant, 'type', 'type_info').scale ?? 0);
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  if (digits.length > 38) return undefined;
  const point = digits.length - scale;
  return {
    type: 'number',
    value: `${unscaled < 0n ? '-' : ''}${digits.slice(0, point)}${scale ? '.' : ''}${digits.slice(point)}`,
  };
}

function literalOf(node: SyntaxNode | undefined, params: Params): Literal | undefined {
  if (node?.class === 'CONSTANT') return constantOf(nodeAt(node, 'value'));
  if (node?.class === 'PARAMETER') return params[String(node.identifier)];
  if (node?.class !== 'CAST' || node.try_cast === true) return undefined;
  const inner = literalOf(nodeAt(node, 'child'), params);
  if (inner?.type !== 'string') return undefined;
  const { value } = inner;
  const target = nodeAt(node, 'cast_type');
  const name = String(nodeAt(target, 'type_info').name ?? target.id).toUpperCase();
  if (name === 'BOOLEAN' && /^[tf]$/.test(value)) return { type: 'boolean', value: String(value === 't') };
  if (name === 'DATE' && /^\d{4}-\d\d-\d\d$/.test(value)) return { type: 'date', value };
  // TIMESTAMP '… +02' would drop its offset in the engine, so only zoneless text is the same instant.
  const zoneless = name === 'TIMESTAMP' && /^[\d-]{10}([T ][\d:.]+)?$/.test(value);
  return zoneless || /^TIMESTAMP(TZ| WITH TIME ZONE)$/.test(name) ? { type: 'timestamp', value } : undefined;
}

function likeFilter(column: ColumnPath, pattern: string): Filter | undefined {
  const [, before, value, after] = /^(%?)([^%_]*)(%?)$/.exec(pattern) ?? [];
  if (value === undefined) return undefined;
  if (before) return { type: after ? 'StringContains' : 'StringEndsWith', column, value };
  return after
    ? { type: 'StringStartsWith', column, value }
    : { type: 'EqualTo', column, value: { type: 'string', value } };
}

function not(child: Filter | undefined): Filter | undefined {
  return child && { type: 'Not', child };
}

function all<T>(items: (T | undefined)[]): T[] | undefined {
  const present = items.filter((item) => item !== undefined);
  return present.length === items.length ? present : undefined;
}

/** The tree of a condition, or undefined when some part of it has no filter class. */
function treeOf(node: SyntaxNode, params: Params): Filter | undefined {
  const type = String(node.type);
  const children = nodesAt(node, 'children');
  const column = columnOf(children[0]);
  const negatedIf = (filter: Filter | undefined): Filter | undefined =>
    NEGATED.includes(type) ? not(filter) : filter;
  const compare = (kind: Comparison, left: SyntaxNode, right: SyntaxNode): Filter | undefined => {
    const [column, value] = [columnOf(left), literalOf(right, params)];
    if (column && kind === 'EqualNullSafe' && nodeAt(right, 'value').is_null === true)
      return { type: 'IsNull', column };
    return column && value && { type: kind, column, value };
  };

  const comparison = node.class === 'COMPARISON' ? COMPARISONS[type] : undefined;
  if (comparison) {
    const [left, right] = [nodeAt(node, 'left'), nodeAt(node, 'right')];
    return negatedIf(compare(comparison[0], left, right) ?? compare(comparison[1], right, left));
  }
  switch (type) {
    case 'CONJUNCTION_AND':
    case 'CONJUNCTION_OR': {
      const parts = all(children.map((child) => treeOf(child, params)));
      return parts && combine(type === 'CONJUNCTION_AND' ? 'And' : 'Or', parts);
    }
    case 'OPERATOR_NOT':
      return children[0] && not(treeOf(children[0], params));
    case 'OPERATOR_IS_NULL':
    case 'OPERATOR_IS_NOT_NULL':
      return column && { type: type === 'OPERATOR_IS_NULL' ? 'IsNull' : 'IsNotNull', column };
    case 'COMPARE_IN':
    case 'COMPARE_NOT_IN': {
      const values = all(children.slice(1).map((child) => literalOf(child, params)));
      return negatedIf(column && values && { type: 'In', column, values });
    }
    case 'COMPARE_BETWEEN': {
      const left = compare('GreaterThanOrEqual', nodeAt(node, 'input'), nodeAt(node, 'lower'));
      const right = compare('LessThanOrEqual', nodeAt(node, 'input'), nodeAt(node, 'upper'));
      return left && right && { type: 'And', left, right };
    }
    case 'FUNCTION': {
      const name = String(node.function_name);
      const text = literalOf(children[1], params);
      if (!column || text?.type !== 'string' || children.length !== 2) return undefined;
      if (name === '~~') return likeFilter(column, text.value);
      if (name === '!~~') return not(likeFilter(column, text.value));
      const test = STRING_TESTS[name];
      return test && { type: test, column, value: text.value };
    }
    default:
      return undefined;
  }
}

/** Parses and guards a condition: one expression, with no subquery, that reaches nothing but its row. */
async function parseCondition(tokens: readonly Token[]): Promise<SyntaxNode> {
  let depth = 0;
  for (const { text } of tokens) {
    depth += text === '(' ? 1 : text === ')' ? -1 : 0;
    if (depth < 0 || text === ';') refuseSql("A filter is one condition, such as day >= 5 AND kind = 'a'.");
  }
  const select = await parseSelect(`SELECT 1 WHERE (${joinTokens(tokens)})`);
  const condition = nodeAt(select, 'where_clause');
  if ([...descendants(condition)].some((node) => node.class === 'SUBQUERY')) {
    refuseSql('A filter cannot have a subquery. Use a transform.');
  }
  checkReach(select, []);
  return condition;
}

/** The parameters that a filter uses. Throws if it is no valid filter. */
export async function checkFilter(text: string): Promise<string[]> {
  const tokens = tokenize(text);
  await parseCondition(tokens);
  return paramNames(tokens);
}

/**
 * Parses a SQL condition into the filter tree. Where some part has no filter class, the result is
 * the parts that can be pushed down, AND the whole condition as SQL.
 */
export async function parseFilter(text: string, params: Params = {}): Promise<Filter> {
  const tokens = tokenize(text);
  const unknown = paramNames(tokens).find((name) => !(name in params));
  if (unknown !== undefined)
    refuseSql(`There is no parameter "${unknown}".${suggestion(unknown, Object.keys(params))}`);
  const condition = await parseCondition(tokens);
  const whole = treeOf(condition, params);
  if (whole) return whole;

  const columns = [...descendants(condition)].flatMap((node) =>
    node.class === 'COLUMN_REF' ? [textsAt(node, 'column_names')] : [],
  );
  const right: Filter = { type: 'Sql', sql: joinTokens(tokens, paramSql), columns };
  const parts = condition.type === 'CONJUNCTION_AND' ? nodesAt(condition, 'children') : [];
  const left = combine(
    'And',
    parts.flatMap((part) => treeOf(part, params) ?? []),
  );
  return left ? { type: 'And', left, right } : right;
}
