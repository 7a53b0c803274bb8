import { sameType } from './ddl.js';
import {
  type Column,
  type DataType,
  decimal,
  findColumn,
  INTEGER_BITS,
  isNumeric,
  MAX_PRECISION,
} from './types.js';

/** Digits before and after the point that an exact numeric type can hold. */
export function exactDigits(type: DataType): { whole: number; scale: number } | undefined {
  if (type.kind === 'decimal') return { whole: type.precision - type.scale, scale: type.scale };
  const bits = INTEGER_BITS[type.kind];
  return bits === undefined ? undefined : { whole: String(2n ** BigInt(bits - 1)).length, scale: 0 };
}

/** The type for a column that is `a` in one file and `b` in another; casts to it are still checked. */
function commonType(a: DataType, b: DataType): DataType | undefined {
  if (b.kind === 'void' || sameType(a, b)) return a;
  if (a.kind === 'void') return b;
  if (a.kind === 'engine') return commonType(a.storedAs, b);
  if (b.kind === 'engine') return commonType(a, b.storedAs);
  if (a.kind === 'array' && b.kind === 'array') {
    const element = commonType(a.element, b.element);
    return element && { kind: 'array', element };
  }
  if (a.kind === 'map' && b.kind === 'map') {
    const [key, value] = [commonType(a.key, b.key), commonType(a.value, b.value)];
    return key && value && { kind: 'map', key, value };
  }
  if (a.kind === 'struct' && b.kind === 'struct') {
    const merged = mergeColumns(a.fields, b.fields);
    return Array.isArray(merged) ? { kind: 'struct', fields: merged } : undefined;
  }
  const [bitsA, bitsB] = [INTEGER_BITS[a.kind], INTEGER_BITS[b.kind]];
  if (bitsA && bitsB) return bitsA > bitsB ? a : b;
  const [digitsA, digitsB] = [exactDigits(a), exactDigits(b)];
  if (digitsA && digitsB) {
    const scale = Math.max(digitsA.scale, digitsB.scale);
    return decimal(Math.min(MAX_PRECISION, Math.max(digitsA.whole, digitsB.whole) + scale), scale);
  }
  if ((isFloating(a) || digitsA) && (isFloating(b) || digitsB)) return { kind: 'double' };
  return undefined;
}

/** The union of two column lists by name, or the first column whose types have nothing in common. */
export function mergeColumns(
  first: readonly Column[],
  second: readonly Column[],
): Column[] | { name: string; first: DataType; second: DataType } {
  const merged = first.map(({ name, type }) => ({ name, type }));
  for (const { name, type } of second) {
    const known = findColumn(merged, name);
    const common = known && commonType(known.type, type);
    if (!known) merged.push({ name, type });
    else if (common) known.type = common;
    else return { name, first: known.type, second: type };
  }
  return merged;
}

export function isFloating({ kind }: DataType): boolean {
  return kind === 'float' || kind === 'double';
}

/**
 * The type that a column takes when a value of type `given` does not fit it. Undefined if there is none that gives
 * back its earlier values as they were typed: a DOUBLE, for one, does not know whether it was 1.1 or 1.10.
 */
export function widerType(own: DataType, given: DataType): DataType | undefined {
  if (given.kind === 'engine') return widerType(own, given.storedAs);
  if (given.kind === 'string') return own.kind in INTEGER_BITS || own.kind === 'date' ? given : undefined;
  if (own.kind === 'date' && given.kind === 'timestamp_ntz') return given;
  const wider = isNumeric(own) && isNumeric(given) ? commonType(own, given) : undefined;
  // All the digits at once, so that the table is not rewritten for each further one.
  return wider?.kind === 'decimal' ? decimal(MAX_PRECISION, wider.scale) : wider;
}
