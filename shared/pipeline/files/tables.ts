// What the `files` commands share: a pipeline's tables, and what their ledgers know of a key.
import { resolveParams } from '../../config/params.js';
import type { NodePlan, PipelinePlan } from '../../config/plan.js';
import type { Session } from '../../connectors/connector.js';
import { openTable } from '../../connectors/table.js';
import { hasLedger, type WriteSpec } from '../../connectors/write.js';
import { ConfigurationError } from '../../errors.js';
import type { Params } from '../../sql/params.js';
import { compareUtf8 } from '../../storage/object-store.js';
import { TABLE_TITLES } from '../../tables/registry.js';
import type { Table } from '../../tables/table-format.js';
import { fatesOfFile } from '../../writes/judge.js';
import { findKin, orphanLoad, recordKeys, unclearWriter } from '../../writes/kinship.js';
import type { Ledger } from '../../writes/ledger.js';
import type { Loader } from '../../writes/load.js';
import type { Fate, FileRecord } from '../../writes/records/record.js';
import { withParams } from '../run/run.js';
import { type Runtime, withSession } from '../run/runtime.js';
import { fileWork, loaderFor } from '../uploads/loads.js';
import { firesTrigger, requireTrigger } from '../uploads/trigger-keys.js';

export interface FilesScope {
  runtime: Runtime;
  pipeline: PipelinePlan;
  /** Values for the pipeline's `params`, which its paths may use. */
  params?: Readonly<Record<string, string>>;
}

/** One of a pipeline's tables, and the node that writes it. */
export interface PipelineTable {
  node: NodePlan;
  /** With its parameters filled in. */
  target: WriteSpec;
  table: Table;
  loader: Loader;
}

export function paramValues({ pipeline, params = {} }: FilesScope): Params {
  return resolveParams(pipeline.params, params, {
    time: new Date(),
    timezone: pipeline.trigger.schedule?.timezone ?? 'UTC',
  });
}

export async function withTables<T>(
  scope: FilesScope,
  work: (tables: PipelineTable[], session: Session) => Promise<T>,
): Promise<T> {
  const { runtime, pipeline } = scope;
  requireTrigger(pipeline);
  const params = paramValues(scope);
  const writers = pipeline.nodes.flatMap((node) =>
    node.write && hasLedger(node.write) ? { node, target: withParams(node.write, params) } : [],
  );
  if (writers.length === 0)
    throw new ConfigurationError(
      `Pipeline "${pipeline.name}" writes no ${TABLE_TITLES} table, so nothing records which files it has loaded.`,
    );
  const place = { runtime, pipeline, run: { id: '', identity: '', params } };
  return withSession(runtime, params, async (session) => {
    const open = async ({ node, target }: (typeof writers)[number]): Promise<PipelineTable> => ({
      node,
      target,
      table: await openTable(session, target),
      loader: loaderFor(place, node, target),
    });
    return work(await Promise.all(writers.map(open)), session);
  });
}

/**
 * A writer's loads of the file with this key, oldest first, and any load of it by a writer that has left the config.
 * It throws if the writer's own may be under a name that is not clearly the writer's.
 */
export async function loadsOfKey(
  scope: FilesScope,
  { target, loader }: PipelineTable,
  ledger: Ledger,
  key: string,
): Promise<{ fates: Fate<FileRecord>[]; orphan?: FileRecord }> {
  const file = fileWork(scope, target, { key });
  const kin = await findKin(ledger, loader.writer);
  const records = await (await ledger.records()).find(new Set(recordKeys(kin, file)));
  const { fates, elsewhere } = fatesOfFile(kin, file, records);
  const rival = records.find((record) => kin.ofRecord(record) === 'unclear');
  if (rival && fates.length === 0)
    throw unclearWriter(loader.writer, rival.writer, `loaded ${key} into`, ledger.table);
  return { fates: fates.length > 0 ? fates : elsewhere, orphan: orphanLoad(kin, loader.writer, records) };
}

/** Refuses a key that the trigger would never take, which is most often a path on disk given by mistake. */
export function requireTriggerKeys(pipeline: PipelinePlan, keys: readonly string[]): void {
  const { connection, prefix, suffix } = requireTrigger(pipeline);
  const stranger = keys.find((key) => !firesTrigger(pipeline, key));
  if (stranger === undefined) return;
  throw new ConfigurationError(
    `"${stranger}" is no key of pipeline "${pipeline.name}", which takes ${prefix}*${suffix} in connection "${connection}". "lakestep files list" shows its keys.`,
  );
}

/** Refuses a pipeline that has a target from which a file's rows cannot be taken out. */
export function requireRemovableRows(
  { nodes }: PipelinePlan,
  action: string,
  test: (write: WriteSpec) => unknown,
): void {
  const node = nodes.find(({ write }) => write && !hasLedger(write) && test(write));
  if (!node) return;
  throw new ConfigurationError(
    `Cannot ${action}: node "${node.name}" writes ${node.write?.format}, which has no ledger, so the file's rows would stay there. Use "lakestep table delete" on the tables, and remove those rows yourself.`,
  );
}

/** The load that was made last, even if a restore has undone it. It has the newest content that is known. */
export function latestLoad(fates: readonly Fate<FileRecord>[]): FileRecord | undefined {
  return fates
    .map(({ record }) => record)
    .sort((a, b) => compareUtf8(a.loadedAt, b.loadedAt))
    .at(-1);
}
