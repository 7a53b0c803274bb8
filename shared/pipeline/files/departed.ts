// `after_load` takes files out of the trigger's folder, so a backfill finds those through the ledgers.
import type { PipelinePlan } from '../../config/plan.js';
import { counted } from '../../message-text.js';
import type { Fate, FileRecord } from '../../writes/records/record.js';
import type { Upload } from '../run/run.js';
import { anyArchived, findArchived } from '../uploads/archive.js';
import { identifyUpload, recordedUpload } from '../uploads/identity.js';
import { judgeUploads, settledAs } from '../uploads/pending.js';
import { requireTrigger } from '../uploads/trigger-keys.js';
import { recordedLoads } from './list.js';
import { type FilesScope, latestLoad, paramValues } from './tables.js';

/** The contents of one key that a table may still need. */
function wantedContents(
  pipeline: PipelinePlan,
  key: string,
  fates: Fate<FileRecord>[],
  isPresent: boolean,
): Upload[] {
  const keepsAll = (requireTrigger(pipeline).on_change ?? 'append') === 'append';
  const records = keepsAll
    ? fates.filter(({ status }) => status !== 'superseded').map(({ record }) => record)
    : [(!isPresent && latestLoad(fates)) || []].flat();
  const distinct = new Map(records.map((record) => [`${record.fingerprint} ${record.tag}`, record]));
  return [...distinct.values()].map((record) => recordedUpload(pipeline, key, record));
}

/**
 * The files that have left the folder and that a table lacks, as after a restore or when a node is new. `due` are those
 * to load from where they were moved. `unloaded` are left out, for want of `reload` or because they are gone.
 */
export async function departedFiles(
  scope: FilesScope,
  present: ReadonlySet<string>,
  reload: boolean,
): Promise<{ due: Upload[]; unloaded: string[] }> {
  const { runtime, pipeline } = scope;
  const tables = await recordedLoads(scope);
  const archived = tables.every(({ size }) => size === 0) && (await anyArchived(runtime, pipeline));
  if (archived)
    runtime.log.warn(
      `"after_load" has moved files such as ${archived}, and no table of this pipeline has a record of them. To load them, move them back.`,
      { pipeline: pipeline.name },
    );
  const uploads = [...new Set(tables.flatMap((table) => [...table.keys()]))]
    .flatMap((key) =>
      wantedContents(
        pipeline,
        key,
        tables.flatMap((table) => table.get(key) ?? []),
        present.has(key),
      ),
    )
    .sort((a, b) => (a.received ?? 0) - (b.received ?? 0));
  const all = await judgeUploads(runtime, pipeline, { params: paramValues(scope), uploads });

  const [due, unloaded, missing]: [Upload[], string[], string[]] = [[], [], []];
  for (const [at, upload] of uploads.entries()) {
    const [{ key, fingerprint }, status] = [upload, settledAs(all[at] ?? new Map())];
    if (status !== undefined && status !== 'unloaded') continue;
    if (present.has(key) && (await identifyUpload(runtime, pipeline, { key })).fingerprint === fingerprint)
      continue;
    const moved = status === undefined || reload ? await findArchived(runtime, pipeline, upload) : undefined;
    if (moved) due.push(moved);
    else (status ? unloaded : missing).push(key);
  }
  if (missing.length > 0)
    runtime.log.warn(
      `A table of this pipeline lacks ${counted(missing.length, 'file')} that another has loaded and "after_load" has removed, such as ${missing[0]}. Fill that table from the other with "lakestep copy". Or upload the files again, which makes each the newest in every upsert and overwrite.`,
      { pipeline: pipeline.name },
    );
  return { due, unloaded: [...new Set(unloaded)] };
}
