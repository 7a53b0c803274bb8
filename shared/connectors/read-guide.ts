// Tells a read what its tables know of its columns, and turns what it found into notes for the writes.
import { digest } from '../digest.js';
import { isHidden, RESCUED_DATA } from '../engine/hidden-columns.js';
import { type Guide, type Hint, type Leeway, type Spellings, typeAfter } from '../formats/guide.js';
import { ddlName, formatType, parseDdl, parseType } from '../schema/ddl.js';
import { type Column, type DataType, INTEGER_BITS, mapScalars, STRING, VOID } from '../schema/types.js';
import { untypedAsVoid } from '../schema/untyped.js';
import type { ColumnUses, Trace } from '../sql/lineage.js';
import { byName, loadMemory, type Memory, type ReadNote, type Remembered } from '../writes/read-memory.js';
import type { Drift } from '../writes/write-plan.js';
import type { TargetState } from './connector.js';
import type { ReadSpec } from './read.js';

/** The units of durations belong to the table, so that all its sources count in the same ones. */
const UNITS_KEY = 'read/units';

/** A table that gets rows from a read. */
export interface FedTable {
  /** Tells its write from the others. */
  id: string;
  trace: Trace;
  /** Undefined if it does not exist yet. */
  state: TargetState | undefined;
  /** Where it keeps this read's memory. A copy has none. */
  key?: string;
  /** Set if the source has no durations, so that a copy need not fetch the table's state. */
  isText?: boolean;
}

export interface ReadFlow {
  tables: FedTable[];
  uses: Pick<ColumnUses, 'opaque' | 'names' | 'of'>;
  drift?: Drift;
  /** Whether this read gives `_rescued_data`. */
  rescues?: boolean;
  /** Whether some step, other than a query, tells a column that a file lacks from one of NULLs. */
  lackMatters?: boolean;
  /** Whether the rows are used again and again, as a stream's lookup is, so that no write can have them read anew. */
  isReused?: boolean;
  /** Whether some write keeps its table's values for a column that the rows lack. */
  merges?: boolean;
}

export interface ReadGuide
  extends Required<Pick<Guide, 'hints' | 'units' | 'apart'>>, Pick<Guide, 'rescue' | 'keepsLacking'> {
  /** The notes for each table, by its id. `spellings` is given if the read inferred its types. */
  notes(columns: readonly Column[], spellings: Spellings | undefined): Record<string, ReadNote[]>;
}

interface Looked extends FedTable {
  columns: Map<string, Column>;
  memory: Memory | undefined;
  units: Remembered[];
}

async function lookAt(table: FedTable): Promise<Looked> {
  const { state, key } = table;
  const stored = (table.isText ? undefined : await state?.ledger.state()) ?? {};
  return {
    ...table,
    columns: byName(untypedAsVoid(state?.columns ?? [])),
    memory: key === undefined ? undefined : loadMemory(stored, key),
    units: loadMemory(stored, UNITS_KEY)?.columns ?? [],
  };
}

/** Text is read in the types that inference gives, so that an expression does not overflow. The write checks each value. */
function inferable(type: DataType, isComputed: boolean): DataType {
  return mapScalars(type, (scalar) => {
    if (scalar.kind === 'float') return { kind: 'double' };
    return isComputed && scalar.kind in INTEGER_BITS ? { kind: 'long' } : scalar;
  });
}

