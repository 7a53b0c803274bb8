// Changes the types of a table's columns for a write that needs it. `writes/retype.ts` has the rules.
import { conform } from '../../../engine/lossless-cast.js';
import type { Relation } from '../../../engine/relation.js';
import { DataValidationError, UnsupportedFormatError } from '../../../errors.js';
import { alterCommand, formatType } from '../../../schema/ddl.js';
import { leafChanges, leafName, withLeaf } from '../../../schema/leaves.js';
import { type Column, findColumn, STRING, VOID } from '../../../schema/types.js';
import { markUntyped, untypedAsVoid } from '../../../schema/untyped.js';
import { uriOf } from '../../../storage/object-store.js';
import { chooseType, type Retype, type RowParts } from '../../../writes/retype.js';
import { type AddFile, totalSize } from '../log/actions.js';
import { requireSupport } from '../log/features.js';
import { detached } from '../log/schema.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { inFileGroups } from '../read/file-groups.js';
import { inTableTypes } from './constraints.js';
import type { DataFiles } from './data-files.js';
import { evolve } from './evolve.js';
import type { DeltaWrite } from './plan-rows.js';
import { filesHolding, rewriteFiles } from './rewrite-columns.js';
import { type Change, CHANGE_COLUMN } from './transaction.js';

/** The most that a load rewrites, so that it ends within a function's time. `table alter` has no limit. */
const MOST_REWRITTEN = 1 << 30;

/** The table's columns in the types that a write needs, and the files that hold them in the old ones. */
export interface Retyped {
  columns: Column[];
  files: AddFile[];
  /** Whether a column that seemed to have no values stays text, though the rows have another type for it. */
  staysText: boolean;
}

/** Why a load cannot rewrite these files, if it cannot. */
function whyNotRewrite(snapshot: Snapshot, files: readonly AddFile[]): string | undefined {
  if (totalSize(files) > MOST_REWRITTEN) return 'that rewrites over 1 GB of files';
  try {
    if (files.length > 0) requireSupport(snapshot, 'rewrite');
  } catch (error) {
    if (error instanceof UnsupportedFormatError) return "the table's features forbid a rewrite";
    throw error;
  }
  return undefined;
}

function raisesProtocol(snapshot: Snapshot, columns: Column[]): boolean {
  const { protocol } = evolve(snapshot.table, snapshot, [], { columns: markUntyped(columns) });
  return JSON.stringify(protocol) !== JSON.stringify(snapshot.protocol);
}

/** `replacesAll` says that the write keeps none of the present rows. */
export async function planRetypes(
  snapshot: Snapshot,
  relation: Relation,
  retypes: readonly Retype[],
  { engine, log, waves, replacesAll }: DeltaWrite & { replacesAll: boolean },
): Promise<Retyped> {
  let columns = untypedAsVoid(snapshot.columns);
  const files = new Map<string, AddFile>();
  for (const retype of retypes) {
    const { path, from } = retype;
    let found: AddFile[] | undefined;
    const holding = async (): Promise<AddFile[]> =>
      (found ??= replacesAll ? [] : await filesHolding(engine, snapshot, [path]));
    const stored: RowParts = async (work) => {
      if (whyNotRewrite(snapshot, await holding())) return;
      await inFileGroups(engine, snapshot, await holding(), async (group) => work(await group.rows()));
    };
    const chosen = await chooseType(engine, retype, stored, waves ? undefined : (work) => work(relation));
    if (!chosen) continue;
    const type = detached([{ name: '', type: chosen }])[0]?.type ?? chosen;
    const wanted = withLeaf(columns, path, type);
    const isFirst = from.kind === 'void';
    const rewritten = isFirst && type.kind === 'string' ? [] : await holding();
    const reason =
      whyNotRewrite(snapshot, rewritten) ??
      (!isFirst && raisesProtocol(snapshot, wanted)
        ? 'that raises the protocol of the table, which some readers then refuse'
        : undefined);
    if (reason === undefined) {
      if (raisesProtocol(snapshot, wanted) && !raisesProtocol(snapshot, columns))
        log.warn(
          `Column "${leafName(path)}" gets its first values, and their type ${formatType(type)} raises the protocol of ${uriOf(snapshot.table)}, which some readers then refuse. In a new table, the option "timezone" makes such times TIMESTAMP, which does not.`,
        );
      columns = wanted;
      for (const file of rewritten) files.set(file.path, file);
      continue;
    }
    const column = findColumn(markUntyped(wanted), String(path[0]));
    const command = alterCommand(uriOf(snapshot.table), String(path[0]), column?.type ?? type);
    const message = `Column "${leafName(path)}" needs the type ${formatType(type)}, but ${reason}. To change it, run: ${command}`;
    if (!isFirst) throw new DataValidationError(message, { code: 'SCHEMA_MISMATCH' });
    log.warn(`${message} Until then it is text.`);
    columns = withLeaf(columns, path, STRING);
  }
  const staysText = leafChanges(columns, untypedAsVoid(relation.columns)).some(
    ({ path, from, to }) =>
      from?.kind === 'string' && to && retypes.some((each) => String(each.path) === String(path)),
  );
  return { columns: markUntyped(columns), files: [...files.values()], staysText };
}

/**
 * The commit that changes the types, before the one with the rows, whose definition is `next`. Undefined if no type
 * changes.
 */
export async function retypeChange(
  snapshot: Snapshot,
  relation: Relation,
  retyped: Retyped,
  { engine, waves, next }: DeltaWrite & { next: TableDefinition },
  files: DataFiles,
): Promise<Change | undefined> {
  const changes = leafChanges(snapshot.columns, retyped.columns);
  if (changes.length === 0 && !retyped.staysText) return undefined;
  // Rows that would fail the write must not leave the table changed.
  const { sql } = inTableTypes(next, relation);
  if (!waves) await engine.run(`SELECT count(COLUMNS(*)) FROM (${sql})`);

  const definition = evolve(snapshot.table, snapshot, [], { columns: retyped.columns });
  // A leaf that gets its first type holds only NULL and empty values, so it is cast as if it were void.
  const firsts = leafChanges(untypedAsVoid(snapshot.columns), definition.columns).filter(
    ({ from, to }) => from?.kind === 'void' && to?.kind !== 'string',
  );
  const convert = (rows: Relation): Relation =>
    conform(
      { ...rows, columns: firsts.reduce((columns, { path }) => withLeaf(columns, path, VOID), rows.columns) },
      definition.columns,
      () =>
        'The table has that value, so the column cannot widen. Make it STRING with "lakestep table alter --type".',
    );
  const actions = await rewriteFiles(engine, { snapshot, definition }, files, retyped.files, convert);
  return {
    operation: CHANGE_COLUMN,
    parameters: { columns: JSON.stringify(changes.map(({ path }) => leafName(path))) },
    metrics: { numRemovedFiles: retyped.files.length },
    definition,
    actions,
    dependsOn: 'all',
  };
}
