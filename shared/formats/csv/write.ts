import { identifier, literal } from '../../engine/quote.js';
import { type Relation, project } from '../../engine/relation.js';
import { textSql } from '../../engine/render.js';
import { parseOptions } from '../../options.js';
import type { Column } from '../../schema/types.js';
import type { FormatContext } from '../format.js';
import { finishText } from '../text/write-text.js';
import { csvWriteOptions } from './format.js';

const FORMULA = /^(?:\s*[=+@-]|[\t\r])/;

/** A formula where a spreadsheet that expects another delimiter would start a cell. */
const INNER_FORMULA = /[,;|\t]\s*[=+@-]/;

function isText({ type }: Column): boolean {
  return (type.kind === 'engine' ? type.storedAs : type).kind === 'string' || type.kind === 'binary';
}

/** NULL is written as nothing and the empty string as `""`, so that both read back as they were. */
export async function writeCsv(
  relation: Relation,
  path: string,
  context: FormatContext,
  defaultDelimiter = ',',
): Promise<number> {
  const { engine } = context;
  const options = parseOptions(csvWriteOptions, context.options, 'csv');
  const { escapeFormulas, quote, escape = quote, nullValue = '' } = options;
  const delimiter = options.delimiter ?? options.sep ?? defaultDelimiter;
  // The engine quotes the empty string only where it is the spelling of NULL.
  const isQuoted = (column: Column): boolean => options.quoteAll || (nullValue !== '' && isText(column));
  // The engine cannot be told to quote single values, so those that guard against formulas are quoted here.
  const guarded = (sql: string, column?: Column): string => {
    const text =
      !column || isText(column)
        ? `regexp_replace(${sql}, ${literal(FORMULA.source)}, ${literal("'\\0")})`
        : sql;
    const escaped =
      escape === quote ? text : `replace(${text}, ${literal(escape)}, ${literal(escape + escape)})`;
    const inQuotes = `${literal(quote)} || replace(${escaped}, ${literal(quote)}, ${literal(escape + quote)}) || ${literal(quote)}`;
    const marks = [delimiter, quote, '\n', '\r'].map((mark) => `contains(${text}, ${literal(mark)})`);
    const needed = [
      ...marks,
      `${text} IN ('', ${literal(nullValue)})`,
      `regexp_matches(${text}, ${literal(INNER_FORMULA.source)})`,
    ];
    return `CASE WHEN ${column && isQuoted(column) ? 'true' : needed.join(' OR ')} THEN ${inQuotes} ELSE ${text} END`;
  };
  const texts = relation.columns.map((column) => {
    const sql = textSql(identifier(column.name), column.type);
    return { ...column, sql: escapeFormulas ? guarded(sql, column) : sql };
  });
  if (escapeFormulas && options.header) {
    const [names = []] = await engine.texts(
      `SELECT ${texts.map(({ name }) => guarded(literal(name))).join(', ')}`,
    );
    texts.forEach((column, at) => (column.name = names[at] ?? column.name));
  }
  const quoted = escapeFormulas ? [] : texts.filter(isQuoted);
  const settings = [
    'FORMAT csv',
    'COMPRESSION none',
    `HEADER ${options.header}`,
    `DELIMITER ${literal(delimiter)}`,
    `QUOTE ${literal(escapeFormulas ? '' : quote)}`,
    `ESCAPE ${literal(escapeFormulas ? '' : escape)}`,
    `NULLSTR ${literal(nullValue)}`,
    ...(quoted.length > 0 ? [`FORCE_QUOTE (${quoted.map(({ name }) => identifier(name)).join(', ')})`] : []),
  ];
  const draft = engine.scratch.path();
  const [[rows] = []] = await engine.copy(project(relation, texts).sql, draft, settings.join(', '));
  await finishText(engine, draft, path, options);
  return Number(rows);
}
