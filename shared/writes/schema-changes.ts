// What a write did to its table's columns, for the run's record.
import { formatType } from '../schema/ddl.js';
import { leafChanges, leafName } from '../schema/leaves.js';
import type { Column } from '../schema/types.js';

/** `{ change: 'retyped', column: 'price', from: 'BIGINT', to: 'DOUBLE' }`. A nested field is named as `address.zip`. */
export interface SchemaChange {
  change: 'added' | 'retyped' | 'dropped';
  column: string;
  from?: string;
  to?: string;
}

export function schemaChanges(before: readonly Column[], after: readonly Column[]): SchemaChange[] {
  return leafChanges(before, after).map(({ path, from, to }) => ({
    change: !from ? 'added' : to ? 'retyped' : 'dropped',
    column: leafName(path),
    ...(from && { from: formatType(from) }),
    ...(to && { to: formatType(to) }),
  }));
}

export function describeSchemaChange({ change, column, from, to }: SchemaChange): string {
  if (change === 'retyped') return `changed column "${column}" from ${from} to ${to}`;
  return `${change} column "${column}" (${to ?? from})`;
}
