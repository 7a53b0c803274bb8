import type { Session } from '../../connectors/connector.js';
import { openTable } from '../../connectors/table.js';
import { ReadError, WriteError } from '../../errors.js';
import { parseFilter } from '../../sql/parse-filter.js';
import type { Ledger } from '../../writes/ledger.js';
import { ending, type FileRecord, type Stored } from '../../writes/records/record.js';
import { orphanWarning, rowsOfLoads, unstamped } from '../../writes/stamps.js';
import { withParams } from '../run/run.js';
import { rejectsOfFiles, rejectsOfNode } from '../stage/expect/quarantine.js';
import { identifyUploads } from '../uploads/identity.js';
import { judgeUploads } from '../uploads/pending.js';
import { triggerStore } from '../uploads/trigger-keys.js';
import {
  type FilesScope,
  loadsOfKey,
  paramValues,
  type PipelineTable,
  requireRemovableRows,
  requireTriggerKeys,
  withTables,
} from './tables.js';

export interface Unloaded {
  /** The table's address. */
  table: string;
  /** The keys whose rows were taken out of it. */
  keys: string[];
  rows: number;
  /** Its version now. */
  version: number;
}

/** What a table holds of one file: the loads to take out, and any load by a writer that has left the config. */
interface Held {
  key: string;
  loads: Stored<FileRecord>[];
  orphan?: FileRecord;
}

/** What a table holds of each of these files that it knows. It throws if their rows cannot be taken out exactly. */
async function removableLoads(
  scope: FilesScope,
  own: PipelineTable,
  ledger: Ledger,
  keys: readonly string[],
): Promise<Held[]> {
  const found: Held[] = [];
  for (const key of new Set(keys)) {
    const { fates, orphan } = await loadsOfKey(scope, own, ledger, key);
    const loads = fates.filter(({ status }) => status === 'loaded').map(({ record }) => record);
    if (loads.some(({ order }) => order?.keys))
      throw new WriteError(
        `${key} was upserted into ${ledger.table}, and the values that it replaced are gone. Upload a file with the right values, or use "lakestep table restore".`,
        { code: 'CANNOT_UNLOAD' },
      );
    if (loads.some(({ stamped }) => !stamped)) throw unstamped(key, ledger.table, 'unloaded', ADVICE);
    if (fates.length > 0) found.push({ key, loads, orphan });
  }
  return found;
}

const ADVICE = 'Remove them with "lakestep table delete", or go back with "lakestep table restore".';

/** Refuses files that a table holds with only a counter. Such a load has no stamps. */
async function requireRecorded(scope: FilesScope, keys: readonly string[]): Promise<void> {
  const { runtime, pipeline } = scope;
  const store = await triggerStore(runtime, pipeline);
  const present = (await Promise.all(keys.map((key) => store.head(key)))).flatMap((object) =>
    object ? { key: object.key } : [],
  );
  const uploads = await identifyUploads(runtime, pipeline, present);
  (await judgeUploads(runtime, pipeline, { params: paramValues(scope), uploads })).forEach((verdicts, at) => {
    for (const [node, verdict] of verdicts)
      if (verdict.status === 'loaded' && verdict.counted)
        throw unstamped(uploads[at]?.key ?? '', `the table of node "${node}"`, 'unloaded', ADVICE);
  });
}

async function removeRejects(scope: FilesScope, session: Session, keys: readonly string[]): Promise<void> {
  const store = await triggerStore(scope.runtime, scope.pipeline);
  for (const node of scope.pipeline.nodes) {
    const table = node.quarantine && (await openTable(session, withParams(node.quarantine, session.params)));
    if (!table || !(await table.current())) continue;
    const condition = rejectsOfFiles(
      await rejectsOfNode({ ...scope, session }, node),
      keys.map((key) => store.uri(key)),
    );
    await (await table.maintenance({})).deleteRows(await parseFilter(condition));
  }
}

/** Takes files' rows out of each table, in one commit for each node. Every table is checked before any is changed. */
export async function unloadPipelineFiles(scope: FilesScope, keys: readonly string[]): Promise<Unloaded[]> {
  const { pipeline } = scope;
  requireRemovableRows(pipeline, 'unload', () => true);
  return withTables(scope, async (tables, session) => {
    await requireRecorded(scope, keys);
    const known = new Set<string>();
    for (const own of tables) {
      const ledger = (await own.table.current())?.ledger;
      for (const { key } of ledger ? await removableLoads(scope, own, ledger, keys) : []) known.add(key);
    }
    const unknown = keys.filter((key) => !known.has(key));
    requireTriggerKeys(pipeline, unknown);
    if (unknown.length > 0)
      throw new ReadError(
        `No table of pipeline "${pipeline.name}" has a record of ${unknown[0]}. "lakestep files list" shows its files.`,
        { code: 'FILE_NOT_LOADED' },
      );

    const results: Unloaded[] = [];
    for (const own of tables) {
      let removed: Held[] = [];
      const done = await own.table.amend(async (ledger) => {
        removed = (await removableLoads(scope, own, ledger, keys)).filter(({ loads }) => loads.length > 0);
        const loads = removed.flatMap((each) => each.loads);
        if (loads.length === 0) return undefined;
        return {
          records: loads.map((load) => ending(load, 'unloaded')),
          counters: [],
          state: {},
          origin: { ...own.loader.origin, run: undefined },
          concerns: ({ key }) => loads.some((load) => load.key === key),
          remove: rowsOfLoads(loads),
        };
      });
      for (const { orphan } of removed)
        if (orphan) scope.runtime.log.warn(orphanWarning(orphan, own.table.uri), { pipeline: pipeline.name });
      if (done)
        results.push({
          table: own.table.uri,
          keys: removed.map(({ key }) => key),
          rows: done.rows ?? 0,
          version: done.version,
        });
    }
    await removeRejects(scope, session, keys);
    return results;
  });
}
