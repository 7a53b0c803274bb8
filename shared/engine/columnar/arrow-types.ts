import { DataType as Arrow, type Field, Precision, TimeUnit } from 'apache-arrow';
import { UnsupportedFormatError } from '../../errors.js';
import { type Column, type DataType, MAX_PRECISION, STRING, VOID, decimal } from '../../schema/types.js';
import { TIME, TIMESTAMP_NS } from './vector.js';

const INTEGERS: Record<number, DataType> = {
  8: { kind: 'byte' },
  16: { kind: 'short' },
  32: { kind: 'integer' },
  64: { kind: 'long' },
  128: decimal(20, 0),
};

function typeOf(type: Arrow, name: string): DataType {
  if (Arrow.isNull(type)) return VOID;
  if (Arrow.isBool(type)) return { kind: 'boolean' };
  if (Arrow.isInt(type)) return INTEGERS[type.bitWidth * (type.isSigned ? 1 : 2)] ?? VOID;
  if (Arrow.isFloat(type)) return { kind: type.precision === Precision.DOUBLE ? 'double' : 'float' };
  if (Arrow.isUtf8(type) || Arrow.isLargeUtf8(type) || Arrow.isUtf8View(type)) return STRING;
  if (
    Arrow.isBinary(type) ||
    Arrow.isLargeBinary(type) ||
    Arrow.isBinaryView(type) ||
    Arrow.isFixedSizeBinary(type)
  )
    return { kind: 'binary' };
  if (
    Arrow.isDecimal(type) &&
    type.precision <= MAX_PRECISION &&
    type.scale >= 0 &&
    type.scale <= type.precision
  )
    return decimal(type.precision, type.scale);
  if (Arrow.isDate(type)) return { kind: 'date' };
  if (Arrow.isTime(type)) return TIME;
  if (Arrow.isDuration(type)) return { kind: 'long' };
  if (Arrow.isTimestamp(type)) {
    if (type.timezone) return { kind: 'timestamp' };
    return type.unit === TimeUnit.NANOSECOND ? TIMESTAMP_NS : { kind: 'timestamp_ntz' };
  }
  if (Arrow.isDictionary(type) && !type.dictionary.children?.length) return typeOf(type.dictionary, name);
  if (Arrow.isStruct(type)) return { kind: 'struct', fields: arrowColumns(type.children) };
  const [child] = arrowColumns(Arrow.isUnion(type) ? [] : (type.children ?? []));
  if (child && !Arrow.isMap(type)) return { kind: 'array', element: child.type };
  const [key, value] = child?.type.kind === 'struct' ? child.type.fields : [];
  if (key && value) return { kind: 'map', key: key.type, value: value.type };
  throw new UnsupportedFormatError(
    `Column "${name}" has the Arrow type ${String(type)}, which a table cannot hold.`,
  );
}

/** Unsigned integers take the next wider type, and a duration is a count of its unit. */
export function arrowColumns(fields: readonly Field[]): Column[] {
  return fields.map(({ name, type }) => ({ name, type: typeOf(type, name) }));
}
