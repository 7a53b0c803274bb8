// `add_metadata` stamps each row with its file and the time of its load. A load's rows can then be found again,
// wherever an optimize has moved them.
import { cast, literal } from '../engine/quote.js';
import { kept, project, type Projection, type Relation } from '../engine/relation.js';
import { DataValidationError, WriteError } from '../errors.js';
import { type Column, findColumn, STRING } from '../schema/types.js';
import { combine, type Filter } from '../sql/filter.js';
import type { FileRecord, LoadRecord } from './records/record.js';

export const SOURCE_FILE: Column = { name: '_source_file', type: STRING };
export const LOADED_AT: Column = { name: '_loaded_at', type: { kind: 'timestamp' } };

let latest = 0;

/** The time now, with microseconds. No two calls in a process give the same, and random digits part processes. */
export function loadTime(): string {
  latest = Math.max(latest + 1, Date.now() * 1000 + Math.floor(Math.random() * 1000));
  const micros = String(latest % 1000).padStart(3, '0');
  return new Date(Math.floor(latest / 1000)).toISOString().replace('Z', `${micros}Z`);
}

/** The two columns, for a projection. `fileSql` gives a row's file. */
export function stampColumns(rows: readonly Column[], fileSql: string, loadedAt: string): Projection[] {
  const taken = [SOURCE_FILE, LOADED_AT].find(({ name }) => findColumn(rows, name));
  if (taken)
    throw new DataValidationError(
      `The rows have a column "${taken.name}" already, and "add_metadata" would replace it. Rename or drop it in a transform.`,
      { code: 'SCHEMA_MISMATCH', context: { column: taken.name } },
    );
  return [
    { ...SOURCE_FILE, sql: cast(fileSql, STRING) },
    { ...LOADED_AT, sql: cast(literal(loadedAt), LOADED_AT.type) },
  ];
}

/** A filter for the rows of those loads that are stamped. The time keeps out another writer's rows of the same file. */
export function rowsOfLoads(loads: readonly LoadRecord[]): Filter | undefined {
  const equal = ({ name }: Column, value: string): Filter => ({
    type: 'EqualTo',
    column: [name],
    value: { type: 'string', value },
  });
  const filters = loads.flatMap((load): Filter[] =>
    load.kind === 'file' && load.stamped
      ? [{ type: 'And', left: equal(SOURCE_FILE, load.name), right: equal(LOADED_AT, load.loadedAt) }]
      : [],
  );
  return combine('Or', filters);
}

/** `action` is what cannot be done, as in "replaced". */
export function unstamped(name: string, table: string, action: string, advice: string): WriteError {
  return new WriteError(
    `${name} was loaded without "add_metadata", so its rows in ${table} have no _source_file and cannot be ${action}. ${advice}`,
    { code: 'ROWS_NOT_STAMPED' },
  );
}

/** A warning of a file's rows that were not taken out. `origin` says why they are not this writer's own. */
export function rowsStay({ name, loadedAt, stamped }: FileRecord, table: string, origin: string): string {
  const those = stamped
    ? ` They are the rows where _source_file = ${literal(name)} AND _loaded_at = ${literal(loadedAt)}.`
    : '';
  return `${table} keeps the rows of ${name} ${origin}. To take them out, use "lakestep table delete".${those}`;
}

export function orphanWarning(load: FileRecord, table: string): string {
  return rowsStay(load, table, `that "${load.writer}" wrote, which has left the config`);
}

/** The rows, with NULL for the stamps that they lack. A merge would otherwise leave an earlier file's on the rows that it sets. */
export function withoutStamps(rows: Relation, table: readonly Column[]): Relation {
  const lacking = [SOURCE_FILE, LOADED_AT].filter(
    ({ name }) => findColumn(table, name) && !findColumn(rows.columns, name),
  );
  return project(rows, [
    ...rows.columns.map(kept),
    ...lacking.map((column) => ({ ...column, sql: cast('NULL', column.type) })),
  ]);
}
