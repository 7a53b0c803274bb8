// What a footer says of a file's row groups: where their columns lie, and whether a filter rules them out.
import { writeFile } from 'node:fs/promises';
import type { Engine } from '../../engine/engine.js';
import { cast, literal } from '../../engine/quote.js';
import { type Column, type DataType, INTEGER_BITS, findColumn, isTemporal } from '../../schema/types.js';
import { formatType } from '../../schema/ddl.js';
import { mayMatchSql } from '../../sql/bounds.js';
import type { Filter } from '../../sql/filter.js';
import { textTable } from '../../sql/prune.js';
import { ByteReader } from '../binary/byte-reader.js';
import { pandasMeanings } from '../binary/meanings.js';
import { UNDECODABLE } from './fallback.js';
import { MAGIC, withRowGroups } from './footer.js';
import { parseFooter, rowsAddUp } from './verify.js';

/** A gap this small costs less than another request. */
const GAP_BYTES = 16 << 10;
/** Old parquet-mr left the dictionary page's header out of a chunk's size. */
const SLACK_BYTES = 256;
/** Other text may have been cut inside a character, or escaped by the engine for printing. */
const PLAIN_TEXT = /^[ -[\]-~]*$/;

/** Before 1900, which may be in the hybrid calendar. */
const OLD_TIME = /^(0\d|1[0-8])\d\d-|\(BC\)/;

export interface Range {
  start: number;
  end: number;
}

type Text = string | null;

export interface RowGroup {
  index: number;
  /** The position in the file of its first row. */
  first: number;
  rows: number;
  /** The chunks and bloom filters of the wanted columns, and their bytes. */
  ranges: Range[];
  size: number;
  /** For each tested column that has any: its type in the file, then its least and greatest value and its NULLs. */
  statistics: ({ type: DataType; figures: Text[] } | undefined)[];
}

/** Finds a column of the read among those of a file. */
export type StoredAs = (stored: Column[], name: string) => Column | undefined;

export interface Wanted {
  /** Undefined for all. */
  columns?: readonly string[];
  /** The columns that the filter tests. */
  tested: readonly string[];
  /** Given a file that has the footer. */
  storedAs(path: string): StoredAs | Promise<StoredAs>;
}

