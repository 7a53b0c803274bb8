// "Partition Value Serialization" in the protocol. An empty value means NULL.
import { cast, identifier } from '../../../engine/quote.js';
import { textSql } from '../../../engine/render.js';
import { DataValidationError } from '../../../errors.js';
import { type Column, type DataType, isTemporal } from '../../../schema/types.js';
import { physicalName } from './column-mapping.js';
import type { TableDefinition } from './snapshot.js';

function timeSql(time: string, pattern: string): string {
  return `CASE WHEN isinf(${time}) OR ${time} < TIMESTAMP '0001-01-01' THEN CAST(${time} AS VARCHAR) ELSE strftime(${time}, '${pattern}') END`;
}

export function serializedSql({ name, type }: Column): string {
  const value = identifier(name);
  if (type.kind === 'timestamp') {
    const finite = timeSql(`make_timestamp(epoch_us(${value}))`, '%Y-%m-%dT%H:%M:%S.%fZ');
    return `CASE WHEN isinf(${value}) THEN CAST(${value} AS VARCHAR) ELSE ${finite} END`;
  }
  if (type.kind === 'timestamp_ntz') return timeSql(value, '%Y-%m-%d %H:%M:%S.%f');
  return type.kind === 'binary' ? `decode(${value})` : textSql(value, type);
}

/**
 * The protocol allows only the years 1 to 9999. One file with another value makes the whole table unreadable to
 * delta-rs.
 */
export function requireSpellable({ name, type }: Column, text: string | null | undefined): void {
  if (!text || !isTemporal(type) || /^\d{4}-(?!.*BC)/.test(text)) return;
  throw new DataValidationError(
    `Column "${name}": ${text} cannot name a partition. Change the value in a transform, or partition by another column.`,
  );
}

export function parsedSql(text: string, type: DataType): string {
  const present = `nullif(CAST(${text} AS VARCHAR), '')`;
  if (type.kind !== 'binary') return cast(present, type);
  // Spark stores the bytes as text. delta-rs spells each one out as `\u00XX`.
  const spelt = `regexp_full_match(${present}, '(\\\\u00[0-9A-Fa-f]{2})+')`;
  return `CASE WHEN ${spelt} THEN unhex(replace(${present}, '\\u00', '')) ELSE encode(${present}) END`;
}

/** The keys that a column may have in `partitionValues`: `partitionColumns` need not spell it as the schema does. */
export function partitionKeys(definition: TableDefinition, column: Column): string[] {
  const listed = definition.metadata.partitionColumns[definition.partitionColumns.indexOf(column)];
  return [
    ...new Set([
      physicalName(definition, column),
      ...(definition.mapping === 'none' && listed ? [listed] : []),
    ]),
  ];
}
