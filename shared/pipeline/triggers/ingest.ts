import pMap from 'p-map';
import type { PipelinePlan } from '../../config/plan.js';
import { type LakestepError, toLakestepError } from '../../errors.js';
import { STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import type { RunRecord } from '../run/run-record.js';
import { type Run, type Upload, newRun } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';
import { prefetchSecrets } from '../run/stage-secrets.js';
import { executeRun } from '../stage/execute-run.js';
import { type Announced, identifyUpload, pendingWrites, registerTargets } from '../uploads/identity.js';

/** A batch stays well inside a state machine's payload and a function's temp disk. */
const BATCH_FILES = 100;
const BATCH_BYTES = 64 << 20;

export interface IngestOptions {
  params?: Readonly<Record<string, string>>;
  /** Runs a pipeline, or starts it elsewhere. By default it runs here, fused. */
  execute?: (run: Run) => Promise<RunRecord | undefined>;
  /** Says that `execute` hands runs to an orchestrator, which repeats a failed step itself. */
  orchestrated?: boolean;
}

export type UploadOutcome =
  | { key: string; status: 'loaded'; record?: RunRecord }
  | { key: string; status: 'already-loaded' }
  | { key: string; status: 'failed'; error: LakestepError };

function batches(uploads: readonly Upload[], limit: number): Upload[][] {
  const all: Upload[][] = [];
  for (const upload of uploads) {
    const last = all.at(-1);
    const fits =
      last && last.length < limit && last.reduce((sum, each) => sum + each.size, upload.size) <= BATCH_BYTES;
    if (fits) last.push(upload);
    else all.push([upload]);
  }
  return all;
}

/**
 * Loads uploaded objects exactly once, in as few commits as is safe. It never throws for a file:
 * each gets its own outcome, in the order given, and a bad one does not hold up the others.
 */
export async function ingest(
  runtime: Runtime,
  pipeline: PipelinePlan,
  announced: readonly Announced[],
  options: IngestOptions = {},
): Promise<UploadOutcome[]> {
  const { params, execute = (run): Promise<RunRecord> => executeRun(runtime, run) } = options;
  const log = runtime.log.child({ pipeline: pipeline.name });
  const outcomes = new Map<string, UploadOutcome>();
  const fail = (key: string, error: unknown): UploadOutcome => ({
    key,
    status: 'failed',
    error: toLakestepError(error, { pipeline: pipeline.name, upload: key }),
  });

  async function load(uploads: Upload[], mayRegroup = true): Promise<void> {
    const run = newRun(pipeline, { params, uploads });
    try {
      const record = await execute(run);
      const writes = record?.nodes.flatMap((node) => node.write ?? []) ?? [];
      const repeat = writes.length > 0 && writes.every((write) => write.skipped);
      for (const { key, identity } of uploads)
        outcomes.set(
          identity,
          repeat ? { key, status: 'already-loaded' } : { key, status: 'loaded', record },
        );
    } catch (thrown) {
      const error = toLakestepError(thrown);
      // A passing fault says nothing about which file is bad, so there is nothing to narrow down.
      const passing = error.retryable && error.code !== 'PARTLY_LOADED' && error.code !== 'OBJECT_CHANGED';
      if (uploads.length === 1 || passing)
        for (const { key, identity } of uploads) outcomes.set(identity, fail(key, error));
      else if (error.code === 'PARTLY_LOADED' && mayRegroup) await loadPending(uploads, false);
      else for (const half of batches(uploads, Math.ceil(uploads.length / 2))) await loadPending(half);
    }
  }

  /** Uploads share a run only if the same writes are still to do for all of them. */
  async function loadPending(uploads: Upload[], mayRegroup = true): Promise<void> {
    const { params: values } = newRun(pipeline, { params, uploads });
    let pending: string[][];
    try {
      pending = await pendingWrites(runtime, pipeline, uploads, values);
    } catch (error) {
      for (const { key, identity } of uploads) outcomes.set(identity, fail(key, error));
      return;
    }
    const writes = pipeline.nodes.some((node) => node.write);
    const loaded: Upload[] = [];
    const groups = new Map<string, Upload[]>();
    uploads.forEach((upload, at) => {
      const todo = String(pending[at]);
      if (todo !== '' || !writes) groups.set(todo, [...(groups.get(todo) ?? []), upload]);
      else loaded.push(upload);
    });
    try {
      if (loaded.length > 0 && !options.orchestrated) await registerTargets(runtime, pipeline, values);
      for (const { key, identity } of loaded) {
        outcomes.set(identity, { key, status: 'already-loaded' });
        log.info(`${key} is already loaded.`, { upload: key });
      }
    } catch (error) {
      for (const { key, identity } of loaded) outcomes.set(identity, fail(key, error));
    }
    for (const group of groups.values()) {
      for (const batch of batches(group, pipeline.batchable ? BATCH_FILES : 1)) await load(batch, mayRegroup);
    }
  }

  if (announced.length === 0) return [];
  try {
    await prefetchSecrets(runtime, [pipeline.trigger.upload, pipeline.nodes.map((node) => node.write)]);
  } catch (error) {
    return announced.map(({ key }) => fail(key, error));
  }
  const identified = await pMap(
    announced,
    (each): Promise<Upload | UploadOutcome> =>
      identifyUpload(runtime, pipeline, each).catch((error: unknown) => fail(each.key, error)),
    { concurrency: STORAGE_CONCURRENCY },
  );
  const distinct = new Map(
    identified.flatMap((each) => ('identity' in each ? [[each.identity, each] as const] : [])),
  );
  if (distinct.size > 0) await loadPending([...distinct.values()]);
  return identified.flatMap((each) => ('identity' in each ? (outcomes.get(each.identity) ?? []) : each));
}
