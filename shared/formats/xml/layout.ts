import { quoted } from '../../message-text.js';
import { type DataType, findColumn } from '../../schema/types.js';
import { type Fields, type RecordValue, Spelt } from '../records/record-value.js';
import type { Element } from './elements.js';
import { innerXml, isMixed } from './mixed-content.js';

/** An element with more names within it is a map, whose further values have no layout of their own. */
const MAX_PARTS = 20_001;

function textOf(element: Element, mixed: boolean): string {
  const text = mixed ? innerXml(element) : element.text;
  return element.preserve ? text : text.trim();
}

/**
 * What the elements at one path are in all rows. One `<tag>` is a list of one if another row has two,
 * and plain text is a struct's `valueTag` if another row has an attribute there.
 */
export class Layout {
  private repeats = false;
  private isMap = false;
  /** Declared as text, so that one row with more than text there does not make JSON of the others. */
  private isText = false;
  /** A list directly in a list has no name of its own; its elements are `<item>`. */
  private wrapsItems = false;
  private readonly parts = new Map<string, Layout>();

  /** Whether a declared type has `valueTag` here, which shows that the reader expects the text there. */
  private hasText = false;

  /** `onMixed` is told of each element whose text and children make one sentence, unless its type expects that. */
  constructor(
    private readonly valueTag: string,
    private readonly onMixed: (element: Element) => void,
  ) {}

  /** Takes what a declared or a table's type says. */
  declare(type: DataType): void {
    this.isText = type.kind === 'string';
    this.hasText = type.kind === 'struct' && findColumn(type.fields, this.valueTag) !== undefined;
    if (type.kind === 'struct') for (const field of type.fields) this.part(field.name).declare(field.type);
    if (type.kind !== 'array' && type.kind !== 'map') return;
    const own = this.repeats ? this.part('item') : this;
    this.wrapsItems = this.repeats;
    own.repeats = true;
    own.isMap = type.kind === 'map';
    if (type.kind === 'array') own.declare(type.element);
    else own.part('value').declare(type.value);
  }

  observe({ parts }: Element): void {
    for (const [name, elements] of parts) {
      const part = this.part(name);
      if (part.isText) continue;
      part.repeats ||= elements.length > 1;
      for (const element of elements) part.observe(element);
    }
  }

  /** Throws a RangeError where two values would have one name. */
  fields(element: Element): Fields {
    const { parts, text } = element;
    const fields: Fields = new Map();
    for (const [name, elements] of parts) fields.set(name, this.part(name).values(elements));
    if (parts.size > 0 ? text.trim() : text) {
      const mixed = isMixed(element);
      if (mixed && !this.hasText) this.onMixed(element);
      const own = textOf(element, mixed);
      if (own !== '' && fields.has(this.valueTag))
        throw new RangeError(
          `an element has both text and a field "${this.valueTag}". Set the option "valueTag".`,
        );
      if (own !== '') fields.set(this.valueTag, new Spelt(own, false));
    }
    return fields;
  }

  private values(elements: Element[]): RecordValue {
    if (this.isMap) {
      const map: Fields = new Map();
      for (const [key, value] of elements.flatMap((element) => this.entries(element))) {
        if (map.has(key))
          throw new RangeError(`a map has the key ${quoted(key)} twice. Declare it as an ARRAY.`);
        map.set(key, value);
      }
      return map;
    }
    const values = elements.map((element) => this.value(element));
    return this.repeats || values.length > 1 ? values : (values[0] ?? null);
  }

  /** `<key>` and `<value>` as we write them, or else each child under its name as Spark does. */
  private entries(element: Element): [string, RecordValue][] {
    const { parts, text } = element;
    const [key] = parts.get('key') ?? [];
    const value = this.part('value');
    if (!key || parts.size > (parts.has('value') ? 2 : 1)) {
      const entries = [...parts].map(([name, each]): [string, RecordValue] => [name, value.values(each)]);
      if (text.trim() !== '')
        entries.push([this.valueTag, new Spelt(textOf(element, isMixed(element)), false)]);
      return entries;
    }
    const given = parts.get('value');
    return [[key.preserve ? key.text : key.text.trim(), given ? value.values(given) : null]];
  }

  private value(element: Element): RecordValue {
    if (element.nil && element.parts.size === 0) return null;
    if (this.wrapsItems) return this.part('item').values(element.parts.get('item') ?? []);
    // Attributes of the element itself would have no place in its inner text.
    if (this.isText && !element.attributes && isMixed(element))
      return new Spelt(textOf(element, true), false);
    if ((this.parts.size > 0 && !this.isText) || element.parts.size > 0) return this.fields(element);
    return new Spelt(textOf(element, false), false);
  }

  private part(name: string): Layout {
    const folded = name.toLowerCase();
    const known = this.parts.get(folded);
    if (known) return known;
    const part = new Layout(this.valueTag, this.onMixed);
    if (this.parts.size < MAX_PARTS) this.parts.set(folded, part);
    return part;
  }
}
