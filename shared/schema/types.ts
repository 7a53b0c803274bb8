/**
 * Scalar types, named as Spark names them. `timestamp` is an instant. `void` is the type of
 * a column in which no value was seen, and fits any other type.
 */
export type ScalarKind =
  | 'void'
  | 'boolean'
  | 'byte'
  | 'short'
  | 'integer'
  | 'long'
  | 'float'
  | 'double'
  | 'string'
  | 'binary'
  | 'date'
  | 'timestamp'
  | 'timestamp_ntz'
  | 'variant';

export type DataType =
  | { kind: ScalarKind }
  | { kind: 'decimal'; precision: number; scale: number }
  | { kind: 'array'; element: DataType; containsNull?: boolean }
  | { kind: 'map'; key: DataType; value: DataType; valueContainsNull?: boolean }
  | { kind: 'struct'; fields: Column[] }
  /** A type that only the embedded engine has, such as HUGEINT or UUID. Tables hold it as `storedAs`. */
  | { kind: 'engine'; name: string; storedAs: DataType };

export interface Column {
  name: string;
  type: DataType;
  /** True unless said otherwise. */
  nullable?: boolean;
  metadata?: Record<string, unknown>;
}

export const MAX_PRECISION = 38;
export const STRING: DataType = { kind: 'string' };
export const VOID: DataType = { kind: 'void' };

/** Bits of each integer type. */
export const INTEGER_BITS: Partial<Record<DataType['kind'], number>> = {
  byte: 8,
  short: 16,
  integer: 32,
  long: 64,
};

export function decimal(precision: number, scale: number): DataType {
  return { kind: 'decimal', precision, scale };
}

export function isNested(type: DataType): boolean {
  return type.kind === 'array' || type.kind === 'map' || type.kind === 'struct';
}

export function isNumeric({ kind }: DataType): boolean {
  return kind in INTEGER_BITS || kind === 'float' || kind === 'double' || kind === 'decimal';
}

export function isTemporal({ kind }: DataType): boolean {
  return kind === 'date' || kind === 'timestamp' || kind === 'timestamp_ntz';
}

/** The same shape, with every scalar type replaced. */
export function mapScalars(type: DataType, change: (scalar: DataType) => DataType): DataType {
  switch (type.kind) {
    case 'array':
      return { ...type, element: mapScalars(type.element, change) };
    case 'map':
      return { ...type, key: mapScalars(type.key, change), value: mapScalars(type.value, change) };
    case 'struct':
      return {
        ...type,
        fields: type.fields.map((field) => ({ ...field, type: mapScalars(field.type, change) })),
      };
    default:
      return change(type);
  }
}

/** Whether any scalar in the type passes the test. */
export function someScalar(type: DataType, test: (scalar: DataType) => boolean): boolean {
  if (type.kind === 'array') return someScalar(type.element, test);
  if (type.kind === 'map') return someScalar(type.key, test) || someScalar(type.value, test);
  return type.kind === 'struct' ? type.fields.some((field) => someScalar(field.type, test)) : test(type);
}

/** The columns as a table or file holds them: no engine-only types, and text where no value was seen. */
export function storable(columns: readonly Column[]): Column[] {
  const stored = (type: DataType): DataType =>
    type.kind === 'engine' ? type.storedAs : type.kind === 'void' ? STRING : type;
  return columns.map((column) => ({ ...column, type: mapScalars(column.type, stored) }));
}

/** Columns by their names in lower case. */
export function byName<T extends { name: string }>(columns: readonly T[] = []): Map<string, T> {
  return new Map(columns.map((column) => [column.name.toLowerCase(), column]));
}

/** Column names match without regard to case, as in Spark. */
export function findColumn<T extends { name: string }>(columns: readonly T[], name: string): T | undefined {
  const folded = name.toLowerCase();
  return (
    columns.find((each) => each.name === name) ?? columns.find((each) => each.name.toLowerCase() === folded)
  );
}

/** The first name that occurs twice, whatever its case. */
export function repeatedName(names: readonly string[]): string | undefined {
  const seen = new Set<string>();
  return names.find((name) => seen.size === seen.add(name.toLowerCase()).size);
}

/** A name for a helper column, or the start of several, that none of these columns has. */
export function spareName(columns: readonly Column[], stem: string): string {
  return columns.some(({ name }) => name.toLowerCase().startsWith(stem))
    ? spareName(columns, `_${stem}`)
    : stem;
}
