// Constraints, generated columns and defaults are Spark SQL. We run the part of it that means the same here.
import { identifier, literal } from '../../../engine/quote.js';
import { UnsupportedFormatError } from '../../../errors.js';
import { allFields } from '../../../schema/fields.js';
import { type Column, findColumn } from '../../../schema/types.js';
import { checkFilter } from '../../../sql/parse-filter.js';

const TOKEN =
  /'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"|`(?:[^`]|``)*`|\d+\.?\d*(?:e[+-]?\d+)?\w*|[\p{L}_][\p{L}\w]*|<=>|[<>!=]=|<>|\|\||--|\/\*|\S/giu;
const words = (list: string): [string, string][] => list.split(' ').map((word) => [word, word]);

const OPERATORS = new Map([
  ...words('( ) , . + - * / % < > = <= >= <> != ||'),
  ...words('and or not is null true false in between like ilike case when then else end distinct from as'),
  ['==', '='],
  ['<=>', 'IS NOT DISTINCT FROM'],
  ['current_date', 'current_date'],
  ['current_timestamp', 'now()'],
]);
const FUNCTIONS = new Map([
  ...words(
    'abs cast ceil coalesce date_trunc day floor greatest hour ifnull least length lower minute month',
  ),
  ...words('current_date now nullif quarter replace second substr substring upper year'),
  ['char_length', 'length'],
  ['contains', 'contains'],
  ['current_timestamp', 'now'],
  ['dayofmonth', 'day'],
  ['endswith', 'ends_with'],
  ['nvl', 'ifnull'],
  ['startswith', 'starts_with'],
  ['trim', 'trim'],
]);

/** Spark counts position 0 as 1, and a negative length as 0. */
function substringArguments([text = '', start, length]: string[]): string[] {
  if (start === undefined) return [text];
  const from = `CASE WHEN (${start}) = 0 THEN 1 ELSE ${start} END`;
  return [
    text,
    from,
    ...(length === undefined ? [] : [`CASE WHEN (${length}) < 0 THEN 0 ELSE ${length} END`]),
  ];
}

/** The arguments with which a function of the engine gives what Spark's gives. */
const ARGUMENTS = new Map<string, (given: string[]) => string[]>([
  ['substr', substringArguments],
  ['substring', substringArguments],
  // Spark takes the characters first, and by default trims no other space than U+0020.
  ['trim', (given) => (given.length > 1 ? given.toReversed() : given.map((text) => `' ' from ${text}`))],
  ['upper', (given) => given.map((text) => `replace(${text}, 'ß', 'SS')`)],
  [
    'lower',
    (given) =>
      given.map(
        (text) =>
          String.raw`regexp_replace(replace(${text}, 'İ', 'i' || chr(775)), '(\pL\pM*)Σ(\PL|$)', '\1ς\2', 'g')`,
      ),
  ],
]);
/** Casts to whole numbers and to text round and print in ways of their own. */
const TYPES = new Map([
  ...words('date double'),
  ['timestamp', 'TIMESTAMPTZ'],
  ['timestamp_ntz', 'TIMESTAMP'],
]);
const ESCAPES: Record<string, string> = {
  0: '\0',
  b: '\b',
  n: '\n',
  r: '\r',
  t: '\t',
  Z: '\x1a',
  '%': '\\%',
  _: '\\_',
};

function textOf(token: string): string {
  return token
    .slice(1, -1)
    .replace(/\\(u[0-9a-fA-F]{4}|[01][0-7]{2}|[^])/g, (_, escape: string) =>
      escape.length > 1
        ? String.fromCharCode(escape.length > 3 ? parseInt(escape.slice(1), 16) : parseInt(escape, 8))
        : (ESCAPES[escape] ?? escape),
    );
}

function isText(token: string | undefined): boolean {
  return /^['"]./s.test(token ?? '');
}

function translate(tokens: readonly string[], at: number, fields: readonly Column[]): string | undefined {
  const [token = '', next] = [tokens[at], tokens[at + 1]];
  const [word, before] = [token.toLowerCase(), tokens[at - 1]?.toLowerCase() ?? ''];
  if (isText(token)) {
    if (before === 'rlike') return literal(`(?s:.*)(?:${textOf(token)})(?s:.*)`);
    return literal(textOf(token)) + (/^i?like$/.test(before) ? " ESCAPE '\\'" : '');
  }
  if (/^\d/.test(token)) return /^([\d.]+(?:e[+-]?\d+)?)(?:l|s|y|d|bd)?$/.exec(word)?.[1];
  if (word === 'not' && next?.toLowerCase() === 'rlike') return '';
  if (word === 'rlike') return isText(next) ? (before === 'not' ? '!~' : '~') : undefined;
  if (before === 'as' || (isText(next) && TYPES.has(word))) return TYPES.get(word);
  if (next === '(' && FUNCTIONS.has(word)) return FUNCTIONS.get(word);
  if (OPERATORS.has(word)) return OPERATORS.get(word);
  const field = findColumn(fields, token.startsWith('`') ? token.slice(1, -1).replaceAll('``', '`') : token);
  return field && next !== '(' ? identifier(field.name) : undefined;
}

/** Takes translated tokens up to the end of their brackets, and gives those between the commas. */
function listOf(parts: string[]): string[][] {
  let item: string[] = [];
  const items = [item];
  for (let part = parts.shift(); part !== undefined && part !== ')'; part = parts.shift()) {
    if (part === ',') items.push((item = []));
    else if (part === '(') {
      const inner = listOf(parts);
      const given = inner.map((each) => each.join(' '));
      const adapt = inner[0]?.includes('from') ? undefined : ARGUMENTS.get(item.at(-1) ?? '');
      item.push(`(${(adapt?.(given) ?? given).join(', ')})`);
    } else item.push(part);
  }
  return items;
}

/** An expression of a table as the engine's SQL. `owner` says what it is, such as `Constraint "positive"`. */
export async function fromSparkSql(
  expression: string,
  columns: readonly Column[],
  owner: string,
): Promise<string> {
  const tokens = expression.match(TOKEN) ?? [];
  const fields = allFields(columns);
  const parts = tokens.map((token, at) => {
    const sql = translate(tokens, at, fields);
    if (sql !== undefined) return sql;
    throw new UnsupportedFormatError(
      `${owner} is (${expression}), in which ${token} is neither a column nor something that lakestep can evaluate as Spark does.`,
      { code: 'DELTA_FEATURE_UNSUPPORTED' },
    );
  });
  await checkFilter(parts.join(' '));
  return listOf(['(', ...parts, ')'])
    .flat()
    .join('');
}
