import { identifier, literal, literalList } from '../../engine/quote.js';
import { type Relation, unionAll } from '../../engine/relation.js';
import { parseOptions } from '../../options.js';
import { type Column, findColumn, STRING } from '../../schema/types.js';
import { FILE_INDEX, type FormatRead, perFileSql, type SourceFile } from '../format.js';
import type { LineWriter } from '../text/line-writer.js';
import { fromScanned } from '../text/text-scan.js';
import { chooseColumns, type CsvColumns, type CsvRead } from './columns.js';
import { scanSql } from './engine-scan.js';
import { csvReadOptions, type CsvReadOptions } from './format.js';
import { absorb, type Profiled } from './profiled.js';
import { rewrite } from './rewrite.js';
import { survey } from './survey-file.js';
import type { Surveyed } from './survey.js';

function selectSql(columns: Column[], scanned: Column[], index: string, scan: string): string {
  const list = columns.map(({ name, type }) => {
    const at = scanned.findIndex((column) => findColumn([column], name));
    return `${at < 0 ? 'NULL' : fromScanned(`c${at}`, type)} AS ${identifier(name)}`;
  });
  return `SELECT ${list.join(', ')}, ${index} AS ${FILE_INDEX} FROM ${scan}`;
}

/**
 * Reads CSV in two steps. Our own scan of every byte infers structure and types, with line numbers
 * for faults. The engine then parses the same file with those types, or a plain rewrite of it.
 */
export async function readCsv(request: CsvRead, defaultDelimiter?: string): Promise<Relation | undefined> {
  const whole = await surveyCsv(request, defaultDelimiter, request.files);
  return whole?.scan(whole.surveys);
}

interface CsvSurvey {
  columns: Column[];
  surveys: Surveyed[];
  /** The second step, for all files or some. */
  scan(surveys: Surveyed[]): Promise<Relation | undefined>;
}

/** The first step. Files that are gone after their turn need `reopen`. */
export async function surveyCsv(
  request: CsvRead,
  defaultDelimiter: string | undefined,
  files: Iterable<SourceFile> | AsyncIterable<SourceFile>,
  reopen?: (surveys: Surveyed[]) => AsyncIterable<Surveyed>,
): Promise<CsvSurvey | undefined> {
  const options = parseOptions(csvReadOptions, request.options, 'csv');
  const profiled: Profiled[] = [];
  const surveys: Surveyed[] = [];
  for await (const source of files) {
    const index = surveys.length;
    const {
      columns: found,
      irregular,
      ...rest
    } = await survey(source, request, options, defaultDelimiter, surveys);
    const names = found.map((own, at) => {
      const name = (options.header ? undefined : request.schema?.[at]?.name) ?? own.name;
      const known = findColumn(profiled, name);
      if (known) absorb(known, own);
      else profiled.push({ ...own, name });
      return known?.name ?? name;
    });
    // The engine skips the empty lines that are missing values in a file of one column.
    surveys.push({ ...rest, index, names, irregular: irregular || names.length === 1 });
    request.onColumns?.(index, names);
  }
  if (profiled.length === 0) return undefined;
  const chosen = await chooseColumns(profiled, surveys, request, options, reopen);
  return { columns: chosen.columns, surveys, scan: (some) => scanCsv(some, chosen, request, options) };
}

async function scanCsv(
  surveys: Surveyed[],
  chosen: CsvColumns,
  request: FormatRead,
  options: CsvReadOptions,
): Promise<Relation | undefined> {
  const { columns, asSpelt } = chosen;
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
    let rows = run.reduce((sum, each) => sum + each.rows, 0);
    if (asSpelt && !irregular) {
      const scanned = names.map((name) => findColumn(columns, name) ?? { name, type: STRING });
      const settings =
        `${parallel}, header = ${options.header}, delim = ${literal(dialect.delimiter)}, quote = ${literal(dialect.quote)}, ` +
        `escape = ${literal(dialect.quote)}, nullstr = ${literalList([...new Set(['', options.nullValue ?? ''])])}`;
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
      for (const each of run) written.push(await rewrite(each, chosen, options, request));
      rows = written.reduce((sum, each) => sum + each.lines, 0);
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
    parts.push({ sql, columns, rows });
  }
  const [first, ...rest] = parts;
  return first && unionAll([first, ...rest]);
}
