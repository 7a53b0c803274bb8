// SQL that turns a value as a data file holds it into the table's type, and back.
import { losslessCast } from '../../../engine/lossless-cast.js';
import { cast, lambda, literal, structField } from '../../../engine/quote.js';
import { UnsupportedFormatError } from '../../../errors.js';
import { sameType } from '../../../schema/ddl.js';
import { type Column, type DataType, findColumn } from '../../../schema/types.js';

/** The field among `given` that has the values of `wanted`. */
export type FieldMatcher = (given: readonly Column[], wanted: Column, at: number) => Column | undefined;

/** A variant as the protocol stores it, unshredded. */
export const STORED_VARIANT: DataType = {
  kind: 'struct',
  fields: ['value', 'metadata'].map((name) => ({ name, type: { kind: 'binary' } })),
};

function scalarSql(value: string, from: DataType, to: DataType, column: string): string {
  if (from.kind === 'struct' && to.kind === 'variant') {
    if (findColumn(from.fields, 'typed_value'))
      throw new UnsupportedFormatError(
        `Column "${column}" is a shredded variant in a file that does not mark it as one.`,
      );
    return `variant_bytes_to_variant(${structField(value, 'metadata')} || ${structField(value, 'value')})`;
  }
  if (from.kind === 'variant' && to.kind === 'struct')
    return `CASE WHEN ${value} IS NOT NULL THEN ${cast(`variant_to_parquet_variant(${value})`, to)} END`;
  if (from.kind === 'binary' && to.kind === 'string') return `decode(${value})`;
  // Delta's times have microseconds; a file may still have a finer unit.
  if (from.kind === 'engine' && from.storedAs.kind === 'timestamp_ntz') return cast(value, to);
  return losslessCast(value, from, to, column);
}

/** `value` in the type `to`. Fields that `match` does not find are NULL, and those that `to` lacks are dropped. */
export function reshapeSql(
  value: string,
  from: DataType,
  to: DataType,
  match: FieldMatcher,
  column: string,
): string {
  if (to.kind === 'void') return 'NULL';
  if (from.kind === 'array' && to.kind === 'array') {
    let same = false;
    const each = lambda(value, (item) => {
      const sql = reshapeSql(item, from.element, to.element, match, column);
      same = sql === item;
      return sql;
    });
    return same ? value : cast(`list_transform(${value}, ${each})`, to);
  }
  if (from.kind === 'map' && to.kind === 'map') {
    let same = false;
    const each = lambda(value, (entry) => {
      const [key, item] = [structField(entry, 'key'), structField(entry, 'value')];
      const newKey = reshapeSql(key, from.key, to.key, match, column);
      const newItem = reshapeSql(item, from.value, to.value, match, column);
      same = newKey === key && newItem === item;
      return `{'key': ${newKey}, 'value': ${newItem}}`;
    });
    return same ? value : cast(`map_from_entries(list_transform(map_entries(${value}), ${each}))`, to);
  }
  if (from.kind !== 'struct' || to.kind !== 'struct') return scalarSql(value, from, to, column);
  const values = to.fields.map((field, at) => {
    const given = match(from.fields, field, at);
    return given
      ? reshapeSql(structField(value, given.name), given.type, field.type, match, `${column}.${field.name}`)
      : cast('NULL', field.type);
  });
  if (sameType(from, to) && to.fields.every(({ name }, at) => values[at] === structField(value, name)))
    return value;
  const members = to.fields.map(({ name }, at) => `${literal(name)}: ${values[at]}`);
  return cast(`CASE WHEN ${value} IS NOT NULL THEN {${members.join(', ')}} END`, to);
}