export async function guideRead(
  spec: ReadSpec & { json_schema?: string },
  flow: ReadFlow,
): Promise<ReadGuide> {
  const { uses, drift = {}, rescues = false } = flow;
  const tables = await Promise.all(flow.tables.map(lookAt));
  const options = digest(spec.options ?? {}).slice(0, 8);
  const memory = tables.find((table) => table.memory)?.memory;
  const remembered = byName(memory?.columns);
  const declared = byName(spec.schema_hints === undefined ? [] : parseDdl(spec.schema_hints));
  const rescuesMisfits = rescues && drift.misfits === 'rescue';

  const passes = (name: string): boolean => tables.some(({ trace }) => trace(name).length > 0);
  const isNamed = (name: string): boolean => uses.of(name) !== undefined;
  /** The tables' columns that have a source's column unchanged. One of text comes first, since it loses nothing. */
  const storedAs = (name: string): { table: Looked; column: Column }[] =>
    tables
      .flatMap((table) =>
        table
          .trace(name)
          .flatMap((output) => table.columns.get(output) ?? [])
          .map((column) => ({ table, column })),
      )
      .sort((a, b) => rank(a.column.type) - rank(b.column.type));

  function leewayOf(name: string): Leeway {
    if (rescuesMisfits) return 'none';
    const isComputed = uses.opaque || uses.of(name) === 'typed';
    if (!passes(name) && !isComputed) return 'any';
    if (drift.misfits === 'widen') return 'widen';
    return !passes(name) || storedAs(name).some(({ table }) => table.state?.widensNumbers)
      ? 'numbers'
      : 'none';
  }

  function roleOf(name: string): Omit<Hint, keyof Column> {
    const folded = name.toLowerCase();
    const [stored] = storedAs(folded);
    return {
      leeway: leewayOf(folded),
      table: stored && { uri: stored.table.state?.uri ?? '', name: ddlName(stored.column.name) },
      isNamed: isNamed(folded),
    };
  }

  function hintFor(name: string): Hint | undefined {
    const [[stored], known] = [storedAs(name), remembered.get(name)];
    const isFilled = !flow.merges && isNamed(name) && (known !== undefined || declared.has(name));
    const role = {
      name: known?.name ?? stored?.column.name ?? name,
      ...roleOf(name),
      spelling: known?.spelling,
      isFilled,
    };
    if (role.name.toLowerCase() !== name) role.name = name;
    if (stored) return { ...role, type: inferable(stored.column.type, uses.of(name) === 'typed') };
    if (known && memory?.options === options && known.type !== 'VOID')
      return { ...role, type: parseType(known.type) };
    // A table that is older than the memory may still show that a column was text.
    const isText = tables.some(({ columns }) => columns.get(name)?.type.kind === 'string');
    if (isText && !known && uses.of(name) !== 'typed' && (uses.opaque || isNamed(name)))
      return { ...role, type: STRING, leeway: 'guess' };
    return (known ?? declared.get(name)) && { ...role, type: VOID };
  }

  const names = new Set([
    ...tables.flatMap(({ columns }) => [...columns.keys()]),
    ...uses.names,
    ...remembered.keys(),
    ...declared.keys(),
  ]);
  const hints = [...names].flatMap((name) => hintFor(name) ?? []);
  const hinted = byName(hints);
  const units = new Map(
    tables.flatMap((table) => table.units).map(({ name, spelling }) => [name, Number(spelling)]),
  );
  const hasTable = tables.some(({ state }) => state);

  function isKnown(given: string): boolean {
    const name = given.toLowerCase();
    if (
      !hasTable ||
      (spec.columns ?? spec.json_schema) ||
      name === RESCUED_DATA ||
      hinted.has(name) ||
      isNamed(name)
    )
      return true;
    // Without a memory, only a column that would reach a table is known to be new.
    return !memory && !tables.some(({ state, trace }) => state && trace(name).length > 0);
  }

  function learnt({ name, type }: Column, spelling: string | undefined): Remembered[] {
    const folded = name.toLowerCase();
    const hint = hinted.get(folded);
    if (passes(folded) && !isNamed(folded) && spelling === undefined) return [];
    const kept = typeAfter(hint, type);
    return [
      {
        name,
        type: formatType(mapScalars(kept, (scalar) => (scalar.kind === 'engine' ? scalar.storedAs : scalar))),
        spelling,
      },
    ];
  }

  return {
    hints,
    units,
    keepsLacking: flow.merges,
    rescue: rescues
      ? { misfits: rescuesMisfits, isKnown: drift.new_columns === 'rescue' ? isKnown : undefined }
      : undefined,
    apart: {
      isFirst: !hasTable,
      roleOf,
      typeMatters: (name) => uses.opaque || isNamed(name.toLowerCase()) || passes(name.toLowerCase()),
      lackMatters: (name) =>
        Boolean(flow.lackMatters || flow.merges) || uses.opaque || isNamed(name.toLowerCase()),
    },
    notes(given, spellings) {
      const columns = untypedAsVoid(given).filter(
        (column) => !isHidden(column) && column.name !== RESCUED_DATA,
      );
      const kept = columns.flatMap((column) =>
        learnt(column, spellings?.byColumn.get(column.name.toLowerCase())),
      );
      const inferred = columns.filter(
        ({ name }) => spec.schema === undefined && !declared.has(name.toLowerCase()),
      );
      const noteFor = ({ key, trace, columns: had, memory: own }: Looked): ReadNote => ({
        key,
        memory: kept.length > 0 || rescues ? { options, columns: kept } : undefined,
        knew:
          spellings && !flow.isReused
            ? {
                columns: own?.columns ?? [],
                stored: inferred.flatMap(({ name, type }) =>
                  trace(name.toLowerCase()).map((output) => {
                    const column = had.get(output);
                    return { name: output, had: column && formatType(column.type), read: formatType(type) };
                  }),
                ),
              }
            : undefined,
      });
      const counted = [...units].map(([name, unit]) => ({ name, type: 'BIGINT', spelling: String(unit) }));
      const notesFor = (table: Looked): ReadNote[] => [
        ...(spellings || rescues ? [noteFor(table)] : []),
        ...(counted.length > 0
          ? [
              {
                key: UNITS_KEY,
                memory: { options: '', columns: counted },
                knew: flow.isReused ? undefined : { columns: table.units, stored: [] },
              },
            ]
          : []),
      ];
      return Object.fromEntries(tables.map((table) => [table.id, notesFor(table)]));
    },
  };
}

function rank({ kind }: DataType): number {
  return kind === 'string' ? 0 : kind === 'void' ? 2 : 1;
}
