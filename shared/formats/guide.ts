// What a read is told of its source's columns: by the user, by the tables that it feeds, and by earlier files.
import { DataValidationError } from '../errors.js';
import type { Logger } from '../log.js';
import { leafChanges } from '../schema/leaves.js';
import { byName, type Column, type DataType, isNested, isNumeric } from '../schema/types.js';

/**
 * What becomes of a column's type when a value does not fit it.
 * - `declared`: it stays. The user chose it, so `007` is the number 7.
 * - `none`: it stays, and a value fits only if that changes nothing of it.
 * - `numbers`: it may become a wider number.
 * - `widen`: it may become any wider type.
 * - `any`: it becomes what the values need.
 * - `guess`: it is inferred, but plain numbers and booleans stay text.
 */
export type Leeway = 'declared' | 'none' | 'numbers' | 'widen' | 'any' | 'guess';

export interface Hint extends Column {
  /** `any` unless it is given. */
  leeway?: Leeway;
  /** How earlier files spelt its numbers or dates. */
  spelling?: string;
  /** The table that has its values unchanged, and its name there. */
  table?: { uri: string; name: string };
  /** A query names it. */
  isNamed?: boolean;
  /** A query computes with it or orders by it, so it must not become text. */
  needsType?: boolean;
  /** A query's condition has it, so a row in which it is rescued may be left out. */
  isTested?: boolean;
  /** A write matches rows by it, so it is never rescued: rows with NULL there would replace each other. */
  isKey?: boolean;
  /** A format that leaves out empty fields gives it NULLs when no record has it. */
  isFilled?: boolean;
}

/** What goes into `_rescued_data`. */
export interface Rescue {
  /** Values that do not fit their column. */
  misfits: boolean;
  /** Set if new columns and fields are rescued: whether a column is not new. */
  isKnown?(name: string): boolean;
}

/**
 * A duration is read as a count of the unit that its column had in the first file. This has each unit in nanoseconds,
 * by the column's name in lower case. A read adds those that it finds.
 */
export type DurationUnits = Map<string, number>;

export interface Guide {
  units?: DurationUnits;
  hints?: Hint[];
  rescue?: Rescue;
  /** A write keeps its table's value for a column or a nested field that the rows lack, so none may be filled in. */
  keepsLacking?: boolean;
  /** Set if several files must give the very rows and types that they would give one by one. */
  apart?: {
    /** Whether nothing has been loaded yet, so that the first file gives the others their types. */
    isFirst: boolean;
    /** The rest of a column's hint, once a first file has given it a type. */
    roleOf(name: string): Omit<Hint, keyof Column>;
    /** Whether a column's type, and whether a file's lack of it, can change what is written. */
    typeMatters(name: string): boolean;
    lackMatters(name: string): boolean;
    /** Forgets the rows that `onReject` has got, since the files are read again. */
    clearRejects?(): void;
  };
}

/** The spellings that a read of text found. */
export interface Spellings {
  /** By the column's name in lower case. */
  byColumn: Map<string, string>;
  /** Whether some value was read by evidence from the files, since no option or earlier file had settled it. */
  inferred: boolean;
}

/** Finds hints by name, whatever its case. Each declared column is a hint too. */
export function hintFinder({
  hints = [],
  schema = [],
}: {
  hints?: readonly Hint[];
  schema?: readonly Column[];
}): (name: string) => Hint | undefined {
  const all = byName(hints);
  for (const column of schema) {
    const folded = column.name.toLowerCase();
    all.set(folded, { ...all.get(folded), ...column, leeway: 'declared' });
  }
  return (name) => all.get(name.toLowerCase());
}

/** The type that later files are to follow, once a file has been read in this one. */
export function typeAfter(hint: Hint | undefined, type: DataType): DataType {
  if (!hint || hint.leeway === 'guess' || hint.type.kind === 'void') return type;
  // One odd file does not make a column text for the files after it, and a field that it lacks is not forgotten.
  const isOdd = hint.leeway === 'any' && !isNumeric(type) && !isNested(type);
  return isOdd || !leafChanges([hint], [{ ...hint, type }]).some(({ to }) => to) ? hint.type : type;
}

/** A value of a text file that does not fit its column. */
export class MisfitError extends DataValidationError {}

/** Whether a misfit of this column is rescued. The first one of a column that a query tests gets a warning. */
export function misfitRescuer(rescue: Rescue | undefined, log: Logger): (hint: Hint | undefined) => boolean {
  const said = new Set<string>();
  return (hint) => {
    if (!rescue?.misfits || hint?.isKey) return false;
    if (hint?.isTested && said.size < said.add(hint.name).size)
      log.warn(
        `Column "${hint.name}" is NULL where its value is rescued, and a query's condition on it may leave those rows out. To keep them, add: OR _rescued_data IS NOT NULL`,
      );
    return true;
  };
}
