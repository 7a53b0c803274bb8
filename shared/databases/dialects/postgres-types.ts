import type { FieldDef } from 'pg';
import { STRING, type ScalarKind, decimal } from '../../schema/types.js';
import type { SourceColumn } from '../dialect.js';
import { decimalColumn, doubleQuoted } from '../sql-style.js';

/** By object id. A result reports a domain as its base type. */
const KINDS: Record<number, ScalarKind> = {
  16: 'boolean',
  17: 'binary',
  20: 'long',
  21: 'short',
  23: 'integer',
  26: 'long',
  700: 'float',
  701: 'double',
  1082: 'date',
  1114: 'timestamp_ntz',
  1184: 'timestamp',
  // Redshift's VARBYTE, which arrives in hexadecimal.
  6551: 'binary',
};
const [OID, TEXT, MONEY, BPCHAR, VARCHAR, NUMERIC] = [26, 25, 790, 1042, 1043, 1700];

type Mapped = Omit<SourceColumn, 'name'>;

function scalarOf(id: number, modifier: number, name: string): Mapped {
  if (id === NUMERIC) {
    // The scale is an 11-bit signed number.
    const [precision, scale] = [(modifier - 4) >> 16, (((modifier - 4) & 0x7ff) ^ 1024) - 1024];
    return { ...(modifier < 0 ? decimalColumn() : decimalColumn(precision, scale)), compares: 'all' };
  }
  if (id === MONEY) return { type: decimal(19, 2), open: true, select: `${name}::numeric`, compares: 'none' };
  if (id === TEXT || id === VARCHAR) return { type: STRING, compares: 'pattern' };
  if (id === BPCHAR) return { type: STRING, compares: 'equality' };
  const kind = KINDS[id];
  return { type: { kind: kind ?? 'string' }, compares: kind && id !== OID ? 'all' : 'none' };
}

/** The type of an array's elements. It has a modifier of its own if it comes from a domain. */
export interface Element {
  id: number;
  modifier: number;
}

/** Types that tables lack arrive as PostgreSQL prints them. */
export function postgresColumn(field: FieldDef, element: Element | undefined, utc: boolean): SourceColumn {
  const name = doubleQuoted(field.name);
  const scalar = scalarOf(
    element?.id ?? field.dataTypeID,
    Math.max(field.dataTypeModifier, element?.modifier ?? -1),
    name,
  );
  const column = { ...scalar, name: field.name, offsets: !utc && scalar.type.kind === 'timestamp' };
  if (element === undefined) return column;
  const select = `array_to_json(${name}${element.id === MONEY ? '::numeric[]' : ''}::text[])`;
  return {
    ...column,
    type: { kind: 'array', element: scalar.type },
    select,
    selectText: `${name}::text`,
    compares: 'none',
  };
}
