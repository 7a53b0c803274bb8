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

export type RecordValue = null | boolean | string | Spelt | RecordValue[] | Fields;

export function jsonText(value: RecordValue): string {
  if (value instanceof Spelt) return value.isNumber ? value.text : JSON.stringify(value.text);
  if (Array.isArray(value)) return `[${value.map(jsonText).join(',')}]`;
  if (!(value instanceof Map)) return JSON.stringify(value);
  return `{${[...value].map(([key, item]) => `${JSON.stringify(key)}:${jsonText(item)}`).join(',')}}`;
}
