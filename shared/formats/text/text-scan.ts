import { cast, lambda, literal, structField } from '../../engine/quote.js';
import { type DataType, STRING, mapScalars, someScalar } from '../../schema/types.js';

/** Text files hold binary as base64 and variants as JSON text; the engine scans both as text. */
const carriedAsText = (type: DataType): boolean => type.kind === 'binary' || type.kind === 'variant';

/** The type in which the engine scans a column of a text file. */
export function scanType(type: DataType): DataType {
  return mapScalars(type, (scalar) => (carriedAsText(scalar) ? STRING : scalar));
}

/** From the scanned type to the column's own. */
export function fromScanned(value: string, type: DataType): string {
  if (type.kind === 'void') return 'NULL';
  if (!someScalar(type, carriedAsText)) return value;
  switch (type.kind) {
    case 'array':
      return `list_transform(${value}, ${lambda(value, (item) => fromScanned(item, type.element))})`;
    case 'map': {
      const entry = (item: string): string =>
        `{'key': ${fromScanned(structField(item, 'key'), type.key)}, 'value': ${fromScanned(structField(item, 'value'), type.value)}}`;
      return `map_from_entries(list_transform(map_entries(${value}), ${lambda(value, entry)}))`;
    }
    case 'struct': {
      const fields = type.fields.map(
        ({ name, type }) => `${literal(name)}: ${fromScanned(structField(value, name), type)}`,
      );
      return cast(`CASE WHEN ${value} IS NOT NULL THEN {${fields.join(', ')}} END`, type);
    }
    default:
      return type.kind === 'binary' ? `from_base64(${value})` : cast(`CAST(${value} AS JSON)`, type);
  }
}
