// Copy on write: a file with a row that must go is removed, and its other rows are written again.
import type { Engine } from '../../../engine/engine.js';
import { literal } from '../../../engine/quote.js';
import { type Relation, kept, project, where } from '../../../engine/relation.js';
import { materialize } from '../../../engine/staging.js';
import { ConfigurationError } from '../../../errors.js';
import { spareName } from '../../../schema/types.js';
import { type Filter, filterSql } from '../../../sql/filter.js';
import { isDecidedBy } from '../../../sql/prune.js';
import { tokenize } from '../../../sql/tokens.js';
import { type Action, type AddFile, CHANGE_TYPE, liveRows, removal } from '../log/actions.js';
import { requireSupport } from '../log/features.js';
import { isEnabled } from '../log/properties.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';
import { inFileGroups } from '../read/file-groups.js';
import { pruneFiles } from '../read/prune.js';
import type { DataFiles } from './data-files.js';

export interface RowSelector {
  matching(rows: Relation): Relation;
  /** The same rows as `matching`, and all the others. */
  split(rows: Relation): Promise<[Relation, Relation]>;
  /** Gets the removed rows, one group of files at a time. They can be read only until it returns. */
  onRemoved?(rows: Relation): Promise<void>;
}

export interface Removal {
  actions: Action[];
  /** Undefined if whole files without statistics were removed. */
  rows?: number;
}

export function hasFeed({ metadata }: TableDefinition): boolean {
  return isEnabled(metadata, 'delta.enableChangeDataFeed');
}

/** Rows as change data. `type` is SQL. */
export function asChanges({ columns }: TableDefinition, rows: Pick<Relation, 'sql'>, type: string): Relation {
  return project(rows, [...columns.map(kept), { ...CHANGE_TYPE, sql: type }]);
}

/** Removes the selected rows from these files. A file that has none of them stays as it is. */
export async function removeRows(
  engine: Engine,
  definition: TableDefinition,
  files: DataFiles,
  candidates: readonly AddFile[],
  selector: RowSelector,
): Promise<Required<Removal>> {
  const groups: Action[][] = [];
  let rows = 0;
  await inFileGroups(engine, definition, candidates, async (group) => {
    const matching = selector.matching(await group.rows({ positions: true }));
    const counts = await engine.rows(`SELECT ${group.position}, count(*) FROM (${matching.sql}) GROUP BY 1`);
    if (counts.length === 0) return;
    requireSupport(definition, 'rewrite');
    rows += counts.reduce((sum, [, count]) => sum + Number(count), 0);
    const only = new Set(counts.map(([at]) => Number(at)));
    const [removed, others] = await selector.split(await group.rows({ only }));
    const adds = await files.write(definition, others);
    await selector.onRemoved?.(removed);
    groups.push(
      group.files.filter((_, at) => only.has(at)).map((file) => removal(file)),
      adds.map((add) => ({ add })),
    );
  });
  return { actions: groups.flat(), rows };
}

/** The parts of a filter that are SQL text. */
function freeSql(filter: Filter): string[] {
  if ('left' in filter) return [filter.left, filter.right].flatMap(freeSql);
  if (filter.type === 'Not') return freeSql(filter.child);
  return filter.type === 'Sql' ? [filter.sql] : [];
}

/** `COLUMNS(*)` would take in our helper columns, and make one condition of each column. */
function requireNamedColumns(sql: string): void {
  const code = tokenize(sql).filter(({ kind }) => kind === 'word' || kind === 'symbol');
  if (/\bcolumns \(|#/i.test(code.map(({ text }) => text).join(' ')))
    throw new ConfigurationError(`A condition that removes rows must name each of its columns: ${sql}`);
}

/** Removes the rows for which the filter is true, or all. With a change feed, a rewrite gives `cdc` actions. */
export async function removeWhere(
  engine: Engine,
  snapshot: Snapshot,
  files: DataFiles,
  filter: Filter | undefined,
): Promise<Removal> {
  const free = filter ? freeSql(filter) : [];
  free.forEach(requireNamedColumns);
  const candidates = await pruneFiles(engine, snapshot, filter);
  if (!filter || isDecidedBy(filter, snapshot.partitionColumns))
    return { actions: candidates.map((file) => removal(file)), rows: liveRows(candidates) };
  const changes: Action[][] = [];
  const { actions, rows } = await removeRows(engine, snapshot, files, candidates, {
    matching: (all) => where(all, filterSql(filter)),
    async split(all) {
      const name = spareName(all.columns, '__goes');
      const verdict = { name, type: { kind: 'boolean' }, sql: `${filterSql(filter)} IS TRUE` } as const;
      let judged = project(all, [...all.columns.map(kept), verdict]);
      // A condition such as `time < now()` selects other rows in each query, and the feed must show exactly the
      // removed rows.
      if (hasFeed(snapshot) && free.length > 0) judged = await materialize(engine, judged);
      return [where(judged, name), where(judged, `NOT ${name}`)];
    },
    async onRemoved(removed) {
      if (hasFeed(snapshot))
        changes.push(await files.writeChanges(snapshot, asChanges(snapshot, removed, literal('delete'))));
    },
  });
  return { actions: [...actions, ...changes.flat()], rows };
}
