// What the tables that a read feeds know of its columns.
import { digest } from '../digest.js';
import { RESCUED_DATA } from '../engine/hidden-columns.js';
import type { Hint, Leeway } from '../formats/guide.js';
import { parseDdl, parseType } from '../schema/ddl.js';
import {
  byName,
  type Column,
  type DataType,
  INTEGER_BITS,
  isNested,
  isNumeric,
  mapScalars,
  STRING,
  VOID,
} from '../schema/types.js';
import { untypedAsVoid } from '../schema/untyped.js';
import { ColumnUses } from '../sql/column-uses.js';
import type { Trace } from '../sql/lineage.js';
import { modeRule, type ModeSpec } from '../writes/modes.js';
import { loadMemory, type Memory, type Remembered } from '../writes/read-memory.js';
import type { Drift } from '../writes/write-plan.js';
import type { TargetState } from './connector.js';
import type { ReadSpec } from './read.js';

/** The units of durations belong to the table, so that all its sources count in the same ones. */
export const UNITS_KEY = 'read/units';

/** A table that gets rows from a read. */
export interface FedTable {
  /** Tells its write from the others. */
  id: string;
  trace: Trace;
  /** Undefined if it does not exist yet. */
  state: TargetState | undefined;
  /** The columns by which its write matches rows. */
  keys?: readonly string[];
  /** Where it keeps this read's memory. A copy has none. */
  key?: string;
  /** Set if the source has no durations, so that a copy need not fetch the table's state. */
  isText?: boolean;
}

export interface ReadFlow {
  tables: FedTable[];
  uses: ColumnUses;
  /** Traces to the steps other than queries and tables, such as checks and plain files, which see a column's type too. */
  others?: Trace[];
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

/** A table says nothing of rows that replace its schema, or that are written only if it is not there. */
export function guidesRead(spec: ModeSpec, state: TargetState | undefined): boolean {
  return !state || (state.columns.length > 0 && modeRule(spec).ifExists === 'write');
}

export interface Looked extends FedTable {
  columns: Map<string, Column>;
  memory: Memory | undefined;
  units: Remembered[];
}

export async function lookAt(table: FedTable): Promise<Looked> {
  const { state, key } = table;
  const stored = (table.isText ? undefined : await state?.ledger.state()) ?? {};
  return {
    ...table,
    columns: byName(untypedAsVoid(state?.columns ?? [])),
    memory: key === undefined ? undefined : loadMemory(stored, key),
    units: loadMemory(stored, UNITS_KEY)?.columns ?? [],
  };
}

/** A query computes in the types that inference gives, so that it does not overflow. The write checks each value. */
function roomy(type: DataType): DataType {
  return mapScalars(type, (scalar) => {
    if (scalar.kind === 'float') return { kind: 'double' };
    return scalar.kind in INTEGER_BITS ? { kind: 'long' } : scalar;
  });
}

function rank({ kind }: DataType): number {
  return kind === 'string' ? 0 : kind === 'void' ? 2 : 1;
}

/** Answers questions about one column of the source at a time. Every name that it takes is in lower case. */
export class ReadKnowledge {
  /** A digest of the read's options. */
  readonly options: string;
  readonly memory: Memory | undefined;
  /** The columns of `schema_hints`. */
  readonly declared: Map<string, Column>;
  readonly hints: Map<string, Hint>;
  private readonly remembered: Map<string, Remembered>;

  constructor(
    readonly tables: readonly Looked[],
    private readonly flow: ReadFlow,
    { options = {}, schema_hints }: ReadSpec,
  ) {
    this.options = digest(options).slice(0, 8);
    this.memory = tables.find((table) => table.memory)?.memory;
    this.remembered = byName(this.memory?.columns);
    this.declared = byName(schema_hints === undefined ? [] : parseDdl(schema_hints));
    const names = new Set([
      ...tables.flatMap(({ columns }) => [...columns.keys()]),
      ...flow.uses.names,
      ...this.remembered.keys(),
      ...this.declared.keys(),
    ]);
    this.hints = byName([...names].flatMap((name) => this.hintFor(name) ?? []));
  }

  get hasTable(): boolean {
    return this.tables.some(({ state }) => state);
  }

