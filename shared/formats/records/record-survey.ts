// Chooses the columns of nested records from their shape: which objects are structs, and which are maps or text.
import { ReadError } from '../../errors.js';
import { counted, quoted } from '../../message-text.js';
import { type Column, type DataType, isNested, STRING, VOID } from '../../schema/types.js';
import { blankColumn } from '../../schema/untyped.js';
import { type Guide, type Hint, hintFinder } from '../guide.js';
import { columnType, typeWarning, wantedType } from '../text/column-type.js';
import { ColumnIndex, EMPTY_KEY, fieldsOf, nameKeys, OTHER_KEYS } from './key-names.js';
import { JSON_TEXT } from '../text/known-spellings.js';
import type { Fields } from './record-value.js';
import { type Key, Shape } from './shape.js';

/** An object with more keys than this is a map if, on average, it has less than `SPARSE_SHARE` of them. */
const SPARSE_KEYS = 500;
const SPARSE_SHARE = 0.05;
/** So is one with fewer keys, from this many on, if a column for each would make too many empty cells. */
const FEWER_KEYS = 100;
const MOST_CELLS = 10_000_000;
/** The columns that the engine can write in a function of 1 GB. A nested field takes the memory of two. */
const MAX_WIDTH = 2000;
/** Table readers built on serde_json open no schema with structs 42 deep, and Arrow no Parquet with lists 50 deep. */
const MAX_LEVELS = 32;
/** Warnings of one kind, for each read. */
const MOST_WARNINGS = 5;

function widthOf(columns: readonly Column[]): number {
  const leaves = (type: DataType): number => {
    if (type.kind === 'struct') return type.fields.reduce((sum, field) => sum + leaves(field.type), 0);
    return type.kind === 'array' ? leaves(type.element) : type.kind === 'map' ? 1 + leaves(type.value) : 1;
  };
  return columns.reduce((sum, { type }) => sum + (isNested(type) ? 2 * leaves(type) : 1), 0);
}

function isSparse(keys: readonly Key[], { objects }: Shape): boolean {
  const entries = keys.reduce((sum, { count }) => sum + count, 0);
  const cells = keys.length * objects;
  return keys.length > (cells > MOST_CELLS ? FEWER_KEYS : SPARSE_KEYS) && entries < cells * SPARSE_SHARE;
}

/** The values of some keys, and of those that there was no room for. */
function valuesOf(keys: readonly Key[], { overflow }: Shape): Shape {
  return Shape.union([...keys.flatMap(({ shapes }) => shapes), ...(overflow ? [overflow] : [])]);
}

/** A known type, with the fields that only `found` has, and its scalars as they were found. */
function extended(known: DataType, found: DataType): DataType {
  if (known.kind === 'void') return found;
  if (known.kind === 'array' && found.kind === 'array')
    return { ...known, element: extended(known.element, found.element) };
  if (known.kind === 'map' && found.kind === 'map')
    return { ...known, value: extended(known.value, found.value) };
  if (known.kind !== 'struct' || found.kind !== 'struct')
    return isNested(known) || found.kind === 'void' ? known : found;
  const [old, fresh] = [ColumnIndex.of(known.fields), ColumnIndex.of(found.fields)];
  const fields = known.fields.map((field) => ({
    ...field,
    type: extended(field.type, fresh.find(field.name)?.type ?? field.type),
  }));
  return { kind: 'struct', fields: [...fields, ...found.fields.filter(({ name }) => !old.find(name))] };
}

interface SurveySettings extends Pick<Guide, 'keepsLacking'> {
  /** Whether a time without a zone is given one. */
  zoned?: boolean;
}

/** One attempt at the columns, in which an object with over `mostKeys` keys is a map. */
class Attempt {
  readonly warnings = new Map<string, string[]>();
  /** The widest object that is a struct only because the hints say so. */
  widestHinted = { path: '', keys: 0 };

  readonly holdsJson = new Set<string>();
  /** The column whose type is being chosen. Its leeway holds for all inside it. */
  private column: Hint = { name: '', type: VOID };

  constructor(
    private readonly mostKeys: number,
    private readonly settings: SurveySettings,
  ) {}

  /** A record that would be a map keeps its usual keys, and those of the hints, as columns. */
  record(shape: Shape, hints: readonly Hint[]): Column[] {
    const hinted = ColumnIndex.of(hints);
    const known = hinted.find(OTHER_KEYS)?.type;
    const own = shape.keys?.get(OTHER_KEYS);
    const all = [...(shape.keys?.values() ?? [])];
    const fresh = all.filter((key) => key !== own && !hinted.find(key.spellings[0] ?? ''));
    const sparse = isSparse(fresh, shape) || shape.overflow !== undefined;
    const gathers = known?.kind === 'map' || sparse || fresh.length > this.mostKeys;
    const ownObjects = own?.shapes.every((each) => each.keys && !each.scalar());
    if (!gathers && !ownObjects) return this.fields(all, hints, '', 0);

