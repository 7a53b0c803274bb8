import { type DuckDBType, DuckDBTypeId as Id } from '@duckdb/node-api';
import { type DataType, STRING, type ScalarKind, decimal } from '../schema/types.js';

const SCALARS: Partial<Record<Id, ScalarKind>> = {
  [Id.SQLNULL]: 'void',
  [Id.BOOLEAN]: 'boolean',
  [Id.TINYINT]: 'byte',
  [Id.SMALLINT]: 'short',
  [Id.INTEGER]: 'integer',
  [Id.BIGINT]: 'long',
  [Id.FLOAT]: 'float',
  [Id.DOUBLE]: 'double',
  [Id.VARCHAR]: 'string',
  [Id.BLOB]: 'binary',
  [Id.DATE]: 'date',
  [Id.TIMESTAMP]: 'timestamp_ntz',
  [Id.TIMESTAMP_TZ]: 'timestamp',
  [Id.VARIANT]: 'variant',
};

/** How tables hold the types that only the engine has. Any other is held as text. */
const STORED_AS: Partial<Record<Id, DataType>> = {
  [Id.UTINYINT]: { kind: 'short' },
  [Id.USMALLINT]: { kind: 'integer' },
  [Id.UINTEGER]: { kind: 'long' },
  [Id.UBIGINT]: decimal(20, 0),
  [Id.HUGEINT]: decimal(38, 0),
  [Id.UHUGEINT]: decimal(38, 0),
  [Id.TIMESTAMP_S]: { kind: 'timestamp_ntz' },
  [Id.TIMESTAMP_MS]: { kind: 'timestamp_ntz' },
  [Id.TIMESTAMP_NS]: { kind: 'timestamp_ntz' },
};

export function fromEngineType(type: DuckDBType): DataType {
  switch (type.typeId) {
    case Id.DECIMAL:
      return decimal(type.width, type.scale);
    case Id.LIST:
    case Id.ARRAY:
      return { kind: 'array', element: fromEngineType(type.valueType) };
    case Id.MAP:
      return { kind: 'map', key: fromEngineType(type.keyType), value: fromEngineType(type.valueType) };
    case Id.STRUCT: {
      const fields = type.entryTypes.map((entry, at) => ({
        name: type.entryNames[at] ?? '',
        type: fromEngineType(entry),
      }));
      return { kind: 'struct', fields };
    }
    default: {
      const kind = type.alias === undefined ? SCALARS[type.typeId] : undefined;
      if (kind) return { kind };
      return {
        kind: 'engine',
        name: type.alias ?? type.toString(),
        storedAs: STORED_AS[type.typeId] ?? STRING,
      };
    }
  }
}
