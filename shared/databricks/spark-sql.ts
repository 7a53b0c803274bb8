// The one place where names and values become Spark SQL.
import { ConfigurationError } from '../errors.js';
import { formatType } from '../schema/ddl.js';
import { type Filter, OPERATORS } from '../sql/filter.js';
import { type Literal, literalType } from '../sql/params.js';
import { refuseSql } from '../sql/tokens.js';

export function sparkName(...parts: string[]): string {
  return parts.map((part) => `\`${part.replaceAll('`', '``')}\``).join('.');
}

/** `$` is escaped too, since Spark fills `${name}` even inside quotes. */
export function sparkString(text: string): string {
  return `'${text.replace(/[\\']/g, '\\$&').replaceAll('$', '\\u0024')}'`;
}

export function sparkValue(value: Literal): string {
  return value.type === 'string'
    ? sparkString(value.value)
    : `CAST(${sparkString(value.value)} AS ${formatType(literalType(value))})`;
}

const STRING_TESTS = {
  StringStartsWith: 'startswith',
  StringEndsWith: 'endswith',
  StringContains: 'contains',
};

export function sparkCondition(filter: Filter): string {
  if (filter.type === 'Sql') {
    throw new ConfigurationError(
      'On Databricks, "replace_where" takes comparisons, IN, IS NULL and LIKE of columns with values.',
    );
  }
  if (filter.type === 'Not') return `(NOT ${sparkCondition(filter.child)})`;
  if ('left' in filter)
    return `(${sparkCondition(filter.left)} ${filter.type.toUpperCase()} ${sparkCondition(filter.right)})`;
  const column = sparkName(...filter.column);
  switch (filter.type) {
    case 'IsNull':
    case 'IsNotNull':
      return `(${column} IS ${filter.type === 'IsNull' ? '' : 'NOT '}NULL)`;
    case 'In':
      return `(${column} IN (${filter.values.map(sparkValue).join(', ')}))`;
    case 'StringStartsWith':
    case 'StringEndsWith':
    case 'StringContains':
      return `${STRING_TESTS[filter.type]}(${column}, ${sparkString(filter.value)})`;
    default:
      return `(${column} ${OPERATORS[filter.type]} ${sparkValue(filter.value)})`;
  }
}

const TOKEN =
  /--(?:\\\n|[^\r\n])*|\/\*[^]*?\*\/|\b[rR](?:'[^']*'|"[^"]*")|'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"|`(?:[^`]|``)*`|\$[A-Za-z_]\w*|\w+|[^]/g;

/** Spark SQL that passed the guard. */
export interface SparkQuery {
  /** In parentheses, where Spark's own parser takes a query and no other statement. */
  sql: string;
  params: string[];
  /** Every word and quoted name in it, in lower case. */
  names: Set<string>;
}

/**
 * Accepts one Spark query. What it may read is judged where it runs: by the driver on its syntax tree,
 * or by a warehouse's grants. `param` gives the SQL that stands for `$name`.
 */
export function guardSparkQuery(text: string, param = (name: string): string => `:${name}`): SparkQuery {
  const all = text.match(TOKEN) ?? [];
  if (all.some((token) => token.startsWith('/*') && token.includes('/*', 2)))
    refuseSql('Comments inside comments are not allowed in Spark SQL steps.');
  const tokens = all.map((token) => (/^(--|\/\*(?!\+))/.test(token) ? ' ' : token));
  while (/^[\s;]$/.test(tokens.at(-1) ?? '')) tokens.pop();
  const words = tokens.filter((token) => token.trim() !== '');
  let depth = 0;
  for (const [at, token] of words.entries()) {
    depth += token === '(' ? 1 : token === ')' ? -1 : 0;
    const changes =
      /^(insert (into|overwrite)|merge (into|with)|delete from)$/i.test(`${token} ${words[at + 1]}`) ||
      (/^update$/i.test(token) &&
        words[at - 1] === ')' &&
        words.slice(at).some((each) => /^set$/i.test(each)));
    if (depth < 0 || changes || /^[;'"`]$/.test(token))
      refuseSql('Only one SELECT or WITH query is allowed.');
    if (/^0x/i.test(token)) refuseSql(`Hexadecimal literals such as ${token} are not allowed.`);
  }
  if (depth !== 0 || !/^(select|with|values|from)$/i.test(words.find((token) => token !== '(') ?? ''))
    refuseSql('Only one SELECT or WITH query is allowed.');
  const isParam = (token: string): boolean => /^\$\w/.test(token);
  return {
    sql: `(${tokens.map((token) => (isParam(token) ? param(token.slice(1)) : token)).join('')})`,
    params: [...new Set(words.filter(isParam).map((token) => token.slice(1)))],
    names: new Set(words.map((token) => token.replace(/^`(.*)`$/s, '$1').toLowerCase())),
  };
}
