import type { DataType } from '../../schema/types.js';

/** A scalar kept as it was spelt: a number of JSON's, or untyped text whose type is inferred as in CSV. */
export class Spelt {
  constructor(
    readonly text: string,
    readonly isNumber: boolean,
    /** Its spelling for a column of some type, where that is not `text`. */
    readonly respell?: (type: DataType) => string | undefined,
  ) {}
}

/** A Map, because an object would reorder keys that look like numbers and misread `__proto__`. */
export type Fields = Map<string, RecordValue>;

type PlainValue = null | boolean | string | Spelt | RecordValue[] | Fields;

/** A part of a large record that is made anew for each use, since all parts at once would fill the memory. */
export abstract class Deferred {
  abstract make(): PlainValue;
}

export type RecordValue = PlainValue | Deferred;

export function resolved(value: RecordValue): PlainValue {
  return value instanceof Deferred ? value.make() : value;
}

class Changed extends Deferred {
  constructor(
    private readonly value: Deferred,
    private readonly change: (value: RecordValue) => RecordValue,
  ) {
    super();
  }

  make(): PlainValue {
    return resolved(this.change(this.value.make()));
  }
}

/** Applies `change` whenever the value is made. */
export function changedLater(value: Deferred, change: (value: RecordValue) => RecordValue): Deferred {
  return new Changed(value, change);
}

/** Joins the texts of some items with commas. Many small strings take far more memory than their joined text. */
function joined<Item>(items: Iterable<Item>, textOf: (item: Item) => string): string {
  const batches: string[] = [];
  let batch: string[] = [];
  for (const item of items) {
    if (batch.length === 1000) {
      batches.push(batch.join(','));
      batch = [];
    }
    batch.push(textOf(item));
  }
  return batches.length === 0 ? batch.join(',') : [...batches, batch.join(',')].join(',');
}

export function jsonText(given: RecordValue): string {
  const value = resolved(given);
  if (value instanceof Spelt) return value.isNumber ? value.text : JSON.stringify(value.text);
  if (Array.isArray(value)) return `[${joined(value, jsonText)}]`;
  if (!(value instanceof Map)) return JSON.stringify(value);
  return `{${joined(value, ([key, item]) => `${JSON.stringify(key)}:${jsonText(item)}`)}}`;
}

/** A value of a column of numbers or times, which that column's spelling does not read. */
export class Misspelt extends Spelt {
  constructor(
    text: string,
    /** The ways in which it could be read, if there are several. */
    readonly doubt?: { readings: string[]; option: string },
  ) {
    super(text, false);
  }
}
