import { groupBy } from '../../grouping.js';
import { compareUtf8 } from '../../storage/object-store.js';
import { findKin } from '../../writes/kinship.js';
import { type Fate, fatesOf, type FileRecord, placeOfFile } from '../../writes/records/record.js';
import { listRuns } from '../run/run-history.js';
import type { RunRecord } from '../run/run-record.js';
import { uploadsUnderTrigger } from '../uploads/identity.js';
import { fileWork } from '../uploads/loads.js';
import { judgeUploads, settledAs, type Verdicts } from '../uploads/pending.js';
import { type FilesScope, paramValues, withTables } from './tables.js';

export const FILE_STATUSES = ['loaded', 'pending', 'failed', 'superseded', 'unloaded'] as const;
export type FileStatus = (typeof FILE_STATUSES)[number];

/** One file of a pipeline. The figures are those of the first table that has it, and are null where none is known. */
export interface FileEntry {
  /** Its key in the trigger's connection. */
  key: string;
  status: FileStatus;
  /** The rows that its loaded contents brought. A later write or delete may have replaced some. */
  rows: number | null;
  /** When it was last loaded, in ISO 8601. */
  loaded_at: string | null;
  /** The table version of that load. */
  version: number | null;
  /** Why it failed. */
  error: string | null;
}

/** How many of the latest runs are searched for the error of a file that is not loaded. */
const RUNS_SEARCHED = 1000;

/** For each table, the loads that its writer has recorded, by name. */
export function recordedLoads(scope: FilesScope): Promise<Map<string, Fate<FileRecord>[]>[]> {
  return withTables(scope, async (tables) => {
    const all: Map<string, Fate<FileRecord>[]>[] = [];
    for (const { table, target, loader } of tables) {
      const ledger = (await table.current())?.ledger;
      if (!ledger) continue;
      const kin = await findKin(ledger, loader.writer);
      const records = await (await ledger.records()).filter((record) => kin.ofRecord(record) === 'own');
      // A file that was loaded under another `base_path` is shown by the key that it has now.
      const here = placeOfFile(fileWork(scope, target, { key: '?' }));
      const nameOf = ({ store, key, name }: FileRecord): string =>
        here?.store === store && key.startsWith(here.base) ? key.slice(here.base.length) : name;
      all.push(
        groupBy(fatesOf(records.filter((record) => record.kind === 'file')), ({ record }) => nameOf(record)),
      );
    }
    return all;
  });
}

/** The latest run of each upload, by identity. */
async function latestRuns({ runtime, pipeline }: FilesScope): Promise<Map<string, RunRecord>> {
  const runs = await listRuns(runtime, { pipeline: pipeline.name, limit: RUNS_SEARCHED });
  return new Map(
    runs.toReversed().flatMap((run) => (run.uploads ?? []).map(({ identity }) => [identity, run] as const)),
  );
}

/** Whether the tables have a file from different runs, as they do after a reload that failed half-way. */
function isSplit(verdicts: Verdicts): boolean {
  return new Set([...verdicts.values()].map((each) => 'record' in each && each.record?.run)).size > 1;
}

/** The status of a file that is in the folder, and the error if it has failed. */
function statusOf(verdicts: Verdicts, run: RunRecord | undefined): [FileStatus, string?] {
  const settled = settledAs(verdicts);
  if (settled === 'loaded' && run?.reload === 'all' && run.error && isSplit(verdicts))
    return [
      'failed',
      `Only some tables were reloaded, so run "lakestep files reload" again. ${run.error.message}`,
    ];
  if (settled) return [settled === 'ignored' ? 'loaded' : settled];
  const refusal = [...verdicts.values()].find((verdict) => verdict.status === 'refused');
  // A batch that fails is split, so its error belongs to the file that then fails alone.
  const error = refusal?.error ?? (run?.uploads?.length === 1 ? run.error : undefined);
  return error ? ['failed', error.message] : ['pending'];
}

function entryOf(
  key: string,
  status: FileStatus,
  fates: readonly Fate<FileRecord>[],
  error?: string,
): FileEntry {
  const loaded = fates.filter((fate) => fate.status === 'loaded').map(({ record }) => record);
  const last = loaded.at(-1);
  // A later upsert or overwrite of a key takes the place of the earlier one, where an append adds to it.
  const rows = (last?.order ? [last] : loaded).reduce((sum, record) => sum + (record.rows ?? NaN), 0);
  return {
    key,
    status,
    rows: last && !Number.isNaN(rows) ? rows : null,
    loaded_at: last?.loadedAt ?? null,
    version: last && !last.adopted ? last.version : null,
    error: error ?? null,
  };
}

/** Each file that is under the pipeline's trigger or in the ledger of one of its tables, by key. */
export async function listPipelineFiles(scope: FilesScope): Promise<FileEntry[]> {
  const { runtime, pipeline } = scope;
  const recorded = await recordedLoads(scope);
  const fatesFor = (key: string): Fate<FileRecord>[] =>
    recorded.find((table) => table.has(key))?.get(key) ?? [];
  const uploads = await uploadsUnderTrigger(runtime, pipeline);
  const all = await judgeUploads(runtime, pipeline, { params: paramValues(scope), uploads });
  const runs = all.every((each) => settledAs(each) && !isSplit(each)) ? undefined : await latestRuns(scope);

  const entries = new Map<string, FileEntry>();
  for (const key of recorded.flatMap((table) => [...table.keys()])) {
    const fates = fatesFor(key);
    const status = fates.some((fate) => fate.status === 'loaded')
      ? 'loaded'
      : (fates.at(-1)?.status ?? 'loaded');
    entries.set(key, entryOf(key, status, fates));
  }
  uploads.forEach(({ key, identity }, at) => {
    const [status, error] = statusOf(all[at] ?? new Map(), runs?.get(identity));
    entries.set(key, entryOf(key, status, fatesFor(key), error));
  });
  return [...entries.values()].sort((a, b) => compareUtf8(a.key, b.key));
}
