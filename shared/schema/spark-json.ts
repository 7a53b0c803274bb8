// Spark's JSON form of a schema. Table logs, Unity Catalog and our Spark driver all use it.
import { UnsupportedFormatError } from '../errors.js';
import { type Column, type DataType, type ScalarKind, decimal } from './types.js';

export type JsonType =
  | string
  | {
      type: 'struct';
      fields: { name: string; type: JsonType; nullable: boolean; metadata: Record<string, unknown> }[];
    }
  | { type: 'array'; elementType: JsonType; containsNull: boolean }
  | { type: 'map'; keyType: JsonType; valueType: JsonType; valueContainsNull: boolean };

const SCALARS: ScalarKind[] = [
  'void',
  'boolean',
  'byte',
  'short',
  'integer',
  'long',
  'float',
  'double',
  'string',
  'binary',
  'date',
  'timestamp',
  'timestamp_ntz',
  'variant',
];

function fromJson(json: JsonType, owner: string): DataType {
  if (typeof json === 'string') {
    const [, precision, scale] = /^decimal\((\d+),\s*(\d+)\)$/.exec(json) ?? [];
    if (precision) return decimal(Number(precision), Number(scale));
    const kind = SCALARS.find((each) => each === json);
    if (kind) return { kind };
  } else if (json.type === 'array') {
    return { kind: 'array', element: fromJson(json.elementType, owner), containsNull: json.containsNull };
  } else if (json.type === 'map') {
    return {
      kind: 'map',
      key: fromJson(json.keyType, owner),
      value: fromJson(json.valueType, owner),
      valueContainsNull: json.valueContainsNull,
    };
  } else if (json.type === 'struct') {
    if (json.fields.some(({ name }) => typeof name !== 'string')) throw new Error('a field has no name.');
    return {
      kind: 'struct',
      fields: json.fields.map((field) => ({ ...field, type: fromJson(field.type, owner) })),
    };
  }
  throw new UnsupportedFormatError(`The ${owner} type ${JSON.stringify(json)} is not supported.`);
}

export function toJson(type: DataType): JsonType {
  switch (type.kind) {
    case 'decimal':
      return `decimal(${type.precision},${type.scale})`;
    case 'array':
      return { type: 'array', elementType: toJson(type.element), containsNull: type.containsNull ?? true };
    case 'map':
      return {
        type: 'map',
        keyType: toJson(type.key),
        valueType: toJson(type.value),
        valueContainsNull: type.valueContainsNull ?? true,
      };
    case 'struct':
      return {
        type: 'struct',
        fields: type.fields.map(({ name, type, nullable = true, metadata = {} }) => ({
          name,
          type: toJson(type),
          nullable,
          metadata,
        })),
      };
    case 'engine':
      return toJson(type.storedAs);
    default:
      return type.kind;
  }
}

/** `owner` names whose schema it is, in the error for a type that lakestep lacks. */
export function parseSparkSchema(text: string, owner = 'Spark'): Column[] {
  const type = fromJson(JSON.parse(text), owner);
  return type.kind === 'struct' ? type.fields : [];
}

export function formatSparkSchema(fields: Column[]): string {
  return JSON.stringify(toJson({ kind: 'struct', fields }));
}
