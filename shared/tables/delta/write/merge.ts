// Applies a merge, such as an upsert, to a table's files. `writes/` has the rules of each kind of merge.
import { Engine } from '../../../engine/engine.js';
import { literal } from '../../../engine/quote.js';
import { type Relation, kept, project, unionAll } from '../../../engine/relation.js';
import { materialize } from '../../../engine/staging.js';
import type { Filter } from '../../../sql/filter.js';
import type { Merge, MergeRule, MergeSettings, RowChanges } from '../../../writes/merge.js';
import type { Action } from '../log/actions.js';
import { requireSupport } from '../log/features.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { pruneFiles } from '../read/prune.js';
import { defaultSql, inTableTypes, isGenerated, tableRows } from './constraints.js';
import { DataFiles } from './data-files.js';
import { asChanges, hasFeed, removeRows } from './remove-rows.js';

export interface Merged {
  actions: Action[];
  dependsOn: Filter | 'all';
  /** How many of the table's rows the merge took out. */
  matched: number;
  /** How many of those were not an earlier load's that had to go, and how many got no replacement. */
  others: number;
  dropped: number;
}

export function prepareMerge(
  engine: Engine,
  definition: TableDefinition,
  relation: Relation,
  rule: MergeRule,
  settings: MergeSettings,
): Promise<Merge> {
  requireSupport(definition, 'rewrite');
  return rule.prepare(
    engine,
    { rows: inTableTypes(definition, relation), given: relation.columns },
    { columns: definition.columns, isGenerated, defaultSql: (column) => defaultSql(definition, column) },
    settings,
  );
}

/** Takes out the rows that the merge matches, and puts in its own. Only files with a matching row are rewritten. */
export async function applyMerge(
  engine: Engine,
  snapshot: Snapshot | undefined,
  definition: TableDefinition,
  files: DataFiles,
  merge: Merge,
  removesRows: boolean,
): Promise<Merged> {
  const live =
    snapshot && (merge.sourceRows !== 0 || removesRows) ? { ...snapshot, ...definition } : undefined;
  const filter = live && (await merge.reach());
  const candidates = live ? await pruneFiles(engine, live, filter) : [];

  const needed = definition.columns.filter((column) => hasFeed(definition) || merge.needs(column));
  const parts: Relation[] = [];
  const removal = await removeRows(engine, definition, files, candidates, {
    matching: (rows) => merge.matching(rows),
    split: async (rows) => [merge.matching(rows), merge.unmatched(rows)],
    onRemoved: async (rows) => void parts.push(await materialize(engine, project(rows, needed.map(kept)))),
  });
  const [first, ...rest] = parts;
  const matched = first && unionAll([first, ...rest]);
  let rows = await tableRows(definition, await merge.replacement(matched));

  // A commit that only adds files needs no change data: readers of the feed take those files as inserts.
  let changes: Action[] = [];
  if (matched && hasFeed(definition)) {
    rows = await materialize(engine, rows);
    const marked = (change: RowChanges): Relation => asChanges(definition, change.rows, literal(change.kind));
    const [one, ...others] = merge.changes(matched, rows);
    changes = await files.writeChanges(definition, unionAll([marked(one), ...others.map(marked)]));
  }
  const adds = await files.write(definition, rows);
  const divided = removesRows && matched && merge.divide(matched);
  return {
    actions: [...removal.actions, ...adds.map((add) => ({ add })), ...changes],
    dependsOn: filter ?? 'all',
    matched: removal.rows,
    others: divided ? await engine.count(divided.others) : removal.rows,
    dropped: divided ? await engine.count(divided.dropped) : 0,
  };
}
