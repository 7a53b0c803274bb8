// Finds a read's cursor in the state of its target, and makes sure that it is safe to go on from it.
import { relative } from 'node:path';
import { z } from 'zod';
import { digest } from '../digest.js';
import { ConfigurationError } from '../errors.js';
import type { Filter } from '../sql/filter.js';
import { joinTokens } from '../sql/tokens.js';
import { CURSOR_PREFIX, OVERWRITTEN, type WriterState } from '../writes/ledger.js';
import { sqlParams } from './check.js';
import { type DatabaseSource, optionValue } from './source.js';

const storedCursor = z.object({
  version: z.literal(1),
  column: z.string(),
  /** Null after a load in which no row had a value. */
  value: z.string().nullable(),
  /** A digest of the table or query, the filter, and the parameters in the SQL. */
  selection: z.string(),
  /** Counts the loads that had rows, so that of two at once only one commits, even if neither moves the value. */
  loads: z.int(),
  /** Digests of the database's address. A SQLite file has two: from the project's folder, and from the root. */
  database: z.array(z.string()).optional(),
  /** The table's `OVERWRITTEN` when this was stored. */
  overwritten: z.string().optional(),
  /** The count and a digest of the rows that had the cursor's own value. */
  edge: z.string().optional(),
});

export type StoredCursor = z.output<typeof storedCursor>;

/** What the target of an incremental read holds. */
export interface Resume {
  /** The pipeline's node that reads. Without one, a cursor goes by database and table. */
  owner?: string;
  state: Readonly<WriterState>;
  /** The names of the config's other cursors. Any other in the state was left by a node that is gone or renamed. */
  others?: readonly string[];
  /** The target merges its rows, so one that comes again does no harm. */
  merges?: boolean;
}

/** An entry for the target's state, to commit with the rows if the target still holds `previous`. */
export interface CursorPosition {
  key: string;
  value: string;
  previous?: string;
  /** The key under which the target holds `previous`, if the node has been renamed. That entry is removed. */
  formerKey?: string;
}

function tableText({ sql: { table } }: DatabaseSource): string {
  return joinTokens([...table.head, ...table.from]);
}

function keyOf(source: DatabaseSource, resume: Resume | undefined): string {
  const { access, options } = source;
  const { databasename, db, currentschema, schema } = access.properties;
  const file = access.scheme === 'sqlite' ? source.resolvePath(access.database) : access.label;
  const automatic =
    resume?.owner ?? digest(file, databasename ?? db, currentschema ?? schema, tableText(source));
  return CURSOR_PREFIX + (optionValue(source, options.cursor_name) ?? automatic);
}

/** The password and the user are no part of it. The prefix keeps YAML from reading one as a number. */
function databaseIds({ access, resolvePath }: DatabaseSource): string[] {
  const { databasename, db, currentschema, schema } = access.properties;
  const file = access.scheme === 'sqlite' ? resolvePath(access.database) : undefined;
  const addresses = file === undefined ? [access.label] : [relative(resolvePath('.'), file), file];
  return addresses.map(
    (address) => `db-${digest(address, databasename ?? db, currentschema ?? schema).slice(0, 8)}`,
  );
}

function parseCursor(key: string, text: string): StoredCursor {
  const cursor = storedCursor.safeParse(JSON.parse(text)).data;
  if (cursor) return cursor;
  throw new ConfigurationError(`The target's ${key} needs a newer lakestep.`);
}

const nameOf = (key: string): string => key.slice(CURSOR_PREFIX.length);

type Identity = Required<Pick<StoredCursor, 'column' | 'selection' | 'database'>>;

const isSameDatabase = (stored: StoredCursor, own: Identity): boolean | undefined =>
  stored.database?.some((id) => own.database.includes(id));

/** The target's cursors on this column that were kept under the name of a node which no longer has them. */
function leftCursors({ state, others = [] }: Resume, own: Identity): { key: string; stored: StoredCursor }[] {
  return Object.entries(state)
    .filter(
      ([key]) => key.startsWith(CURSOR_PREFIX) && nameOf(key).includes('/') && !others.includes(nameOf(key)),
    )
    .map(([key, text]) => ({ key, stored: parseCursor(key, text) }))
    .filter(({ stored }) => stored.column.toLowerCase() === own.column.toLowerCase());
}

