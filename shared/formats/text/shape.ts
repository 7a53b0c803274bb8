import { type Column, type DataType, STRING, VOID, findColumn, isTemporal } from '../../schema/types.js';
import { malformed } from '../malformed.js';
import { TextProfile } from './profile.js';
import { type Fields, type RecordValue, Spelt } from './record-value.js';

/** An object with more distinct keys than this is data keyed by id, not a record. */
const MAX_FIELDS = 20_000;
const NON_FINITE = new Set(['NaN', 'Infinity', '-Infinity']);

interface Place {
  file: string;
  line: number;
}

/** All that was seen at one place in the records. Where kinds mix, the place is text and holds JSON. */
export class Shape {
  private scalars: TextProfile | undefined;
  private strings: TextProfile | undefined;
  /** Strings such as "NaN", which is how JSON holds the floats that it has no numbers for. */
  private nonFinite = false;
  private element: Shape | undefined;
  /** By folded name, since column names ignore case. */
  private fields: Map<string, { name: string; shape: Shape; seenIn?: Fields }> | undefined;

  observe(value: RecordValue, place: Place): void {
    if (value === null || (value instanceof Spelt && value.text === '')) return;
    if (value instanceof Map) this.observeFields(value, place);
    else if (Array.isArray(value)) {
      this.element ??= new Shape();
      for (const item of value) this.element.observe(item, place);
    } else if (typeof value === 'string') {
      if (NON_FINITE.has(value)) this.nonFinite = true;
      else (this.strings ??= new TextProfile()).observeText(value);
    } else if (value instanceof Spelt && value.isNumber)
      (this.scalars ??= new TextProfile()).observeNumber(value.text);
    else
      (this.scalars ??= new TextProfile()).observeText(value instanceof Spelt ? value.text : String(value));
  }

  columns(hints: readonly Column[]): Column[] {
    return [...(this.fields?.values() ?? [])].map(({ name, shape }) => ({
      name,
      type: shape.type(findColumn(hints, name)?.type),
    }));
  }

  private type(hint: DataType | undefined): DataType {
    const { scalars, strings, nonFinite, element, fields } = this;
    if (hint?.kind === 'variant') return hint;
    const seen = [scalars, strings, element, fields].filter(Boolean).length;
    if (hint?.kind === 'string' || seen > 1) return STRING;
    if (nonFinite) return scalars?.fits({ kind: 'double' }) ? { kind: 'double' } : STRING;
    if (scalars) return scalars.guidedType(hint);
    if (strings) return isTemporal(strings.type()) ? strings.type() : STRING;
    if (element)
      return { kind: 'array', element: element.type(hint?.kind === 'array' ? hint.element : undefined) };
    if (!fields) return VOID;
    if (hint?.kind === 'map') return hint;
    // A struct needs a field; an object that never has one is kept as its text.
    if (fields.size === 0) return hint?.kind === 'struct' ? hint : STRING;
    return { kind: 'struct', fields: this.columns(hint?.kind === 'struct' ? hint.fields : []) };
  }

  private observeFields(record: Fields, place: Place): void {
    this.fields ??= new Map();
    for (const [name, value] of record) {
      const folded = name.toLowerCase();
      let field = this.fields.get(folded);
      if (!field) this.fields.set(folded, (field = { name, shape: new Shape() }));
      if (field.seenIn === record || name === '' || this.fields.size > MAX_FIELDS) {
        const fault =
          name === ''
            ? 'a key is empty'
            : field.seenIn === record
              ? `two keys are both "${name}" when case is ignored`
              : `objects have over ${MAX_FIELDS} different keys`;
        throw malformed(
          place.file,
          place.line,
          `${fault}, which columns cannot be. Declare that object as a MAP in "schema".`,
        );
      }
      field.seenIn = record;
      field.shape.observe(value, place);
    }
  }
}
