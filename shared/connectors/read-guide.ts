// Tells a read what its tables know of its columns, and turns what it found into notes for the writes.
import { isHidden, RESCUED_DATA } from '../engine/hidden-columns.js';
import { type Guide, type Hint, MisfitError, type Spellings, typeAfter } from '../formats/guide.js';
import { formatType } from '../schema/ddl.js';
import { byName, type Column, mapScalars } from '../schema/types.js';
import { untypedAsVoid } from '../schema/untyped.js';
import type { ReadNote, Remembered } from '../writes/read-memory.js';
import { lookAt, type Looked, type ReadFlow, ReadKnowledge, UNITS_KEY } from './read-knowledge.js';
import type { ReadSpec } from './read.js';

export interface ReadGuide
  extends Required<Pick<Guide, 'hints' | 'units' | 'apart'>>, Pick<Guide, 'rescue' | 'keepsLacking'> {
  /**
   * Calls `read`. If that fails at a misfit whose row the query may leave out, it calls it again with hints that let the
   * column change, and the writes decide. `apart` says that the files must then be read one by one instead.
   */
  attempt<T extends { spellings?: Spellings } | null>(
    read: (hints: Hint[]) => Promise<T>,
    apart?: boolean,
  ): Promise<T>;
  /** The notes for each table, by its id. `spellings` is given if the read inferred its types. */
  notes(columns: readonly Column[], spellings: Spellings | undefined): Record<string, ReadNote[]>;
}

type Spec = ReadSpec & { json_schema?: string };

/** What a read has found. */
interface Found {
  columns: Column[];
  spellings: Spellings | undefined;
  hints: Map<string, Hint>;
}

/** A column that a table shows in full needs no entry. */
function toRemember(known: ReadKnowledge, { columns, spellings, hints }: Found): Remembered[] {
  return columns.flatMap(({ name, type }) => {
    const folded = name.toLowerCase();
    const spelling = spellings?.byColumn.get(folded);
    if (known.passes(folded) && !known.isNamed(folded) && spelling === undefined) return [];
    const kept = mapScalars(typeAfter(hints.get(folded), type), (each) =>
      each.kind === 'engine' ? each.storedAs : each,
    );
    return { name, type: formatType(kept), spelling };
  });
}

function knewOf({ trace, columns: had, memory }: Looked, inferred: readonly Column[]): ReadNote['knew'] {
  const stored = inferred.flatMap(({ name, type }) =>
    trace(name.toLowerCase()).map((output) => {
      const column = had.get(output);
      return { name: output, had: column && formatType(column.type), read: formatType(type) };
    }),
  );
  return { columns: memory?.columns ?? [], stored };
}

/** A write casts text to a number by its plain spelling, so a column that is spelt otherwise keeps its type, as one does that a query computes with. */
function loosened(hint: Hint): Hint {
  const isPlain = (hint.spelling ?? '.').startsWith('.') && !hint.needsType;
  return isPlain && (hint.leeway === 'none' || hint.leeway === 'numbers')
    ? { ...hint, leeway: 'any', isNamed: false }
    : hint;
}

export async function guideRead(spec: Spec, flow: ReadFlow): Promise<ReadGuide> {
  const { uses, drift = {}, rescues = false, isReused } = flow;
  const known = new ReadKnowledge(await Promise.all(flow.tables.map(lookAt)), flow, spec);
  const { tables } = known;
  const units = new Map(
    tables.flatMap((table) => table.units).map(({ name, spelling }) => [name, Number(spelling)]),
  );
  const isListed = (spec.columns ?? spec.json_schema) !== undefined;
  const isKnown = (name: string): boolean => isListed || !known.isNew(name.toLowerCase());
  const isUsed = (name: string): boolean => uses.opaque || known.isNamed(name.toLowerCase());
  let hints = [...known.hints.values()];
  let misfit: ReadNote['misfit'];

  return {
    hints,
    units,
    keepsLacking: flow.merges,
    rescue: rescues
      ? { misfits: drift.misfits === 'rescue', isKnown: drift.new_columns === 'rescue' ? isKnown : undefined }
      : undefined,
    apart: {
      isFirst: !known.hasTable,
      roleOf: (name) => known.roleOf(name.toLowerCase()),
      typeMatters: (name) => isUsed(name) || known.passes(name.toLowerCase()),
      lackMatters: (name) => Boolean(flow.lackMatters || flow.merges) || isUsed(name),
    },
    async attempt(read, apart) {
      try {
        return await read(hints);
      } catch (error) {
        const mayDrop = (uses.dropsRows || spec.partition_filter !== undefined) && !apart;
        if (!mayDrop || !(error instanceof MisfitError)) throw error;
        hints = hints.map(loosened);
        const result = await read(hints);
        if (result?.spellings?.inferred) throw error;
        misfit = { message: error.message, context: error.context };
        return result;
      }
    },
    notes(given, spellings) {
      const columns = untypedAsVoid(given).filter(
        (column) => !isHidden(column) && column.name !== RESCUED_DATA,
      );
      const kept = toRemember(known, { columns, spellings, hints: byName(hints) });
      const memory = kept.length > 0 || rescues ? { options: known.options, columns: kept } : undefined;
      const inferred = columns.filter(
        ({ name }) => spec.schema === undefined && !known.declared.has(name.toLowerCase()),
      );
      const counted = [...units].map(([name, unit]) => ({ name, type: 'BIGINT', spelling: String(unit) }));
      const notesFor = (table: Looked): ReadNote[] => {
        const notes: ReadNote[] = [];
        if (spellings || rescues)
          notes.push({ key: table.key, memory, misfit, knew: spellings && knewOf(table, inferred) });
        if (counted.length > 0)
          notes.push({
            key: UNITS_KEY,
            memory: { options: '', columns: counted },
            knew: { columns: table.units, stored: [] },
          });
        return isReused ? notes.map(({ knew, ...note }) => note) : notes;
      };
      return Object.fromEntries(tables.map((table) => [table.id, notesFor(table)]));
    },
  };
}
