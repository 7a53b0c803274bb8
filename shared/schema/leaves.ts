// A leaf is a column, or a field or element inside one, that has no parts of its own to compare.
import { sameType } from './ddl.js';
import { byName, findColumn, type Column, type DataType } from './types.js';

/** Steps of a path that are no field's name: into the elements of a list, or the values of a map. */
export const [ELEMENT, VALUE] = [0, 1] as const;

/** A column's name, and then the steps into it. */
export type LeafPath = readonly (string | typeof ELEMENT | typeof VALUE)[];

export interface LeafChange {
  path: LeafPath;
  /** Absent for a leaf that only the second list has. */
  from?: DataType;
  /** Absent for a leaf that only the first list has. */
  to?: DataType;
}

function typeChanges(from: DataType, to: DataType, path: LeafPath): LeafChange[] {
  if (from.kind === 'struct' && to.kind === 'struct') return leafChanges(from.fields, to.fields, path);
  if (from.kind === 'array' && to.kind === 'array')
    return typeChanges(from.element, to.element, [...path, ELEMENT]);
  if (from.kind === 'map' && to.kind === 'map' && sameType(from.key, to.key))
    return typeChanges(from.value, to.value, [...path, VALUE]);
  return sameType(from, to) ? [] : [{ path, from, to }];
}

/** Where two lists of columns differ. Columns and fields meet by name. */
export function leafChanges(
  before: readonly Column[],
  after: readonly Column[],
  parent: LeafPath = [],
): LeafChange[] {
  const later = byName(after);
  const changes = before.flatMap(({ name, type }) => {
    const other = later.get(name.toLowerCase());
    later.delete(name.toLowerCase());
    return other ? typeChanges(type, other.type, [...parent, name]) : { path: [...parent, name], from: type };
  });
  return [
    ...changes,
    ...[...later.values()].map(({ name, type }) => ({ path: [...parent, name], to: type })),
  ];
}

function withType(type: DataType, path: LeafPath, leaf: DataType | undefined): DataType {
  const rest = path.slice(1);
  if (path.length === 0) return leaf ?? type;
  if (type.kind === 'array') return { ...type, element: withType(type.element, rest, leaf) };
  if (type.kind === 'map') return { ...type, value: withType(type.value, rest, leaf) };
  return type.kind === 'struct' ? { ...type, fields: withLeaf(type.fields, path, leaf) } : type;
}

/** The columns, with another type at one path. Undefined removes that column or field. */
export function withLeaf(
  columns: readonly Column[],
  [name, ...rest]: LeafPath,
  leaf: DataType | undefined,
): Column[] {
  const own = findColumn(columns, String(name));
  if (!leaf && rest.length === 0) return columns.filter((column) => column !== own);
  return columns.map((column) =>
    column === own ? { ...column, type: withType(column.type, rest, leaf) } : column,
  );
}

/** A path as users see it, such as `items[].price`. */
export function leafName(path: LeafPath): string {
  return path.map((step, at) => (typeof step === 'number' ? '[]' : at > 0 ? `.${step}` : step)).join('');
}

/** A column's type with another at a path as messages write it, such as `items.price`. That names no list or map on the way. */
export function retypedAt({ name, type }: Column, path: string, leaf: DataType): DataType {
  const inner = (own: DataType): DataType => retypedAt({ name, type: own }, path, leaf);
  if (type.kind === 'array') return { ...type, element: inner(type.element) };
  if (type.kind === 'map') return { ...type, value: inner(type.value) };
  if (path.length <= name.length || type.kind !== 'struct') return leaf;
  const rest = path.slice(name.length + 1);
  const isOnPath = (field: Column): boolean =>
    `${rest}.`.toLowerCase().startsWith(`${field.name}.`.toLowerCase());
  return {
    ...type,
    fields: type.fields.map((field) =>
      isOnPath(field) ? { ...field, type: retypedAt(field, rest, leaf) } : field,
    ),
  };
}