/** Refuses a new `cursor_name` that would append again what the same read has loaded under its node's name. */
function requireNewRows(resume: Resume, own: Identity): void {
  const same = leftCursors(resume, own).find(
    ({ stored }) =>
      stored.selection === own.selection &&
      isSameDatabase(stored, own) &&
      stored.overwritten === resume.state[OVERWRITTEN],
  );
  if (!same) return;
  throw new ConfigurationError(
    `The target has this read's rows up to ${same.stored.value}, and a new "cursor_name" would load them again. To go on from there, set "cursor_name" to ${nameOf(same.key)}. To start afresh, also set "cursor_start".`,
    { code: 'CURSOR_MISMATCH' },
  );
}

/** The key of the cursor that this read had before its node or pipeline was renamed, if it had one. */
function formerKeyOf(resume: Resume, own: Identity): string | undefined {
  const candidates = leftCursors(resume, own).filter(
    ({ stored }) => stored.selection === own.selection || isSameDatabase(stored, own) !== false,
  );
  const [same, second] = candidates.filter(
    ({ stored }) => stored.selection === own.selection && isSameDatabase(stored, own),
  );
  if (same && !second) return same.key;
  const { key } = same ?? candidates[0] ?? {};
  if (key === undefined) return undefined;
  throw new ConfigurationError(
    `The target has a cursor named ${nameOf(key)}, which no node of this config has, and this read may be that one under a new name. To go on from it, set "cursor_name" to ${nameOf(key)}; any other name starts a new cursor.`,
    { code: 'WRITER_AMBIGUOUS' },
  );
}

/** How to start a cursor afresh. */
export const NEW_CURSOR = 'set "cursor_name" to a new name and "cursor_start" to the first value to load';

function requireUsable(
  { options }: DatabaseSource,
  key: string,
  stored: StoredCursor,
  own: Identity,
  state: Readonly<WriterState>,
): void {
  if (stored.column.toLowerCase() !== own.column.toLowerCase())
    throw new ConfigurationError(
      `The target's cursor is on column "${stored.column}", not "${own.column}". To start a new one, set "cursor_name" and "cursor_start".`,
    );
  if (stored.selection !== own.selection && options.cursor_name === undefined)
    throw new ConfigurationError(
      `The table, query, filter or parameters differ from those of the last load, so its cursor could skip rows. To go on from it, set "cursor_name" to ${nameOf(key)}; any other name starts a new cursor.`,
    );
  if (isSameDatabase(stored, own) === false && !stored.database?.includes(options.cursor_moved_from ?? ''))
    throw new ConfigurationError(
      `The target's cursor was set by a database at another address, so it could skip rows of this one. If the database is the same, as after a failover, set "cursor_moved_from" to ${stored.database?.[0]}. If it is another, set "cursor_name" to a new name.`,
      { code: 'CURSOR_MISMATCH' },
    );
  if (stored.overwritten !== state[OVERWRITTEN])
    throw new ConfigurationError(
      `The target has been overwritten since its cursor reached ${stored.value}, so going on could double or skip rows. To go on from what the table has now, ${NEW_CURSOR}.`,
      { code: 'CURSOR_MISMATCH' },
    );
}

/** The cursor that a read goes on from, if there is one, and what the next one must say of the read. */
export function findCursor(
  source: DatabaseSource,
  column: string,
  { resume, filter }: { resume?: Resume; filter?: Filter },
): Omit<CursorPosition, 'value'> & {
  stored?: StoredCursor;
  identity: Identity & Pick<StoredCursor, 'overwritten'>;
} {
  const { state = {} } = resume ?? {};
  const key = keyOf(source, resume);
  const selection = digest(
    tableText(source),
    filter,
    sqlParams(source.sql).map((name) => source.params[name]),
  );
  const own = { column, selection, database: databaseIds(source) };
  const { cursor_name: name, cursor_start: start } = source.options;
  const isNew = resume?.owner !== undefined && state[key] === undefined;
  if (isNew && name !== undefined && start === undefined && !resume.merges) requireNewRows(resume, own);
  const formerKey = isNew && name === undefined ? formerKeyOf(resume, own) : undefined;
  const previous = state[formerKey ?? key];
  const stored = previous === undefined ? undefined : parseCursor(key, previous);
  if (stored) requireUsable(source, key, stored, own, state);
  return { key, formerKey, previous, stored, identity: { ...own, overwritten: state[OVERWRITTEN] } };
}
