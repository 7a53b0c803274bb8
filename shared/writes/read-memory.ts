// What a table remembers of the reads that feed it, so that the next file is read like the last. The table's own columns
// say most of that. The memory has the rest: the types of the columns that only a transform sees, and all spellings.
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import {
  codeOf,
  ConflictError,
  DataValidationError,
  type ErrorContext,
  UnsupportedFormatError,
} from '../errors.js';
import { formatType } from '../schema/ddl.js';
import { byName, type Column } from '../schema/types.js';
import { untypedAsVoid } from '../schema/untyped.js';
import type { Ledger, StateChange } from './ledger.js';

const VERSION = 1;
const VOID = 'VOID';
/** A longer memory is deflated, and then has no brace at its start. */
const PLAIN_BYTES = 512;
/** What a table keeps under one key. A longer memory goes on under further keys. */
const PIECE = 16_000;

/** A column of the source. `type` is DDL. */
export interface Remembered {
  name: string;
  type: string;
  spelling?: string;
}

export interface Memory {
  /** A digest of the read's options. Types that were inferred under other options no longer hold. */
  options: string;
  columns: Remembered[];
}

/** What a write needs to know of one read. It is plain JSON, and travels with the rows from stage to stage. */
export interface ReadNote {
  /** Where the table keeps the memory, and what this read adds to it. A copy has neither. */
  key?: string;
  memory?: Memory;
  /** The error for a value that did not fit, which the read let pass because a query may leave its row out. */
  misfit?: { message: string; context: ErrorContext };
  /** Set if the read inferred its types: what it knew of the table then. */
  knew?: {
    columns: Remembered[];
    /** The table's columns that get the read's values unchanged, with the type that they had and the type read. */
    stored: { name: string; had?: string; read: string }[];
  };
}

export function loadMemory(state: Readonly<Record<string, string>>, key: string): Memory | undefined {
  let text = state[key];
  if (text === undefined) return undefined;
  for (let piece = 1; state[`${key}/+${piece}`] !== undefined; piece++) text += state[`${key}/+${piece}`];
  const stored: { version: number; options: string; columns: [string, string, string?][] } = JSON.parse(
    text.startsWith('{') ? text : inflateRawSync(Buffer.from(text, 'base64')).toString(),
  );
  if (stored.version > VERSION)
    throw new UnsupportedFormatError('A later lakestep has written to this table. Upgrade lakestep.');
  return {
    options: stored.options,
    columns: stored.columns.map(([name, type, spelling]) => ({ name, type, ...(spelling && { spelling }) })),
  };
}

function storeMemory(
  state: Readonly<Record<string, string>>,
  key: string,
  { options, columns }: Memory,
): StateChange {
  const json = JSON.stringify({
    version: VERSION,
    options,
    columns: columns.map(({ name, type, spelling }) => (spelling ? [name, type, spelling] : [name, type])),
  });
  const text = Buffer.byteLength(json) > PLAIN_BYTES ? deflateRawSync(json).toString('base64') : json;
  const change: StateChange = { [key]: text.slice(0, PIECE) };
  for (let piece = 1; piece * PIECE < text.length || state[`${key}/+${piece}`] !== undefined; piece++)
    change[`${key}/+${piece}`] = text.slice(piece * PIECE, (piece + 1) * PIECE) || undefined;
  return change;
}

/** The first column that another load has changed since the read looked, to something else than the read made of it. */
function outdated(
  { memory, knew }: ReadNote,
  current: Memory | undefined,
  table: readonly Column[] = [],
): string | undefined {
  if (!knew) return undefined;
  const differs = (now: string | undefined, had: string | undefined, read: string | undefined): boolean =>
    now !== undefined && now !== VOID && read !== VOID && now !== had && now !== read;
  const [columns, remembered, known] = [
    byName(untypedAsVoid(table)),
    byName(current?.columns),
    byName(knew.columns),
  ];
  const stored = knew.stored.find(({ name, had, read }) => {
    const now = columns.get(name.toLowerCase());
    return differs(now && formatType(now.type), had, read);
  });
  const other = memory?.columns.find(({ name, type, spelling }) => {
    const [now, had] = [remembered.get(name.toLowerCase()), known.get(name.toLowerCase())];
    return (
      differs(now?.type, had?.type, type) || (spelling && differs(now?.spelling, had?.spelling, spelling))
    );
  });
  return (stored ?? other)?.name;
}

function merged(current: Memory | undefined, learnt: Memory): Memory {
  const isCurrent = current?.options === learnt.options;
  const columns = byName(current?.columns.map((column) => (isCurrent ? column : { ...column, type: VOID })));
  for (const { name, type, spelling } of learnt.columns) {
    const known = columns.get(name.toLowerCase());
    const kept = spelling ?? known?.spelling;
    columns.set(name.toLowerCase(), {
      name: known?.name ?? name,
      type: known && type === VOID ? known.type : type,
      ...(kept && { spelling: kept }),
    });
  }
  return { options: learnt.options, columns: [...columns.values()] };
}

/** The state that a write commits for its reads. It throws if a read is out of date, and must be done again. */
export async function rememberReads(
  notes: readonly ReadNote[],
  ledger: Ledger,
  table: readonly Column[] | undefined,
): Promise<StateChange> {
  const change: StateChange = {};
  for (const note of notes) {
    const { key, memory } = note;
    const state = key !== undefined && memory ? await ledger.state() : {};
    const current = key === undefined ? undefined : loadMemory(state, key);
    const column = outdated(note, current, table);
    if (column !== undefined)
      throw new ConflictError(
        `Column "${column}" of ${ledger.table} got another type or spelling while the source was read; no row was committed. Run again.`,
        { code: 'READ_OUTDATED' },
      );
    if (key === undefined || !memory) continue;
    const next = merged(current, memory);
    if (JSON.stringify(next) !== JSON.stringify(current))
      Object.assign(change, storeMemory(state, key, next));
  }
  return change;
}

/** How often a source is read, at most, while other loads keep changing its table's types. */
const MOST_READS = 5;

/** Calls `work`, which reads and writes, until its write finds the read up to date. */
export async function repeatIfOutdated<T>(work: () => Promise<T>): Promise<T> {
  for (let reads = 1; ; reads++) {
    try {
      return await work();
    } catch (error) {
      if (codeOf(error) !== 'READ_OUTDATED' || reads === MOST_READS) throw error;
    }
  }
}

/** The error of a step, or else the misfit that probably caused it, which has its file and line. */
export function blameMisfit(error: unknown, notes: readonly ReadNote[]): unknown {
  const misfit = notes.find((note) => note.misfit)?.misfit;
  const isDataError =
    error instanceof DataValidationError ? error.code !== 'SCHEMA_MISMATCH' : codeOf(error) === 'SQL_FAILED';
  return misfit && isDataError
    ? new DataValidationError(misfit.message, { context: misfit.context, cause: error })
    : error;
}
