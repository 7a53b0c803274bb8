import { DataType as Arrow, type Field, Precision, TimeUnit } from 'apache-arrow';
import { UnsupportedFormatError } from '../../errors.js';
import { type Column, type DataType, MAX_PRECISION, STRING, VOID, decimal } from '../../schema/types.js';
import { Unheld } from './unheld.js';
import { TIME, TIMESTAMP_NS } from './vector.js';

const INTEGERS: Record<number, DataType> = {
  8: { kind: 'byte' },
  16: { kind: 'short' },
  32: { kind: 'integer' },
  64: { kind: 'long' },
  128: decimal(20, 0),
};

/** Unsigned integers take the next wider type, and a duration is a count of nanoseconds. Throws `Unheld`. */
export function arrowType(type: Arrow): DataType {
  if (Arrow.isNull(type)) return VOID;
  if (Arrow.isBool(type)) return { kind: 'boolean' };
  if (Arrow.isInt(type)) {
    const integer = INTEGERS[type.bitWidth * (type.isSigned ? 1 : 2)];
    if (integer) return integer;
  }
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
  if (Arrow.isDictionary(type) && !type.dictionary.children?.length) return arrowType(type.dictionary);
  if (Arrow.isStruct(type)) return { kind: 'struct', fields: columnsOf(type.children) };
  const [child] = columnsOf(Arrow.isUnion(type) ? [] : (type.children ?? []));
  if (child && !Arrow.isMap(type)) return { kind: 'array', element: child.type };
  const [key, value] = child?.type.kind === 'struct' ? child.type.fields : [];
  if (key && value) return { kind: 'map', key: key.type, value: value.type };
  throw new Unheld(`it has the Arrow type ${String(type)}`);
}

function columnsOf(fields: readonly Field[]): Column[] {
  return fields.map(({ name, type }) => ({ name, type: arrowType(type) }));
}

export function arrowColumns(fields: readonly Field[]): Column[] {
  return fields.map(({ name, type }) => {
    try {
      return { name, type: arrowType(type) };
    } catch (cause) {
      if (!(cause instanceof Unheld)) throw cause;
      throw new UnsupportedFormatError(
        `Column "${name}" ${cause.message.replace(/^it /, '')}, which a table cannot hold.`,
      );
    }
  });
}
