import { type DataType, isTemporal, STRING, VOID } from '../../schema/types.js';
import type { Hint } from '../guide.js';
import { observed, type Observed } from '../text/column-type.js';
import { EMPTY_KEY, type KeySpellings } from './key-names.js';
import { TextProfile } from '../text/profile.js';
import { type Fields, type RecordValue, resolved, Spelt } from './record-value.js';

/** The keys of one object that are told apart. The values of further keys are observed all together. */
const MOST_KEYS = 20_000;
/** Once all objects together have this many keys, each may still have `FEW_KEYS`. */
const MOST_KEYS_IN_ALL = 50_000;
const FEW_KEYS = 50;
const NON_FINITE = new Set(['NaN', 'Infinity', '-Infinity']);

/** One key of an object, in all its spellings. */
export interface Key extends KeySpellings {
  /** One for each spelling. */
  shapes: Shape[];
  /** How many objects have it, and the number of the last one. */
  count: number;
  lastObject: number;
}

function absorbed(own: TextProfile | undefined, other: TextProfile | undefined): TextProfile | undefined {
  if (!other) return own;
  const profile = own ?? new TextProfile();
  profile.absorb(other);
  return profile;
}

/** All that was seen at one place in the records. Where kinds mix, the place is text and holds JSON. */
export class Shape {
  element: Shape | undefined;
  /** By folded name, since column names ignore case. */
  keys: Map<string, Key> | undefined;
  /** The values of the keys that there was no room for. */
  overflow: Shape | undefined;
  /** How many objects were seen here. */
  objects = 0;
  private scalars: TextProfile | undefined;
  private strings: TextProfile | undefined;
  /** Strings such as "NaN", which is how JSON holds the floats that it has no numbers for. */
  private nonFinite = false;

  /** `tally` is shared by all places of the records. There is always room for the folded keys in `reserved`. */
  constructor(
    private readonly tally = { keys: 0 },
    private readonly reserved?: ReadonlySet<string>,
  ) {}

  /** The shape of the values of several places. */
  static union(shapes: readonly Shape[]): Shape {
    if (shapes.length === 1 && shapes[0]) return shapes[0];
    const union = new Shape();
    for (const shape of shapes) union.absorb(shape);
    return union;
  }

  observe(given: RecordValue): void {
    const value = resolved(given);
    if (value === null || (value instanceof Spelt && value.text === '')) return;
    if (value instanceof Map) this.observeFields(value);
    else if (Array.isArray(value)) {
      this.element ??= new Shape(this.tally);
      for (const item of value) this.element.observe(item);
    } else if (typeof value === 'string') {
      if (NON_FINITE.has(value)) this.nonFinite = true;
      else (this.strings ??= new TextProfile()).observeText(value);
    } else if (value instanceof Spelt && value.isNumber)
      (this.scalars ??= new TextProfile()).observeNumber(value.text);
    else
      (this.scalars ??= new TextProfile()).observeText(value instanceof Spelt ? value.text : String(value));
  }

  /** The values that may be spelt in other ways: the strings of a format that tells them from numbers, or else all. */
  profile(typedValues = false): TextProfile | undefined {
    return typedValues ? this.strings : this.scalars;
  }

  get hasNested(): boolean {
    return (this.element ?? this.keys) !== undefined;
  }

  /** What this place has, unless that is only lists or only objects. */
  scalar(hint?: Omit<Hint, 'name'>, zoned = false): Observed | undefined {
    const { scalars, strings, nonFinite, element, keys } = this;
    const only = (type: DataType): Observed => ({ type, fits: ({ kind }) => kind === type.kind });
    const seen = [scalars, strings, element, keys].filter(Boolean).length;
    if (seen > 1) return only(STRING);
    if (nonFinite) {
      const isFloat = scalars ? scalars.fits({ kind: 'double' }) : !seen && hint?.type.kind === 'double';
      return only(isFloat ? { kind: 'double' } : STRING);
    }
    if (scalars) return observed(scalars, hint, zoned);
    const times = strings && observed(strings, hint, zoned);
    if (times) return isTemporal(times.type) ? times : only(STRING);
    return seen === 0 ? only(VOID) : undefined;
  }

  private observeFields(record: Fields): void {
    const keys = (this.keys ??= new Map());
    this.objects++;
    for (const [spelling, value] of record) {
      const name = spelling || EMPTY_KEY;
      const key = this.key(keys, name);
      if (key) {
        if (key.lastObject === this.objects) key.together = true;
        else key.count++;
        key.lastObject = this.objects;
      }
      this.shapeOf(key, name).observe(value);
    }
  }

  private absorb(other: Shape): void {
    this.scalars = absorbed(this.scalars, other.scalars);
    this.strings = absorbed(this.strings, other.strings);
    this.nonFinite ||= other.nonFinite;
    this.objects += other.objects;
    if (other.element) (this.element ??= new Shape(this.tally)).absorb(other.element);
    if (other.overflow) (this.overflow ??= new Shape(this.tally)).absorb(other.overflow);
    if (!other.keys) return;
    const keys = (this.keys ??= new Map());
    for (const [folded, { spellings, shapes, together, count }] of other.keys) {
      const key = this.key(keys, folded);
      if (key) [key.together, key.count] = [key.together || together, key.count + count];
      shapes.forEach((shape, at) => this.shapeOf(key, spellings[at] ?? folded).absorb(shape));
    }
  }

  /** Undefined for a new key that there is no room for. */
  private key(keys: Map<string, Key>, name: string): Key | undefined {
    const folded = name.toLowerCase();
    let key = keys.get(folded);
    if (key) return key;
    const room = this.tally.keys < MOST_KEYS_IN_ALL ? MOST_KEYS : FEW_KEYS;
    if (keys.size >= room && !this.reserved?.has(folded)) return undefined;
    this.tally.keys++;
    key = { spellings: [], shapes: [], together: false, count: 0, lastObject: 0 };
    keys.set(detached(folded), key);
    return key;
  }

  private shapeOf(key: Key | undefined, spelling: string): Shape {
    const known = key?.shapes[key.spellings.indexOf(spelling)];
    if (known) return known;
    if (!key || key.spellings.length >= FEW_KEYS) return (this.overflow ??= new Shape(this.tally));
    const shape = new Shape(this.tally);
    key.spellings.push(detached(spelling));
    key.shapes.push(shape);
    return shape;
  }
}

/** A copy of a name. The parser's slice would keep its whole chunk of the file in memory. */
function detached(name: string): string {
  return structuredClone(name);
}
