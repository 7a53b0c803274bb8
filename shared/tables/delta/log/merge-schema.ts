import { mapFields } from '../../../schema/fields.js';
import { type JsonType, toJson } from '../../../schema/spark-json.js';
import { type Column, type DataType, findColumn, INTEGER_BITS } from '../../../schema/types.js';
import { newColumns } from './schema.js';

interface TypeChange {
  fromType: JsonType;
  toType: JsonType;
  fieldPath?: string;
}

/** The changes of "Type Widening" in the protocol that stay within one kind of value. */
export function widens(from: DataType, to: DataType): boolean {
  if (from.kind === 'decimal' && to.kind === 'decimal') {
    const [digits, scale] = [to.precision - from.precision, to.scale - from.scale];
    return digits > 0 && digits >= scale && scale >= 0;
  }
  return (
    (INTEGER_BITS[from.kind] ?? 64) < (INTEGER_BITS[to.kind] ?? 0) ||
    ['float double', 'date timestamp_ntz'].includes(`${from.kind} ${to.kind}`)
  );
}

/** Old rows have no value for a new field. */
function added(columns: readonly Column[]): Column[] {
  return mapFields(newColumns(columns), (field) => ({ ...field, nullable: true }));
}

/** A table's columns with those fields of the data, at any depth, that it lacks. Types change only if `widen`. */
export function mergeSchema(own: readonly Column[], given: readonly Column[], widen: boolean): Column[] {
  function mergeType(from: DataType, to: DataType, path: string[], changes: TypeChange[]): DataType {
    if (from.kind === 'struct' && to.kind === 'struct')
      return { ...from, fields: mergeSchema(from.fields, to.fields, widen) };
    if (from.kind === 'array' && to.kind === 'array')
      return { ...from, element: mergeType(from.element, to.element, [...path, 'element'], changes) };
    if (from.kind === 'map' && to.kind === 'map') {
      const key = mergeType(from.key, to.key, [...path, 'key'], changes);
      return { ...from, key, value: mergeType(from.value, to.value, [...path, 'value'], changes) };
    }
    if (from.kind === 'void' && to.kind !== 'void') return added([{ name: '', type: to }])[0]?.type ?? from;
    if (!widen || !widens(from, to)) return from;
    changes.push({ fromType: toJson(from), toType: toJson(to), fieldPath: path.join('.') || undefined });
    return to;
  }
  const merged = own.map((column) => {
    const changes: TypeChange[] = [];
    const type = mergeType(column.type, findColumn(given, column.name)?.type ?? column.type, [], changes);
    if (changes.length === 0) return { ...column, type };
    const history = [column.metadata?.['delta.typeChanges'] ?? [], changes].flat();
    return { ...column, type, metadata: { ...column.metadata, 'delta.typeChanges': history } };
  });
  return [...merged, ...added(given.filter(({ name }) => !findColumn(own, name)))];
}
