// Which character parts a file's fields.
import { isFigure, mostly, valuesOf } from './cell-kinds.js';
import { type Row, type Sample, isAsWide, sampleRows } from './sample.js';
import type { Dialect } from './scanner.js';

const SAMPLE_ROWS = 64;
const DECIMAL_COMMA = /^\s*-?\d[\d.]*,\d+\s*$/;
/** Fewer words than this on each line may well be one value, such as an address. */
const LEAST_LOG_FIELDS = 5;

/** A file's first rows under one delimiter. */
export interface Split {
  dialect: Dialect;
  rows: Row[];
  /** The position in `rows` of the table's first row, which is its header if it has one. */
  at: number;
  /** That row and the later ones that hold anything. */
  table: Row[];
  width: number;
  /** How many of `table` are as wide as the first. */
  agreeing: number;
}

/** Finds the first row of the table among the first rows of a file. */
export type Locate = (rows: Row[], delimiter: string) => number;

export function splitBy(sample: Sample, dialect: Dialect, locate: Locate): Split {
  const { rows } = sampleRows(sample, dialect, SAMPLE_ROWS);
  const at = locate(rows, dialect.delimiter);
  const table = rows.slice(at).filter((row) => row.filled > 0);
  const [first] = table;
  // Comments say nothing of the delimiter, however many they are.
  const agreeing = table.filter(
    (row) => first && isAsWide(row, first) && (row === first || !row.text.startsWith('# ')),
  ).length;
  return { dialect, rows, at, table, width: first?.cells.length ?? 0, agreeing };
}

/** Above 0 if `one` is the likelier split, below 0 if `other` is, and 0 if nothing tells. */
function compare(one: Split, other: Split): number {
  const share = ({ width, agreeing, table }: Split): number => (width > 1 ? agreeing / table.length : 0);
  // A preamble uses up rows of the sample, so two splits that both fit throughout are equally good.
  const fit =
    share(one) === 1 && share(other) === 1 && one.agreeing > 1 && other.agreeing > 1
      ? 0
      : one.agreeing - other.agreeing;
  const hasDecimals = ({ dialect, table }: Split): number =>
    Number(
      dialect.delimiter !== ',' && table.some((row) => row.cells.some((cell) => DECIMAL_COMMA.test(cell))),
    );
  const hasTabs = ({ dialect, agreeing }: Split): number =>
    Number(dialect.delimiter === '\t' && agreeing > 1);
  if (one.width < 2 || other.width < 2) return Number(one.width > 1) - Number(other.width > 1);
  // Keys and values above a table may have a delimiter of their own, and outnumber its rows.
  const isMetadata = ({ table: [first] }: Split): number =>
    Number(first?.filled === 2 && first.label.endsWith(':'));
  if (isMetadata(one) !== isMetadata(other)) return isMetadata(other) - isMetadata(one);
  return (
    fit || hasTabs(one) - hasTabs(other) || hasDecimals(one) - hasDecimals(other) || one.width - other.width
  );
}

/**
 * The candidate that splits the table's first line, and the most lines after it the same way. `rival` does so
 * equally well. A first line that none of them splits means one column, whatever the other lines hold.
 */
export function bestSplit(
  sample: Sample,
  base: Dialect,
  others: readonly string[],
  locate: Locate,
): Split & { rival?: string } {
  let best: Split & { rival?: string } = splitBy(sample, base, locate);
  for (const delimiter of others.filter((each) => sample.bytes.includes(each))) {
    const split = splitBy(sample, { ...base, delimiter }, locate);
    const order = compare(split, best);
    if (order > 0) best = split;
    else if (order === 0 && split.width > 1) best.rival = delimiter;
  }
  return best;
}

/** The split at spaces, if the file may be a log. Unless it is `sure`, the file may also have one column of words. */
export function spacedSplit(sample: Sample, best: Split): (Split & { sure: boolean }) | undefined {
  // The quoted fields of a log hold commas and semicolons.
  const cutsQuotes =
    best.table[0]?.cells.some((cell) => / "/.test(cell)) && !best.table[0].text.startsWith('"');
  if (best.width > 1 && !cutsQuotes) return undefined;
  const split = splitBy(sample, { ...best.dialect, delimiter: ' ', trimStart: true }, () => best.at);
  const [first, ...data] = split.table;
  if (
    !first ||
    first.filled < 2 ||
    split.agreeing < split.table.length ||
    split.table.some((row) => row.broken)
  )
    return undefined;
  const values = data.length > 0 ? data : [first];
  const figures = first.cells.filter((_, at) => mostly(valuesOf(values, at), isFigure)).length;
  const namesFields =
    first.cells.every((cell) => /^[a-z_][\w().-]*$/i.test(cell)) &&
    first.cells.filter((cell) => /[_-]/.test(cell)).length > 1;
  const isLog = first.filled >= LEAST_LOG_FIELDS && (figures > 2 || (figures > 1 && cutsQuotes));
  if ((namesFields && first.filled > 2) || isLog) return { ...split, sure: true };
  const numbers = data.every((row) => row.cells.every((cell) => /^-?[\d.]*$/.test(cell)));
  const isTable = first.filled > 2 ? figures > 0 && !first.cells.some(isFigure) : numbers;
  return best.width === 1 && data.length > 0 && isTable ? { ...split, sure: false } : undefined;
}
