// Which of a table's types a write must change: those that had no values yet, and those that `drift` lets it widen.
import type { Engine } from '../engine/engine.js';
import { alwaysFits, tryCast } from '../engine/lossless-cast.js';
import { identifier, lambda, structField } from '../engine/quote.js';
import type { Relation } from '../engine/relation.js';
import { ELEMENT, type LeafChange, leafChanges, type LeafPath, VALUE } from '../schema/leaves.js';
import {
  type Column,
  type DataType,
  decimal,
  INTEGER_BITS,
  isNumeric,
  MAX_PRECISION,
  STRING,
} from '../schema/types.js';
import { untypedAsVoid } from '../schema/untyped.js';
import { exactDigits, isFloating, widerType } from '../schema/widen.js';

export type Retype = Required<LeafChange>;

/** How far a write may widen its table's columns: to any type that loses nothing, or only to a wider number. */
export type Widening = 'all' | 'numbers' | undefined;

/** Calls `work` with a set of rows, a part at a time. */
export type RowParts = (work: (rows: Relation) => Promise<void>) => Promise<void>;

/** Every whole number below this is exact as a DOUBLE, and prints with all its digits. */
const SAFE_WHOLE = '1e15';

/** The leaves whose type a write may have to change. Each has its type in the table and its type in the rows. */
export function possibleRetypes(
  table: readonly Column[],
  given: readonly Column[],
  widening: Widening,
): Retype[] {
  return leafChanges(untypedAsVoid(table), untypedAsVoid(given)).flatMap(({ path, from, to }) => {
    if (!from || !to || to.kind === 'void') return [];
    const wider = widening && !alwaysFits(to, from) && widerType(from, to);
    const widens = wider && (widening === 'all' || isNumeric(wider));
    return from.kind === 'void' || widens ? { path, from, to } : [];
  });
}

/** A query for all the values at a leaf, as the column `v`. */
function valuesSql({ sql }: Relation, [name, ...steps]: LeafPath): string {
  const each = (list: string, body: (item: string) => string): string =>
    `list_transform(${list}, ${lambda(list, body)})`;
  const values = steps.reduce<string>(
    (list, step) => {
      if (step === ELEMENT) return `flatten(${list})`;
      if (step === VALUE) return `flatten(${each(list, (map) => `map_values(${map})`)})`;
      return each(list, (struct) => structField(struct, step));
    },
    `[${identifier(String(name))}]`,
  );
  return `FROM (SELECT unnest(${values}) AS v FROM (${sql})) WHERE v IS NOT NULL`;
}

/** The largest value of a whole-number expression over the values at a leaf, or 0. */
async function largest(engine: Engine, parts: RowParts, path: LeafPath, measure: string): Promise<number> {
  let most = 0;
  await parts(async (rows) => {
    const [[own] = []] = await engine.texts(
      `SELECT max(CAST(${measure} AS INTEGER)) ${valuesSql(rows, path)}`,
    );
    most = Math.max(most, Number(own ?? 0));
  });
  return most;
}

/** SQL for how many digits a number has after its point, also where it prints as 1.5e-07. */
const SCALE_SQL = String.raw`length(regexp_extract(CAST(v AS VARCHAR), '\.(\d*?)0*(e|$)', 1))
  - coalesce(TRY_CAST(regexp_extract(CAST(v AS VARCHAR), 'e([+-]?\d+)', 1) AS INTEGER), 0)`;

/**
 * The type that a leaf must take for the new rows, or undefined if its own holds them. `fresh` is undefined when the new
 * rows can be read only once, and then their type alone decides.
 */
export async function chooseType(
  engine: Engine,
  { path, from, to }: Retype,
  stored: RowParts,
  fresh: RowParts | undefined,
): Promise<DataType | undefined> {
  const some = async (parts: RowParts, condition: string): Promise<boolean> =>
    (await largest(engine, parts, path, condition)) > 0;
  // Another engine may have written text into a column that had no values.
  const isValue = to.kind === 'struct' || to.kind === 'map' ? "v NOT IN ('', '{}')" : "v <> ''";
  if (from.kind === 'void') return to.kind === 'string' || (await some(stored, isValue)) ? STRING : to;
  // Whole numbers widen to fractions as they would in one file, even for 2.0.
  const gainsPoint = from.kind in INTEGER_BITS && (isFloating(to) || (exactDigits(to)?.scale ?? 0) > 0);
  const isMisfit = `(${tryCast('v', to, from).exact}) IS NOT TRUE`;
  if (fresh && !gainsPoint && !(await some(fresh, isMisfit))) return undefined;
  const wider = widerType(from, to);
  if (wider?.kind !== 'double' || isFloating(from) === isFloating(to)) return wider;

  // One side is exact and the other is a float. As in one file, that is a DOUBLE unless a DOUBLE would lose digits.
  const exact = isFloating(from) ? to : from;
  const exactRows = isFloating(from) ? fresh : stored;
  const isLong = `abs(CAST(v AS DOUBLE)) >= ${SAFE_WHOLE} OR (${tryCast('v', exact, wider).exact}) IS NOT TRUE`;
  if (from.kind !== 'decimal' && !(exactRows ? await some(exactRows, isLong) : to.kind === 'decimal'))
    return wider;
  const floatRows = isFloating(from) ? stored : fresh;
  const scale = floatRows ? await largest(engine, floatRows, path, SCALE_SQL) : 0;
  return decimal(MAX_PRECISION, Math.min(MAX_PRECISION, Math.max(scale, exactDigits(exact)?.scale ?? 0)));
}