export function coalesced(ranges: readonly Range[]): Range[] {
  const merged: Range[] = [];
  for (const range of [...ranges].sort((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (last && range.start <= last.end + GAP_BYTES) last.end = Math.max(last.end, range.end);
    else merged.push({ ...range });
  }
  return merged;
}

/** Whether all writers order these values as the engine does. Floats have NaN, and decimals in bytes were once unsigned. */
function hasSoundBounds({ kind }: DataType, physical: Text | undefined, bounds: Text[]): boolean {
  if (kind === 'string') return bounds.every((bound) => PLAIN_TEXT.test(bound ?? ''));
  if (bounds.some((bound) => OLD_TIME.test(bound ?? ''))) return false;
  return physical === 'INT32' || physical === 'INT64';
}

function isOrdered(type: DataType): boolean {
  return type.kind in INTEGER_BITS || isTemporal(type) || type.kind === 'decimal' || type.kind === 'string';
}

async function describe(
  engine: Engine,
  path: string,
  fileSize: number,
  wanted: Wanted,
): Promise<RowGroup[] | undefined> {
  const { columns } = await engine.relation(`FROM read_parquet(${literal(path)}, hive_partitioning = false)`);
  const chunks = await engine.texts(
    `SELECT path_in_schema, row_group_id, row_group_num_rows, ${UNDECODABLE}, dictionary_page_offset, data_page_offset,
       total_compressed_size, bloom_filter_offset, bloom_filter_length, type, stats_null_count, stats_min_value, stats_max_value
     FROM parquet_metadata(${literal(path)}) ORDER BY row_group_id, column_id`,
  );
  const isUnder = (leaf: Text | undefined, { name }: Column): boolean =>
    `${leaf}, `.toLowerCase().startsWith(`${name}, `.toLowerCase());
  // The engine renames columns that are unnamed or differ only in case, and their chunks cannot then be told.
  const leaves = chunks.filter(([, group]) => group === '0').map(([leaf]) => leaf);
  const named = columns.every((column) => leaves.some((leaf) => isUnder(leaf, column)));
  const storedAs = await wanted.storedAs(path);
  const needed = named ? wanted.columns?.flatMap((name) => storedAs(columns, name) ?? []) : undefined;
  const tested = wanted.tested
    .map((name) => storedAs(columns, name))
    .map((column) =>
      named && leaves.filter((leaf) => leaf === column?.name).length === 1 ? column : undefined,
    );
  const groups: RowGroup[] = [];
  for (const [leaf, id, rows, undecodable, dictionary, data, length, bloom, bloomLength, ...rest] of chunks) {
    // The second decoder reads every column.
    if (undecodable === 'true') return undefined;
    const [index, last] = [Number(id), groups.at(-1)];
    const first = last ? last.first + last.rows : 0;
    const group = (groups[index] ??= {
      index,
      first,
      rows: Number(rows),
      ranges: [],
      size: 0,
      statistics: [],
    });
    const [physical, nulls = null, ...bounds] = rest;
    tested.forEach((column, at) => {
      if (
        column &&
        column.name === leaf &&
        isOrdered(column.type) &&
        hasSoundBounds(column.type, physical, bounds)
      )
        group.statistics[at] = { type: column.type, figures: [...bounds, nulls] };
    });
    if (needed && !needed.some((column) => isUnder(leaf, column))) continue;
    const start = Math.min(...[dictionary, data].map(Number).filter((offset) => offset >= MAGIC.length));
    if (start >= fileSize || (bloom && !bloomLength)) return undefined;
    group.ranges.push({ start, end: Math.min(fileSize, start + Number(length) + SLACK_BYTES) });
    if (bloom) group.ranges.push({ start: Number(bloom), end: Number(bloom) + Number(bloomLength) });
  }
  return groups.map((group) => {
    const ranges = coalesced(group.ranges);
    return { ...group, ranges, size: ranges.reduce((sum, { start, end }) => sum + end - start, 0) };
  });
}

/** The row groups of the file that has this footer. Undefined in any doubt: the file is then fetched whole. */
export async function rowGroupsOf(
  engine: Engine,
  footer: Buffer,
  fileSize: number,
  wanted: Wanted,
): Promise<RowGroup[] | undefined> {
  // A part of a file would hide counts that disagree, and would lose the positions that a range index counts.
  const parsed = parseFooter(new ByteReader(footer));
  if (!parsed || !rowsAddUp(parsed) || pandasMeanings(parsed.keyValues.get('pandas')).index) return undefined;
  const path = engine.scratch.path();
  await writeFile(path, [MAGIC, footer]);
  try {
    const groups = await describe(engine, path, fileSize, wanted);
    withRowGroups(footer, groups ?? []);
    return groups;
  } catch {
    return undefined;
  } finally {
    await engine.scratch.discard(path);
  }
}

/**
 * The row groups in which no row can satisfy the filter. `columns` are those of the whole read: a file that has
 * another type for one would compare the filter's values in another way, so its figures are left out.
 */
export async function ruledOut(
  engine: Engine,
  groups: readonly RowGroup[],
  filter: Filter,
  tested: readonly string[],
  columns: readonly Column[],
): Promise<Set<RowGroup>> {
  const types = tested.map((name) => findColumn(columns, name)?.type);
  const texts = groups.map(({ rows, statistics }) => [
    String(rows),
    ...types.flatMap((type, at) => {
      const own = statistics[at];
      return own && type && formatType(own.type) === formatType(type) ? own.figures : [null, null, null];
    }),
  ]);
  const condition = mayMatchSql(filter, ([name = '', field]) => {
    const at = tested.indexOf(name);
    const type = types[at];
    if (!type || !isOrdered(type) || field !== undefined) return undefined;
    const bound = (offset: number): string => `TRY_${cast(`v${3 * at + offset}`, type)}`;
    return {
      type,
      min: bound(1),
      max: bound(2),
      nullCount: `v${3 * at + 3}::BIGINT`,
      rowCount: 'v0::BIGINT',
    };
  });
  const table = await textTable(engine, 1 + 3 * tested.length, texts);
  const found = await engine.rows(`SELECT __at FROM (${table}) WHERE NOT ${condition}`);
  return new Set(found.flatMap(([at]) => groups[Number(at)] ?? []));
}
