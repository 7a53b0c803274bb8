// Parquet files of pandas, Polars and Arrow, whose metadata says more of their columns than Parquet's own types do.
import type { Column } from '../../schema/types.js';
import { embeddedSchema } from '../arrow/messages.js';
import { meaningsOf, storedFields } from '../arrow/stored-fields.js';
import {
  asMeant,
  inNanoseconds,
  type Meaning,
  pandasMeanings,
  type RangeIndex,
  usableIndex,
} from '../binary/meanings.js';
import { perFileSql } from '../format.js';
import type { DurationUnits } from '../guide.js';
import type { TypedScan } from '../read/merge-files.js';
import type { Layout } from './layouts.js';
import type { Footer } from './verify.js';

export interface Frame {
  /** By position, for the columns that have any. */
  meanings: Record<number, (Meaning | undefined)[]>;
  index?: RangeIndex;
}

function arrowMeanings(base64: string | undefined): Map<string, (Meaning | undefined)[]> {
  const fields = base64 ? storedFields(embeddedSchema(base64)) : [];
  return new Map(fields.map((field) => [field.name, meaningsOf(field)]));
}

/** Throws a RangeError if the Arrow schema in the footer is damaged. */
export function frameOf(
  { names, rows, keyValues }: Footer,
  uri: string,
  warn: (message: string) => void,
): Frame {
  const { index, durationUnits } = pandasMeanings(keyValues.get('pandas'));
  const fromArrow = arrowMeanings(keyValues.get('ARROW:schema'));
  const meanings: Frame['meanings'] = {};
  names.forEach((name, at) => {
    const [own, unit] = [fromArrow.get(name), durationUnits.get(name)];
    if (own?.some(Boolean)) meanings[at] = own;
    else if (unit !== undefined && !own) meanings[at] = [{ kind: 'duration as time', unit }];
  });
  return { meanings, index: usableIndex(index, { uri, names, rows }, warn) };
}

/** The frame of a file after the second decoder, which has applied the unit of each duration. */
export function rewrittenFrame(frame: Frame): Frame {
  const meanings = Object.entries(frame.meanings).map(([at, own]) => [at, inNanoseconds(own)]);
  return { ...frame, meanings: Object.fromEntries(meanings) };
}

/** Equal for files that can share a scan. */
export function frameKey(frame: Frame | undefined): string {
  return JSON.stringify([frame?.meanings ?? {}, frame?.index?.name]);
}

/** The scan of a layout, with its columns as their writer meant them. `frames` are those of its files. */
export function asFrames(
  layout: Layout,
  frames: readonly (Frame | undefined)[],
  origin: string,
  units: DurationUnits | undefined,
): TypedScan {
  const { meanings = {}, index } = frames[0] ?? {};
  if (!index && Object.keys(meanings).length === 0) return layout;
  const columns = layout.columns.map((column, at): Column & { sql: string } => {
    const own = meanings[at] ?? [];
    const isTime = own[0]?.kind === 'duration as time' && column.type.kind === 'engine';
    return asMeant(column, isTime ? `c${at}` : layout.valueSql(column, `c${at}`), own, origin, units);
  });
  if (index) {
    const each = (part: 'start' | 'step'): string =>
      perFileSql(frames.map((frame) => String(frame?.index?.[part])));
    const sql = `CAST(${each('start')} + ${each('step')} * file_row_number AS BIGINT)`;
    columns.push({ name: index.name, type: { kind: 'long' }, sql });
  }
  const stored = layout.columns.map((_, at) => `c${at}`).join(', ');
  const list = columns.map(({ sql }, at) => `${sql} AS meant${at}`).join(', ');
  return {
    indexes: layout.indexes,
    rows: layout.rows,
    scan: `(SELECT ${list}, file_index FROM ${layout.scan} stored(${stored}))`,
    columns: columns.map(({ sql, ...column }) => column),
  };
}
