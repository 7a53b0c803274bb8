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
import { TextProfile } from '../text/profile.js';
import { fromScanned, scanType } from '../text/text-scan.js';
import { detectDelimiter } from './delimiter.js';
import { type CsvReadOptions, csvReadOptions } from './format.js';
import { visitRows } from './rows.js';
import type { CsvScanner, Dialect } from './scanner.js';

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
  longestRow: number;
}

/** A column across all files. */
interface Profiled {
  name: string;
  profile: TextProfile;
  /** `""` is an empty string in a text column and NULL in any other. */
  hasQuotedEmpty: boolean;
}

function nullTest({ nullValue }: CsvReadOptions): (scanner: CsvScanner, field: number) => boolean {
  const marker = Buffer.from(nullValue ?? '');
  return ({ bytes, starts, ends, quoted }, field) => {
    const [start = 0, end = 0] = [starts[field], ends[field]];
    if (quoted[field]) return false;
    return start === end || (end - start === marker.length && marker.compare(bytes, start, end) === 0);
  };
}

/** The first pass: checks the structure, and shows every value to its column's profile. */
async function survey(
  file: SourceFile,
  dialect: Dialect,
  options: CsvReadOptions,
  schema: Column[] | undefined,
  columns: Profiled[],
): Promise<Omit<Surveyed, 'index'>> {
  const isNull = options.nullValue ? nullTest(options) : undefined;
  let own: Profiled[] = [];
  let rows = 0;
  const scanner = await visitRows(file, dialect, options.header, {
    columns(found) {
      const names = schema && !options.header ? found.map((name, at) => schema[at]?.name ?? name) : found;
      own = names.map((name) => {
        const column = findColumn(columns, name) ?? {
          name,
          profile: new TextProfile(),
          hasQuotedEmpty: false,
        };
        if (!columns.includes(column)) columns.push(column);
        return column;
      });
    },
    row(row) {
      const { bytes, starts, ends } = row;
      rows++;
      for (let field = 0; field < own.length; field++) {
        const column = own[field];
        const start = starts[field] ?? 0;
        const end = ends[field] ?? 0;
        if (!column) break;
        if (start === end) column.hasQuotedEmpty ||= row.quoted[field] === 1;
        else if (!isNull?.(row, field)) column.profile.observe(bytes, start, end);
      }
    },
  });
  // The engine skips the empty lines that are missing values in a file of one column.
  const irregular = scanner.irregular || own.length === 1;
  return {
    file,
    dialect,
    names: own.map((column) => column.name),
    rows,
    irregular,
    longestRow: scanner.longestRow,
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
  const isNull = nullTest(options);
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
  // The parallel reader guesses where rows start, and gives up on quoted line breaks in very long ones.
  const long =
    longestRow > USUAL_ROW_BYTES / 2 ? `, max_line_size = ${longestRow * 2}, parallel = false` : '';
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
    let sql: string;
    if (asSpelt && !irregular) {
      const scanned = names.map((name) => findColumn(columns, name) ?? { name, type: STRING });
      const settings =
        `header = ${options.header}, delim = ${literal(dialect.delimiter)}, quote = ${literal(quote)}, ` +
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
      const settings = String.raw`header = false, delim = ',', quote = '"', escape = '"', new_line = '\n'`;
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
