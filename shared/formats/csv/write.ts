import { identifier, literal } from '../../engine/quote.js';
import { type Relation, project } from '../../engine/relation.js';
import { textSql } from '../../engine/render.js';
import { parseOptions } from '../../options.js';
import type { FormatContext } from '../format.js';
import { finishText } from '../text/write-text.js';
import { csvWriteOptions } from './format.js';

const FORMULA = /^(?:\s*[=+@-]|[\t\r])/;

/** NULL is written as nothing and the empty string as `""`, so that both read back as they were. */
export async function writeCsv(
  relation: Relation,
  path: string,
  context: FormatContext,
  defaultDelimiter = ',',
): Promise<number> {
  const { engine } = context;
  const options = parseOptions(csvWriteOptions, context.options, 'csv');
  const texts = relation.columns.map(({ name, type }) => {
    const sql = textSql(identifier(name), type);
    if (!options.escapeFormulas) return { name, type, sql };
    const guarded = `regexp_replace(${sql}, ${literal(FORMULA.source)}, ${literal("'\\0")})`;
    const isText =
      (type.kind === 'engine' ? type.storedAs : type).kind === 'string' || type.kind === 'binary';
    return { name: name.replace(FORMULA, "'$&"), type, sql: isText ? guarded : sql };
  });
  const settings = [
    'FORMAT csv',
    'COMPRESSION none',
    `HEADER ${options.header}`,
    `DELIMITER ${literal(options.delimiter ?? options.sep ?? defaultDelimiter)}`,
    `QUOTE ${literal(options.quote)}`,
    `ESCAPE ${literal(options.escape ?? options.quote)}`,
    `NULLSTR ${literal(options.nullValue ?? '')}`,
    ...(options.quoteAll ? ['FORCE_QUOTE *'] : []),
  ];
  const draft = engine.scratch.path();
  const [[rows] = []] = await engine.copy(project(relation, texts).sql, draft, settings.join(', '));
  await finishText(engine, draft, path, options);
  return Number(rows);
}
