// Field ids and enum values are those of parquet.thrift.
import type { Column, DataType } from '../../schema/types.js';
import { Byte, type ThriftStruct } from './thrift.js';

const [BOOLEAN, INT32, INT64, FLOAT, DOUBLE, BYTE_ARRAY, FIXED] = [0, 1, 2, 4, 5, 6, 7];
const [REQUIRED, OPTIONAL, REPEATED] = [0, 1, 2];
/** Decimals of up to this many digits are stored as INT64. */
export const SHORT_DECIMAL = 18;

function scalarElement(type: DataType): ThriftStruct & { 1: number } {
  const [micros, nanos] = [{ 2: {} }, { 3: {} }];
  switch (type.kind) {
    case 'boolean':
      return { 1: BOOLEAN };
    case 'byte':
      return { 1: INT32, 6: 15, 10: { 10: { 1: new Byte(8), 2: true } } };
    case 'short':
      return { 1: INT32, 6: 16, 10: { 10: { 1: new Byte(16), 2: true } } };
    case 'integer':
      return { 1: INT32 };
    case 'date':
      return { 1: INT32, 6: 6 };
    case 'long':
      return { 1: INT64 };
    case 'float':
      return { 1: FLOAT };
    case 'double':
      return { 1: DOUBLE };
    case 'binary':
      return { 1: BYTE_ARRAY };
    case 'timestamp':
    case 'timestamp_ntz':
      return { 1: INT64, 10: { 8: { 1: type.kind === 'timestamp', 2: micros } } };
    case 'engine':
      return {
        1: INT64,
        10: type.name === 'TIME' ? { 7: { 1: false, 2: micros } } : { 8: { 1: false, 2: nanos } },
      };
    case 'decimal':
      return {
        ...(type.precision > SHORT_DECIMAL ? { 1: FIXED, 2: 16 } : { 1: INT64 }),
        6: 5,
        7: type.scale,
        8: type.precision,
      };
    default:
      return { 1: BYTE_ARRAY, 6: 0 };
  }
}

export interface ParquetSchema {
  elements: ThriftStruct[];
  /** In the order of their column chunks. */
  leaves: { physical: number; path: string[] }[];
}

/** Everything is optional but map keys, and lists and maps have the standard three levels. */
export function parquetSchema(columns: readonly Column[]): ParquetSchema {
  const schema: ParquetSchema = { elements: [{ 4: 'schema', 5: columns.length }], leaves: [] };
  const { elements, leaves } = schema;
  function add(path: string[], type: DataType, repetition = OPTIONAL): void {
    const named = { 3: repetition, 4: path.at(-1) };
    if (type.kind === 'struct') {
      elements.push({ ...named, 5: type.fields.length });
      for (const field of type.fields) add([...path, field.name], field.type);
    } else if (type.kind === 'array') {
      elements.push({ ...named, 5: 1, 6: 3 }, { 3: REPEATED, 4: 'list', 5: 1 });
      add([...path, 'list', 'element'], type.element);
    } else if (type.kind === 'map') {
      elements.push({ ...named, 5: 1, 6: 1 }, { 3: REPEATED, 4: 'key_value', 5: 2 });
      add([...path, 'key_value', 'key'], type.key, REQUIRED);
      add([...path, 'key_value', 'value'], type.value);
    } else {
      const element = scalarElement(type);
      elements.push({ ...named, ...element });
      leaves.push({ physical: element[1], path });
    }
  }
  for (const { name, type } of columns) add([name], type);
  return schema;
}
