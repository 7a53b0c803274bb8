// Keys that cannot be the names of columns as they are: those that differ only in case, the empty one, and
// those of a record that has too many. A column's name alone tells which key fills it, so that the columns of
// one file, as `hints` or `schema`, make the next file load the same way.
import type { Column, DataType } from '../../schema/types.js';
import { type Fields, type RecordValue, resolved, changedLater, Deferred } from './record-value.js';

/** The column of the key "". */
export const EMPTY_KEY = '_empty_key';
/** A map column of this name takes the keys of a record that have no column of their own. */
export const OTHER_KEYS = '_other_keys';

const NUMBERED = /^(.+)_([1-9]\d{0,5})$/s;

/** `findColumn` for many lookups among the same columns. */
export class ColumnIndex {
  private static readonly known = new WeakMap<readonly Column[], ColumnIndex>();
  private readonly exact = new Map<string, Column>();
  private readonly folded = new Map<string, Column>();

  private constructor(columns: readonly Column[]) {
    for (const column of columns.toReversed()) {
      this.exact.set(column.name, column);
      this.folded.set(column.name.toLowerCase(), column);
    }
  }

  static of(columns: readonly Column[]): ColumnIndex {
    let index = this.known.get(columns);
    if (!index) this.known.set(columns, (index = new ColumnIndex(columns)));
    return index;
  }

  find(name: string): Column | undefined {
    return this.exact.get(name) ?? this.folded.get(name.toLowerCase());
  }
}

export function fieldsOf(type: DataType | undefined): readonly Column[] {
  return type?.kind === 'struct' ? type.fields : NO_COLUMNS;
}
const NO_COLUMNS: readonly Column[] = [];

/** Of two spellings of a key, the one with the earlier lower-case letter has the better claim to the plain name. */
export function byClaim(a: string, b: string): number {
  return a > b ? -1 : 1;
}

/** For each name that occurs with a suffix such as `_1`, the highest such number. */
function highestSuffixes(names: Iterable<string>): Map<string, number> {
  const highest = new Map<string, number>();
  for (const name of names) {
    const [, stem, number] = NUMBERED.exec(name) ?? [];
    if (stem) highest.set(stem, Math.max(Number(number), highest.get(stem) ?? 0));
  }
  return highest;
}

/** The spellings of one key, in the order in which they were met. */
export interface KeySpellings {
  spellings: string[];
  /** Whether one object has two of them. Otherwise they are one column. */
  together: boolean;
}

/** Names the columns of an object's keys. With `e` and `E`, they are `e` and `E_1`. */
export function nameKeys(
  keys: readonly KeySpellings[],
  hints: readonly Column[],
): { name: string; spellings: string[] }[] {
  const hinted = ColumnIndex.of(hints);
  const own = new Set(keys.flatMap(({ spellings }) => spellings));
  const names = [...own, ...hints.map(({ name }) => name)];
  const taken = new Set(names.map((name) => name.toLowerCase()));
  const highest = highestSuffixes(names);
  const suffixed = (key: string): string => {
    let number = highest.get(key) ?? 0;
    if (number > 0 && !own.has(`${key}_${number}`)) return `${key}_${number}`;
    do number++;
    while (taken.has(`${key}_${number}`.toLowerCase()));
    taken.add(`${key}_${number}`.toLowerCase());
    return `${key}_${number}`;
  };
  return keys.flatMap(({ spellings, together }) => {
    const ranked = together ? spellings.toSorted(byClaim) : spellings;
    const [first = ''] = ranked;
    const holder = hinted.find(first)?.name ?? first;
    const free = ranked.filter((key) => key === holder || !highest.has(key));
    const name = free.includes(holder) ? holder : free[0];
    const plain = together ? free.filter((key) => key === name) : free;
    const others = ranked.filter((key) => !plain.includes(key));
    return [
      ...(name === undefined ? [] : [{ name, spellings: plain }]),
      ...others.map((key) => ({ name: suffixed(key), spellings: [key] })),
    ];
  });
}

type Change = (value: RecordValue) => RecordValue;

/** Applies a change to an object, or to those in lists. */
function inObjects(change: (fields: Fields) => Fields): Change {
  const follow: Change = (value) => {
    if (value instanceof Deferred) return changedLater(value, follow);
    return Array.isArray(value) ? value.map(follow) : value instanceof Map ? change(value) : value;
  };
  return follow;
}

function renamerOfType(type: DataType, hint: DataType | undefined): Change | undefined {
  if (type.kind === 'array')
    return renamerOfType(type.element, hint?.kind === 'array' ? hint.element : undefined);
  if (type.kind === 'map') {
    const change = renamerOfType(type.value, hint?.kind === 'map' ? hint.value : undefined);
    return change && inObjects((fields) => new Map([...fields].map(([key, item]) => [key, change(item)])));
  }
  const change = type.kind === 'struct' ? renamerOfFields(type.fields, fieldsOf(hint)) : undefined;
  return change && inObjects(change);
}

function renamerOfFields(
  columns: readonly Column[],
  hints: readonly Column[],
): ((fields: Fields) => Fields) | undefined {
  const [own, hinted] = [ColumnIndex.of(columns), ColumnIndex.of(hints)];
  const names = new Map<string, string>();
  if (own.find(EMPTY_KEY)) names.set('', EMPTY_KEY);
  for (const [key, number] of highestSuffixes(columns.map(({ name }) => name))) {
    const plain = hinted.find(key) ?? own.find(key);
    if (plain && plain.name !== key && own.find(key)?.name !== key) names.set(key, `${key}_${number}`);
  }
  const inner = new Map<Column | undefined, Change>();
  for (const column of columns) {
    const change = renamerOfType(column.type, hinted.find(column.name)?.type);
    if (change) inner.set(column, change);
  }
  if (names.size + inner.size === 0) return undefined;
  return (fields) => {
    const renamed: Fields = new Map();
    for (const [key, value] of fields) {
      const wanted = names.get(key);
      const name = wanted === undefined || fields.has(wanted) ? key : wanted;
      const change = inner.get(own.find(name));
      renamed.set(name, change ? change(value) : value);
    }
    return renamed;
  };
}

/** Moves the keys that have no column into `OTHER_KEYS`. A record in which that has been done stays as it is. */
function gathered(record: Fields, columns: ColumnIndex, target: Column): Fields {
  const [kept, others]: [Fields, Fields] = [new Map(), new Map()];
  for (const [key, value] of record) {
    const column = columns.find(key || EMPTY_KEY);
    if (column && column !== target) kept.set(key, value);
    else if (!column || value !== null) others.set(key, value);
  }
  const done = others.size === 1 && resolved(others.get(OTHER_KEYS) ?? null) instanceof Map;
  return done ? record : kept.set(target.name, others.size > 0 ? others : null);
}

/** Gives a record's keys the names of their columns. Undefined where every key has that name already. */
export function keyRenamer(
  columns: readonly Column[],
  hints: readonly Column[],
): ((record: Fields) => Fields) | undefined {
  const index = ColumnIndex.of(columns);
  const target = index.find(OTHER_KEYS);
  if (target?.type.kind !== 'map') return renamerOfFields(columns, hints);
  const plain = columns.filter((column) => column !== target);
  const [outside, inside] = [renamerOfFields(plain, hints), renamerOfFields([target], hints)];
  return (record) => {
    const fields = gathered(outside?.(record) ?? record, index, target);
    return inside?.(fields) ?? fields;
  };
}
