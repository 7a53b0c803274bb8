// "Column Mapping" in the protocol: the names and ids that columns have in data files.
import { randomUUID } from 'node:crypto';
import { literal } from '../../../engine/quote.js';
import { allFields, mapFields } from '../../../schema/fields.js';
import type { Column, DataType } from '../../../schema/types.js';

const PHYSICAL_NAME = 'delta.columnMapping.physicalName';
export const FIELD_ID = 'delta.columnMapping.id';
export const MAX_COLUMN_ID = 'delta.columnMapping.maxColumnId';

interface Mapped {
  mapping: string;
}

/** The name of a column or field in data files, statistics and partition values. */
export function physicalName({ mapping }: Mapped, { name, metadata }: Column): string {
  return mapping === 'none' ? name : String(metadata?.[PHYSICAL_NAME] ?? name);
}

export function physicalColumns(table: Mapped, columns: readonly Column[]): Column[] {
  return mapFields(columns, (field) => ({ ...field, name: physicalName(table, field) }));
}

/**
 * Gives an id and a physical name to each field that has none. With `keepNames`, the physical name is the present
 * name, as existing files need.
 */
export function assignIds(
  columns: readonly Column[],
  highest: number,
  keepNames: boolean,
): { columns: Column[]; highest: number } {
  let last = allFields(columns).reduce(
    (most, field) => Math.max(most, Number(field.metadata?.[FIELD_ID] ?? 0)),
    highest,
  );
  const assigned = mapFields(columns, (field) => {
    if (field.metadata?.[FIELD_ID] !== undefined) return field;
    const physical = keepNames ? field.name : `col-${randomUUID()}`;
    return { ...field, metadata: { ...field.metadata, [FIELD_ID]: ++last, [PHYSICAL_NAME]: physical } };
  });
  return { columns: assigned, highest: last };
}

function nestedIds(type: DataType): string[] {
  const member = (name: string, inner: DataType): string[] => {
    const members = nestedIds(inner);
    return members.length > 0 ? [`${name}: {${members.join(', ')}}`] : [];
  };
  if (type.kind === 'array') return member('element', type.element);
  if (type.kind === 'map') return [...member('key', type.key), ...member('value', type.value)];
  if (type.kind !== 'struct') return [];
  return type.fields.flatMap(({ name, type, metadata }) => {
    const id = Number(metadata?.[FIELD_ID]);
    const members = [`__duckdb_field_id: ${id}`, ...nestedIds(type)];
    return Number.isInteger(id) ? `${literal(name)}: {${members.join(', ')}}` : [];
  });
}

/** The `COPY` option that writes the ids of these physical columns. */
export function fieldIdsSql(fields: Column[]): string {
  return `FIELD_IDS {${nestedIds({ kind: 'struct', fields }).join(', ')}}`;
}