  /** Whether its values reach a table unchanged. */
  passes(name: string): boolean {
    return this.tables.some(({ trace }) => trace(name).length > 0);
  }

  isNamed(name: string): boolean {
    return this.flow.uses.of(name) !== undefined;
  }

  isNew(name: string): boolean {
    if (!this.hasTable || name === RESCUED_DATA || this.hints.has(name) || this.isNamed(name)) return false;
    // Without a memory, only a column that would reach a table is known to be new.
    return (
      this.memory !== undefined || this.tables.some(({ state, trace }) => state && trace(name).length > 0)
    );
  }

  /** All of a hint that does not depend on earlier files. */
  roleOf(name: string): Omit<Hint, keyof Column> {
    const [[stored], { uses }] = [this.storedAs(name), this.flow];
    return {
      leeway: this.leewayOf(name),
      table: stored && { uri: stored.table.state?.uri ?? '', name: stored.column.name },
      isNamed: this.isNamed(name),
      needsType: uses.needsType(name),
      isTested: uses.isTested(name) && !uses.isTested(RESCUED_DATA),
      isKey: this.tables.some(({ keys = [], trace }) =>
        keys.some((key) => [name, ...trace(name)].includes(key.toLowerCase())),
      ),
    };
  }

  /** The tables' columns that have its values unchanged. One of text comes first, since it loses nothing. */
  private storedAs(name: string): { table: Looked; column: Column }[] {
    const within = (table: Looked): Column[] =>
      table.trace(name).flatMap((output) => table.columns.get(output) ?? []);
    return this.tables
      .flatMap((table) => within(table).map((column) => ({ table, column })))
      .sort((a, b) => rank(a.column.type) - rank(b.column.type));
  }

  private leewayOf(name: string): Leeway {
    const { uses, drift, rescues } = this.flow;
    if (rescues && drift?.misfits === 'rescue') return 'none';
    if (!this.passes(name) && !uses.opaque && !uses.needsType(name)) return 'any';
    if (drift?.misfits === 'widen') return 'widen';
    const mayWiden =
      !this.passes(name) || this.storedAs(name).some(({ table }) => table.state?.widensNumbers);
    return mayWiden ? 'numbers' : 'none';
  }

  /** Whether the numbers of a column that reaches no table unchanged are best read as they were typed. */
  private keepsText(name: string, remembered: DataType): boolean {
    const { uses, others = [] } = this.flow;
    const use = uses.of(name);
    // A query that only makes text of a number must not turn 8 into 8.0, or 1.10 into 1.1.
    if (
      use === 'text' &&
      !uses.opaque &&
      !this.passes(name) &&
      others.every((trace) => trace(name).length === 0)
    )
      return true;
    // A table that is older than the memory may still show that a column was text.
    const isText = this.tables.some(({ columns }) => columns.get(name)?.type.kind === 'string');
    return isText && remembered.kind === 'void' && use !== 'typed' && (uses.opaque || use !== undefined);
  }

  private hintFor(name: string): Hint | undefined {
    const { uses, merges } = this.flow;
    const [[stored], known, isDeclared] = [
      this.storedAs(name),
      this.remembered.get(name),
      this.declared.has(name),
    ];
    const hint = {
      name: [known?.name, stored?.column.name].find((each) => each?.toLowerCase() === name) ?? name,
      ...this.roleOf(name),
      spelling: known?.spelling,
      isFilled: !merges && this.isNamed(name) && (known !== undefined || isDeclared),
    };
    if (stored)
      return { ...hint, type: uses.needsType(name) ? roomy(stored.column.type) : stored.column.type };
    const type = known && this.memory?.options === this.options ? parseType(known.type) : VOID;
    if (
      (type.kind === 'void' || isNumeric(type)) &&
      !known?.spelling?.startsWith(',') &&
      this.keepsText(name, type)
    )
      return { ...hint, type: STRING, leeway: 'guess' };
    // A query that names a struct or a list may never touch the field that changes.
    if (known) return { ...hint, type, ...(isNested(type) && hint.leeway !== 'none' && { leeway: 'any' }) };
    return isDeclared ? { ...hint, type: VOID } : undefined;
  }
}