    const usual = fresh.filter(({ count }) => count >= shape.objects * SPARSE_SHARE);
    const keepsUsual = known?.kind !== 'map' && usual.length <= Math.min(this.mostKeys, SPARSE_KEYS);
    const others = new Set(gathers ? fresh : []);
    if (keepsUsual) for (const key of usual) others.delete(key);
    if (gathers && known?.kind !== 'map')
      this.warn(
        'others',
        `the records have too many different keys for a column each, so ${keepsUsual ? 'the rare ones' : 'they'} are in the map "${OTHER_KEYS}". To choose the columns, declare them in "schema", with "${OTHER_KEYS}" as a MAP for the rest.`,
      );
    const columns = this.fields(
      all.filter((key) => key !== own && !others.has(key)),
      hints,
      '',
      0,
    );
    // Records that were read this way before, and then exported, come with the map.
    const parts = own?.shapes.map((each) => valuesOf([...(each.keys?.values() ?? [])], each)) ?? [];
    const loose = own && !ownObjects ? [...others, own] : [...others];
    this.column = { type: VOID, ...hintFinder({ hints })(OTHER_KEYS), name: OTHER_KEYS };
    const values = Shape.union([...parts, valuesOf(loose, shape)]);
    return [...columns, { name: OTHER_KEYS, type: this.map(values, known, OTHER_KEYS, 0) }];
  }

  private fields(keys: readonly Key[], hints: readonly Hint[], prefix: string, level: number): Column[] {
    const hinted = ColumnIndex.of(hints);
    const shapes = new Map(
      keys.flatMap((key) => key.spellings.map((name, at) => [name, key.shapes[at]] as const)),
    );
    const findHint = level === 0 ? hintFinder({ hints }) : undefined;
    return nameKeys(keys, hints).map(({ name, spellings }) => {
      const [key = '', hint] = [spellings[0], hinted.find(name)?.type];
      if (name.length > key.length)
        this.warn(
          'case',
          `the key ${quoted(prefix + key)} differs from another only in case, so it is read as ${quoted(prefix + name)}. Declare both names in "schema" to accept that.`,
        );
      if (name === EMPTY_KEY && !hint)
        this.warn(
          'empty',
          `an empty key is read as ${quoted(prefix + name)}. Declare that name in "schema" to accept it.`,
        );
      const shape = Shape.union(spellings.flatMap((spelling) => shapes.get(spelling) ?? []));
      if (level === 0) this.column = { type: VOID, ...findHint?.(name), name };
      const type = this.type(shape, hint, prefix + name, level);
      // An object that has no keys yet is kept as its text, until one has.
      const isBlank = shape.keys?.size === 0 && !shape.scalar() && (!hint || hint.kind === 'void');
      return isBlank ? blankColumn(name) : { name, type };
    });
  }

  /** `level` counts the structs, lists and maps around this place. */
  private type(shape: Shape, hint: DataType | undefined, path: string, level: number): DataType {
    const told = hint && { ...this.column, type: hint };
    const wanted = wantedType(told);
    if (wanted && (wanted.kind === 'variant' || told?.leeway === 'declared')) return wanted;
    const scalar = shape.scalar(told, this.settings.zoned);
    const kinds = shape.element ? ['array'] : ['struct', 'map'];
    const isOtherKind =
      wanted &&
      !kinds.includes(wanted.kind) &&
      (wanted.kind === 'string' || (told?.leeway ?? 'any') !== 'any');
    if (scalar ?? isOtherKind) {
      const type = scalar ? columnType(scalar, told) : (wanted ?? STRING);
      this.noteText(shape, { name: path, type }, told);
      return type;
    }
    if (level >= MAX_LEVELS && !(hint && isNested(hint))) {
      this.warn(
        'depth',
        `${quoted(path)} is nested too deep for a table (${MAX_LEVELS} levels, or ${MAX_LEVELS / 2} lists in lists), so the deeper levels are kept as JSON text. To keep the whole column as text, declare it as STRING in "schema".`,
      );
      return STRING;
    }
    if (shape.element) {
      // The engine's time to plan a query doubles with each list directly in a list, so those count twice.
      const inner = level + (shape.element.element ? 2 : 1);
      const element = this.type(
        shape.element,
        hint?.kind === 'array' ? hint.element : undefined,
        path,
        inner,
      );
      return { kind: 'array', element };
    }
    const keys = [...(shape.keys?.values() ?? [])];
    if (hint?.kind === 'struct') {
      const count = shape.overflow ? Infinity : keys.length;
      if (count > this.widestHinted.keys) this.widestHinted = { path, keys: count };
    } else if (hint?.kind === 'map' || shape.overflow || isSparse(keys, shape))
      return this.map(valuesOf(keys, shape), hint, path, level);
    else if (keys.length > this.mostKeys) {
      this.warn(
        'width',
        `the records have too many fields for a column each, so ${quoted(path)} is read as a map. Declare it in "schema" as a MAP, or as a STRUCT of the fields that you need.`,
      );
      return this.map(valuesOf(keys, shape), hint, path, level);
    }
    // A struct needs a field; an object that never has one is kept as its text.
    if (keys.length === 0) return hint?.kind === 'struct' ? hint : STRING;
    const fields = this.fields(keys, fieldsOf(hint), `${path}.`, level + 1);
    if (this.settings.keepsLacking) return { kind: 'struct', fields };
    // The known fields come first, also those that these records lack.
    const [known, found] = [ColumnIndex.of(fieldsOf(hint)), ColumnIndex.of(fields)];
    return {
      kind: 'struct',
      fields: [
        ...fieldsOf(hint).map(({ name, type }) => found.find(name) ?? { name, type }),
        ...fields.filter(({ name }) => !known.find(name)),
      ],
    };
  }

