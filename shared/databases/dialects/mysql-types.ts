import type { FieldPacket } from 'mysql2';
import { type DataType, STRING, type ScalarKind, decimal } from '../../schema/types.js';
import type { SourceColumn } from '../dialect.js';
import { backticked, decimalColumn } from '../sql-style.js';

const Type = {
  DECIMAL: 0,
  TINY: 1,
  FLOAT: 4,
  DOUBLE: 5,
  TIMESTAMP: 7,
  DATE: 10,
  DATETIME: 12,
  YEAR: 13,
  BIT: 16,
  NEWDECIMAL: 246,
  GEOMETRY: 255,
};
const Flag = { UNSIGNED: 32, ENUM: 256, SET: 2048 };
const BINARY_CHARSET = 63;

/** By the protocol's type code: the signed type, and the wider one that the unsigned needs. */
const INTEGERS: Record<number, [ScalarKind, DataType]> = {
  1: ['byte', { kind: 'short' }],
  2: ['short', { kind: 'integer' }],
  9: ['integer', { kind: 'integer' }],
  3: ['integer', { kind: 'long' }],
  8: ['long', decimal(20, 0)],
};

export interface MysqlSession {
  utc: boolean;
  /** `tinyInt1isBit`. Off unless asked for, since such a column can hold 2. */
  tinyBooleans: boolean;
}

/** A TIMESTAMP in UTC whatever the session's zone, in which an hour may occur twice. */
function inUtc(name: string): string {
  const seconds = `UNIX_TIMESTAMP(${name})`;
  const utc = `TIMESTAMPADD(MICROSECOND, ${seconds} * 1000000, TIMESTAMP '1970-01-01 00:00:00.000000')`;
  return `IF(${seconds} > 0, CAST(${utc} AS CHAR), CAST(${name} AS CHAR))`;
}

function mapped(field: FieldPacket, { utc, tinyBooleans }: MysqlSession): Omit<SourceColumn, 'name'> {
  const { columnType: code = -1, columnLength: length = 0, decimals, characterSet } = field;
  const name = backticked(field.name);
  const flags = typeof field.flags === 'number' ? field.flags : 0;
  const unsigned = (flags & Flag.UNSIGNED) !== 0;
  const integer = INTEGERS[code];
  if (code === Type.TINY && length === 1 && tinyBooleans)
    return { type: { kind: 'boolean' }, compares: 'none' };
  if (integer) return { type: unsigned ? integer[1] : { kind: integer[0] }, compares: 'all' };
  switch (code) {
    case Type.DECIMAL:
    case Type.NEWDECIMAL:
      // The length counts the point and the sign.
      return {
        ...decimalColumn(length - Number(decimals > 0) - Number(!unsigned), decimals),
        compares: 'all',
      };
    case Type.FLOAT:
    case Type.DOUBLE:
      // Printed as it is, a FLOAT has six digits, and a DOUBLE(10,2) two decimals.
      return {
        type: { kind: code === Type.FLOAT ? 'float' : 'double' },
        select: `${name} * 1e0`,
        compares: 'none',
      };
    case Type.DATE:
      return { type: { kind: 'date' }, compares: 'all' };
    case Type.DATETIME:
      return { type: { kind: 'timestamp_ntz' }, compares: 'all' };
    case Type.TIMESTAMP:
      return {
        type: { kind: 'timestamp' },
        ...(utc ? { compares: 'all' } : { select: inUtc(name), compares: 'none' }),
      };
    case Type.YEAR:
      return { type: { kind: 'short' }, compares: 'none' };
    case Type.BIT:
      return {
        type: length === 1 ? { kind: 'boolean' } : decimal(20, 0),
        select: `CAST(${name} AS UNSIGNED)`,
        compares: 'none',
      };
    default: {
      // VARCHAR, the BLOB and TEXT family, VAR_STRING and STRING. The rest are TIME, JSON and NULL.
      const isString = code === 15 || (code >= 249 && code <= 254);
      if (code === Type.GEOMETRY || (isString && characterSet === BINARY_CHARSET))
        return { type: { kind: 'binary' }, compares: 'none' };
      const plain = isString && (flags & (Flag.ENUM | Flag.SET)) === 0 && !field.extendedTypeName;
      return { type: STRING, compares: plain ? 'pattern' : 'none' };
    }
  }
}

export function mysqlColumn(field: FieldPacket, session: MysqlSession): SourceColumn {
  return { name: field.name, ...mapped(field, session) };
}
