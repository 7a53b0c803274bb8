import { columnTypes, identifier, literal, literalList } from '../../engine/quote.js';
import { type Relation, unionAll } from '../../engine/relation.js';
import { ConfigurationError, DataValidationError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { suggestion } from '../../phrases.js';
import { type Column, STRING, findColumn, isNested } from '../../schema/types.js';
import { FILE_INDEX, type FormatRead, type SourceFile, perFileSql } from '../format.js';
import { badValue } from '../malformed.js';
import { asUtf8 } from '../text/encoding.js';
import { LineWriter } from '../text/line-writer.js';
import { parseValue } from '../text/parse-value.js';
import { fromScanned, scanType } from '../text/text-scan.js';
import { detectDelimiter } from './delimiter.js';
import { type CsvReadOptions, csvReadOptions } from './format.js';
import { surveyFile } from './parallel-survey.js';
import { visitRows } from './rows.js';
import type { CsvScanner, Dialect } from './scanner.js';
import { type Profiled, absorb, nullTest } from './survey.js';

/** The engine's default; a longer row needs larger buffers. */
const USUAL_ROW_BYTES = 2_000_000;

/** What the first pass found in one file. */
interface Surveyed {
  file: SourceFile;
  index: number;
  dialect: Dialect;
  names: string[];
  rows: number;
  irregular: boolean;
  multiline: boolean;
  longestRow: number;
}

/** Surveys a file, and adds what it found to the columns of all files. */
async function survey(
  file: SourceFile,
  dialect: Dialect,
  { header, nullValue }: CsvReadOptions,
  schema: Column[] | undefined,
  columns: Profiled[],
): Promise<Omit<Surveyed, 'index'>> {
  const found = await surveyFile({ file, dialect, header, nullValue });
  const names = found.columns.map((own, at) => {
    const name = (header ? undefined : schema?.[at]?.name) ?? own.name;
    const known = findColumn(columns, name);
    if (known) absorb(known, own);
    else columns.push({ ...own, name });
    return known?.name ?? name;
  });
  // The engine skips the empty lines that are missing values in a file of one column.
  const irregular = found.irregular || names.length === 1;
  return {
    file,
    dialect,
    names,
    rows: found.rows,
    irregular,
    multiline: found.multiline,
    longestRow: found.longestRow,
  };
}

/** The second pass, for files that need it: plain CSV in which every value is checked against its type. */
async function rewrite(
  surveyed: Surveyed,
  columns: Column[],
  options: CsvReadOptions,
  path: string,
): Promise<LineWriter> {
  const { file, dialect, names } = surveyed;
  const isNull = nullTest(options.nullValue);
  const fields = columns.map((column) => ({
    ...column,
    at: names.findIndex((name) => findColumn([column], name)),
  }));
  const writer = new LineWriter(path);
  const row = (scanner: CsvScanner): void => {
    const values = fields.map(({ name, type, at }) => {
      if (at < 0 || isNull(scanner, at)) return '';
      const text = scanner.text(at);
      if (type.kind !== 'string' && text.trim() === '') return '';
      const value = parseValue(text, type);
      if (value === undefined) throw badValue(file.uri, scanner.line, name, text, type);
      return type.kind === 'string' ? `"${value.replaceAll('"', '""')}"` : value;
    });
    writer.write(`${surveyed.index},${values.join(',')}`);
  };
  return writer.during(() => visitRows(file, dialect, options.header, { columns: () => undefined, row }));
}

function scanSql(paths: string[], scanned: Column[], longestRow: number, settings: string): string {
  const types = columnTypes(scanned.map(({ type }, at) => ({ name: `c${at}`, type: scanType(type) })));
  const long = longestRow > USUAL_ROW_BYTES / 2 ? `, max_line_size = ${longestRow * 2}` : '';
  const fixed =
    "auto_detect = false, compression = 'none', hive_partitioning = false, allow_quoted_nulls = false";
  return `read_csv(${literalList(paths)}, columns = ${types}, ${settings}, ${fixed}${long})`;
}

function selectSql(columns: Column[], scanned: Column[], index: string, scan: string): string {
  const list = columns.map(({ name, type }) => {
    const at = scanned.findIndex((column) => findColumn([column], name));
    return `${at < 0 ? 'NULL' : fromScanned(`c${at}`, type)} AS ${identifier(name)}`;
  });
  return `SELECT ${list.join(', ')}, ${index} AS ${FILE_INDEX} FROM ${scan}`;
}

function chooseColumns(
  profiled: Profiled[],
  { schema, hints = [], files }: FormatRead,
  options: CsvReadOptions,
): Column[] {
  if (!schema) {
    return profiled.map(({ name, profile, hasQuotedEmpty }) => {
      const type = options.inferSchema ? profile.guidedType(findColumn(hints, name)?.type) : STRING;
      return {
        name,
        type: type.kind === 'void' && hasQuotedEmpty && !findColumn(hints, name) ? STRING : type,
      };
    });
  }
  const nested = schema.find((column) => isNested(column.type) || column.type.kind === 'variant');
  if (nested)
    throw new ConfigurationError(
      `CSV holds no nested values. Read "${nested.name}" as STRING and parse it in a transform.`,
    );
  const names = profiled.map((column) => column.name);
  const missing = schema.find((column) => !findColumn(profiled, column.name));
  if (missing) {
    const message = `${files[0]?.uri} has no column "${missing.name}", which "schema" declares.${suggestion(missing.name, names)}`;
    throw new DataValidationError(message, { code: 'SCHEMA_MISMATCH', context: { column: missing.name } });
  }
  return schema;
}

/**
 * Reads CSV in two steps. Our own scan of every byte settles structure and types, with line numbers
 * for faults. The engine then parses the same file with those types, or a plain rewrite of it.
 */
export async function readCsv(request: FormatRead, defaultDelimiter?: string): Promise<Relation | undefined> {
  const options = parseOptions(csvReadOptions, request.options, 'csv');
  const { quote, escape = quote, comment } = options;
  const profiled: Profiled[] = [];
  const surveys: Surveyed[] = [];
  for (const [index, source] of request.files.entries()) {
    const file = await asUtf8(source, options.encoding, request);
    const delimiter =
      options.delimiter ??
      options.sep ??
      defaultDelimiter ??
      (await detectDelimiter(file, { quote, escape, comment }));
    surveys.push({
      index,
      ...(await survey(file, { delimiter, quote, escape, comment }, options, request.schema, profiled)),
    });
  }
  for (const { index, names } of surveys) request.onColumns?.(index, names);
  if (profiled.length === 0) return undefined;
  const columns = chooseColumns(profiled, request, options);
  const dropped = profiled.filter(({ name }) => !findColumn(columns, name)).map(({ name }) => name);
  if (dropped.length > 0) request.log.warn(`Not in "schema", so not read: ${dropped.join(', ')}.`);

  const asSpelt = columns.every(({ name, type }) => {
    const column = findColumn(profiled, name);
    return type.kind === 'string' || (column?.profile.fits(type) && !column.hasQuotedEmpty);
  });
  const parts: Relation[] = [];
  const layoutOf = (each: Surveyed): string => JSON.stringify([each.names, each.dialect, each.irregular]);
  // Neighbouring files of one layout share a scan, which keeps the rows in file order.
  const runs: [Surveyed, ...Surveyed[]][] = [];
  for (const each of surveys.filter(({ names }) => names.length > 0)) {
    const run = runs.at(-1);
    if (run && layoutOf(run[0]) === layoutOf(each)) run.push(each);
    else runs.push([each]);
  }
  for (const run of runs) {
    const [{ names, dialect, irregular }] = run;
    // The engine's parallel reader guesses where rows start, which quoted line breaks can defeat.
    const parallel = `parallel = ${!run.some((each) => each.multiline)}`;
    let sql: string;
    if (asSpelt && !irregular) {
      const scanned = names.map((name) => findColumn(columns, name) ?? { name, type: STRING });
      const settings =
        `${parallel}, header = ${options.header}, delim = ${literal(dialect.delimiter)}, quote = ${literal(quote)}, ` +
        `escape = ${literal(quote)}, nullstr = ${literalList([...new Set(['', options.nullValue ?? ''])])}`;
      const longest = run.reduce((most, each) => Math.max(most, each.longestRow), 0);
      const scan = scanSql(
        run.map(({ file }) => file.path),
        scanned,
        longest,
        settings,
      );
      sql = selectSql(columns, scanned, perFileSql(run.map(({ index }) => String(index))), scan);
    } else {
      const written: LineWriter[] = [];
      for (const each of run)
        written.push(await rewrite(each, columns, options, request.engine.scratch.path('', each.file.uri)));
      const scanned = [{ name: FILE_INDEX, type: { kind: 'integer' } } as const, ...columns];
      const longest = written.reduce((most, each) => Math.max(most, each.longestLine), 0);
      const settings = String.raw`${parallel}, header = false, delim = ',', quote = '"', escape = '"', new_line = '\n'`;
      sql = selectSql(
        columns,
        scanned,
        'c0',
        scanSql(
          written.map(({ path }) => path),
          scanned,
          longest,
          settings,
        ),
      );
    }
    parts.push({ sql, columns, rows: run.reduce((sum, each) => sum + each.rows, 0) });
  }
  const [first, ...rest] = parts;
  return first && unionAll([first, ...rest]);
}