  private noteText(shape: Shape, column: Column, told: Hint | undefined): void {
    const warning = typeWarning(
      column,
      shape.profile() ?? shape.profile(true),
      told,
      this.settings.zoned ?? false,
    );
    if (warning) this.warn('type', warning);
    if (column.type.kind !== 'string' || !shape.hasNested) return;
    this.holdsJson.add(this.column.name.toLowerCase());
    if (told?.leeway && wantedType(told)?.kind === 'string' && told.spelling !== JSON_TEXT)
      this.warn(
        'json',
        `${quoted(column.name)} is a column of text, so its lists and objects are stored as JSON text. To accept that, declare it STRING in "schema_hints". For a nested type, declare that there, and load the files into a new table.`,
      );
  }

  private map(values: Shape, hint: DataType | undefined, path: string, level: number): DataType {
    const known = hint?.kind === 'map' ? hint : undefined;
    const found: DataType = {
      kind: 'map',
      key: STRING,
      value: this.type(values, known?.value, path, level + 1),
    };
    return known ? extended(known, found) : found;
  }

  private warn(kind: string, message: string): void {
    const said = this.warnings.get(kind) ?? [];
    if (said.length < MOST_WARNINGS) this.warnings.set(kind, [...said, message]);
  }
}

export interface Surveyed {
  survey: RecordSurvey;
  columns: Column[];
  /** The columns, in lower case, that hold JSON as text. */
  holdsJson: Set<string>;
  warnings: string[];
  /** These no longer hold once values are respelt. */
  typeWarnings: string[];
}

/** Sees every record, and then gives the columns that hold them. `hints` are the columns that earlier files gave. */
export class RecordSurvey {
  private readonly shape: Shape;
  private readonly files = new Set<string>();

  constructor(
    private readonly hints: readonly Hint[],
    private readonly settings: SurveySettings = {},
  ) {
    this.shape = new Shape(undefined, new Set(hints.map(({ name }) => name.toLowerCase())));
  }

  observe(record: Fields, file: string): void {
    if (this.files.size < 2) this.files.add(file);
    this.shape.observe(record);
  }

  get firstFile(): string | undefined {
    return [...this.files][0];
  }

  /** What was seen at a path of keys, through any lists. Undefined for a key that was renamed, or shares its name. */
  shapeAt(path: readonly string[]): Shape | undefined {
    return path.reduce((outer: Shape | undefined, name) => {
      const key = outer?.keys?.get(name.toLowerCase());
      let shape = key && !key.together ? Shape.union(key.shapes) : undefined;
      while (shape?.element && !shape.scalar()) shape = shape.element;
      return shape;
    }, this.shape);
  }

  /** While the columns are too many, the widest objects become maps. */
  infer(): Surveyed {
    const [file = '', other] = this.files;
    const place = other === undefined ? file : `${file} and the files read with it`;
    // A table that is already wider has the memory for it.
    const held = widthOf(this.hints);
    const room = held > MAX_WIDTH ? held + MAX_WIDTH : MAX_WIDTH;
    for (let mostKeys = MAX_WIDTH; ; mostKeys >>= 1) {
      const attempt = new Attempt(mostKeys, this.settings);
      const columns = attempt.record(this.shape, this.hints);
      const { path, keys } = attempt.widestHinted;
      const said = (ofTypes: boolean): string[] =>
        [...attempt.warnings].flatMap(([kind, texts]) =>
          (kind === 'type') === ofTypes ? texts.map((text) => `${place}: ${text}`) : [],
        );
      if (keys < Infinity && widthOf(columns) <= room)
        return {
          survey: this,
          columns,
          holdsJson: attempt.holdsJson,
          warnings: said(false),
          typeWarnings: said(true),
        };
      if (mostKeys === 0 || keys === Infinity)
        throw new ReadError(
          `${place}: ${quoted(path)} was a struct in earlier files, and its keys now take the records past ${counted(MAX_WIDTH / 2, 'nested field')}. Declare it in "schema" as a STRUCT of the fields that you need, or as a MAP for a new table.`,
          { code: 'LIMIT_EXCEEDED', context: { file, column: path } },
        );
    }
  }
}
