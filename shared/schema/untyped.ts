// A table must give each column a type, so one in which no value was seen yet is STRING, with a mark in its metadata.
// Its first values then give it their type. Other engines ignore the mark and may write text there, so it is only a claim.
import { mapFields } from './fields.js';
import { type Column, type DataType, someScalar, storable, STRING, VOID } from './types.js';

const MARK = 'lakestep.untyped';

/** The type, or that of its elements if it is a list. */
function innermost(type: DataType): DataType {
  return type.kind === 'array' ? innermost(type.element) : type;
}

function withInnermost(type: DataType, inner: DataType): DataType {
  return type.kind === 'array' ? { ...type, element: withInnermost(type.element, inner) } : inner;
}

export function isUntyped({ metadata }: Column): boolean {
  return metadata?.[MARK] === true;
}

/** A text column that holds no value but empty ones: the empty string, or an object without keys. */
export function blankColumn(name: string): Column {
  return { name, type: STRING, metadata: { [MARK]: true } };
}

/** The columns as a table holds them. Those that are void, at any depth, are marked. */
export function markUntyped(columns: readonly Column[]): Column[] {
  return storable(
    mapFields(columns, (field) =>
      innermost(field.type).kind === 'void'
        ? { ...field, metadata: { ...field.metadata, [MARK]: true } }
        : field,
    ),
  );
}

/** The reverse of `markUntyped`: marked columns and fields are void. */
export function untypedAsVoid(columns: readonly Column[]): Column[] {
  return mapFields(columns, (field) => {
    if (!isUntyped(field)) return field;
    const { [MARK]: mark, ...metadata } = field.metadata ?? {};
    const isText = innermost(field.type).kind === 'string';
    return { ...field, metadata, type: isText ? withInnermost(field.type, VOID) : field.type };
  });
}

export function hasVoid({ type }: Column): boolean {
  return someScalar(type, ({ kind }) => kind === 'void');
}
