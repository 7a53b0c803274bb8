// A table as a stream: the rows that its versions appended.
import pMap from 'p-map';
import type { Engine } from '../../../engine/engine.js';
import { ReadError, codeOf } from '../../../errors.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../../storage/object-store.js';
import type { Action, AddFile } from '../log/actions.js';
import type { TableFolder } from '../log/paths.js';
import { noSuchVersion, readCommit } from '../log/segment.js';
import { type Snapshot, requireSnapshot } from '../log/snapshot.js';
import { requireCompatible } from './change-feed.js';

/** The versions after `after`, up to and with `upTo`. The flags are Spark's, for versions that remove rows. */
export interface AppendedRange {
  /** -1 starts with version 0. */
  after: number;
  upTo: number;
  /** Pass over a version that only deletes whole files. */
  ignoreDeletes?: boolean;
  /** Pass over any version that removes rows, the rows that it adds included. */
  skipChangeCommits?: boolean;
  /** Give all the rows of rewritten files, those that were given before included. */
  ignoreChanges?: boolean;
}

function appendedBy(
  table: TableFolder,
  version: number,
  actions: readonly Action[],
  range: AppendedRange,
): AddFile[] {
  const adds = actions.flatMap(({ add }) => (add?.dataChange ? add : []));
  if (!actions.some(({ remove }) => remove?.dataChange)) return adds;
  if (range.skipChangeCommits) return [];
  if (range.ignoreChanges || (range.ignoreDeletes && adds.length === 0)) return adds;
  throw new ReadError(
    `Version ${version} of ${uriOf(table)} changes or deletes rows, so it is no append. Set "skipChangeCommits" to pass over such versions, or read the change feed.`,
    { code: 'NOT_APPEND_ONLY' },
  );
}

/** The files that each version in the range appended, and the table at its end. It fetches no data file. */
export async function appendedFiles(
  engine: Engine,
  table: TableFolder,
  range: AppendedRange,
): Promise<{ snapshot: Snapshot; versions: { version: number; files: AddFile[] }[] }> {
  const snapshot = await requireSnapshot(engine, table, range.upTo);
  const read = async (
    version: number,
  ): Promise<{ version: number; files: AddFile[]; redefines: boolean }> => {
    const actions = await readCommit(table, version).catch((error: unknown) => {
      if (codeOf(error) !== 'OBJECT_NOT_FOUND') throw error;
      throw noSuchVersion(
        table,
        `no longer has the commit of version ${version}: that part of its log is gone.`,
      );
    });
    return {
      version,
      files: appendedBy(table, version, actions, range),
      redefines: actions.some((action) => action.metaData),
    };
  };
  const numbers = Array.from({ length: range.upTo - range.after }, (_, at) => range.after + 1 + at);
  const versions = await pMap(numbers, read, { concurrency: STORAGE_CONCURRENCY });
  for (const [at, { version, redefines }] of versions.entries()) {
    if (at === 0 || !redefines) continue;
    requireCompatible(snapshot, (await requireSnapshot(engine, table, version - 1)).metadata, version - 1);
  }
  return { snapshot, versions };
}
