// Walks the fields that are nested in columns.
import type { Column, DataType } from './types.js';

/** The fields of the nearest structs in a type, through any arrays and maps. */
export function fieldsWithin(type: DataType): Column[] {
  if (type.kind === 'array') return fieldsWithin(type.element);
  if (type.kind === 'map') return [...fieldsWithin(type.key), ...fieldsWithin(type.value)];
  return type.kind === 'struct' ? type.fields : [];
}

/** Columns and all the fields inside them. */
export function allFields(columns: readonly Column[]): Column[] {
  return columns.flatMap((column) => [column, ...allFields(fieldsWithin(column.type))]);
}

/** Applies `change` to every column and nested field, outer ones first. */
export function mapFields(columns: readonly Column[], change: (field: Column) => Column): Column[] {
  const within = (type: DataType): DataType => {
    if (type.kind === 'array') return { ...type, element: within(type.element) };
    if (type.kind === 'map') return { ...type, key: within(type.key), value: within(type.value) };
    return type.kind === 'struct' ? { ...type, fields: mapFields(type.fields, change) } : type;
  };
  return columns.map((column) => {
    const changed = change(column);
    return { ...changed, type: within(changed.type) };
  });
}
