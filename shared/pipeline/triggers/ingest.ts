import pMap from 'p-map';
import type { PipelinePlan } from '../../config/plan.js';
import { type LakestepError, toLakestepError } from '../../errors.js';
import type { Params } from '../../sql/params.js';
import { STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import type { Reload } from '../../writes/load.js';
import type { Settled } from '../../writes/verdict.js';
import { isTransient } from '../run/retry.js';
import { type RunRecord, whySkipped } from '../run/run-record.js';
import { newRun, type Run, type Upload } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';
import { prefetchSecrets } from '../run/stage-secrets.js';
import { executeRun } from '../stage/execute-run.js';
import { identifyUpload, type UploadNotice } from '../uploads/identity.js';
import { registerTargets } from '../uploads/pending.js';
import { isSideUpload, mayBeTidied } from '../uploads/trigger-keys.js';
import { inBatches, planUploadRuns } from './upload.js';

export interface IngestOptions {
  params?: Readonly<Record<string, string>>;
  /** Runs a pipeline, or starts it elsewhere. By default it runs here, fused. */
  execute?: (run: Run) => Promise<RunRecord | undefined>;
  /** Says that `execute` hands runs to an orchestrator, which repeats a failed step itself. */
  orchestrated?: boolean;
  reload?: Reload;
}

export type UploadOutcome =
  | { key: string; status: 'loaded'; record?: RunRecord }
  | { key: string; status: 'already-loaded' }
  /** Its rows were taken out, a newer file has taken its place, `on_change` says to ignore its new content, or it is a manifest. */
  | { key: string; status: 'unloaded' | 'superseded' | 'ignored' }
  | { key: string; status: 'failed'; error: LakestepError };

const SKIPPED: Record<Settled, string> = {
  loaded: 'is already loaded.',
  unloaded: 'was unloaded or restored away, so it is not loaded. "lakestep files reload" loads it again.',
  superseded: 'is not loaded, since a newer file has taken its place.',
  ignored: 'has new content, which "on_change" says to ignore.',
};

function skipped(key: string, status: Settled): UploadOutcome {
  return status === 'loaded' ? { key, status: 'already-loaded' } : { key, status };
}

/** Two writes of one content may be two loads, so the tag is part of it. */
const uploadId = ({ identity, tag }: Upload): string => `${identity} ${tag}`;

/** A piece of work on some uploads: find out what is left to do for them, or run the pipeline for them. */
interface Task {
  kind: 'plan' | 'run';
  uploads: Upload[];
  /** These uploads have been planned a second time already, because of what another run had loaded. */
  replanned?: boolean;
}

/** What to try after a run has failed. No task means that the error is the outcome of each of its uploads. */
function tasksAfter(error: LakestepError, { uploads, replanned }: Task): Task[] {
  if (error.code === 'READ_OUTDATED' && !replanned) return [{ kind: 'plan', uploads, replanned: true }];
  // A transient error says nothing about which file is bad, so there is nothing to narrow down.
  if (uploads.length === 1 || isTransient(error)) return [];
  if (error.code === 'PARTLY_LOADED' && !replanned) return [{ kind: 'plan', uploads, replanned: true }];
  return inBatches(uploads, Math.ceil(uploads.length / 2)).map((half) => ({ kind: 'plan', uploads: half }));
}

/**
 * Loads uploaded objects exactly once, in as few commits as is safe. It never throws for a file: each gets its
 * own outcome, in the order given. A batch that fails is halved until the bad file stands alone.
 */
export async function ingest(
  runtime: Runtime,
  pipeline: PipelinePlan,
  notices: readonly (UploadNotice | Upload)[],
  options: IngestOptions = {},
): Promise<UploadOutcome[]> {
  const { params, reload, execute = (run): Promise<RunRecord> => executeRun(runtime, run) } = options;
  const log = runtime.log.child({ pipeline: pipeline.name });
  /** By `uploadId`. */
  const outcomes = new Map<string, UploadOutcome>();
  const failed = (key: string, error: unknown): UploadOutcome => ({
    key,
    status: 'failed',
    error: toLakestepError(error, { pipeline: pipeline.name, upload: key }),
  });
  const conclude = (uploads: readonly Upload[], outcome: (key: string) => UploadOutcome): void => {
    for (const upload of uploads) outcomes.set(uploadId(upload), outcome(upload.key));
  };

  /** The run that loaded these may have crashed before it did what follows a commit. */
  async function confirmLoaded(uploads: readonly Upload[], values: Params): Promise<void> {
    if (uploads.length === 0 || options.orchestrated) return;
    try {
      await registerTargets(runtime, pipeline, values);
      if (mayBeTidied(runtime.plan))
        await (await import('../uploads/after-load.js')).afterLoad(runtime, pipeline, uploads);
    } catch (error) {
      conclude(uploads, (key) => failed(key, error));
    }
  }

  async function plan({ uploads, replanned }: Task): Promise<Task[]> {
    const { params: values } = newRun(pipeline, { params, uploads });
    try {
      const { settled, batches } = await planUploadRuns(runtime, pipeline, {
        uploads,
        params: values,
        reload,
      });
      for (const [upload, status] of settled) {
        conclude([upload], (key) => skipped(key, status));
        log.info(`${upload.key} ${SKIPPED[status]}`, { upload: upload.key });
      }
      await confirmLoaded(
        uploads.filter((upload) => settled.get(upload) === 'loaded'),
        values,
      );
      return batches.map((batch) => ({ kind: 'run', uploads: batch, replanned }));
    } catch (error) {
      conclude(uploads, (key) => failed(key, error));
      return [];
    }
  }

  async function run(task: Task): Promise<Task[]> {
    const { uploads } = task;
    try {
      const record = await execute(newRun(pipeline, { params, uploads, reload }));
      const status = whySkipped(record);
      conclude(uploads, (key) => (status ? skipped(key, status) : { key, status: 'loaded', record }));
      return [];
    } catch (thrown) {
      const error = toLakestepError(thrown);
      const next = tasksAfter(error, task);
      if (next.length === 0) conclude(uploads, (key) => failed(key, error));
      return next;
    }
  }

  if (notices.length === 0) return [];
  try {
    await prefetchSecrets(runtime, [pipeline.trigger.upload, pipeline.nodes.map((node) => node.write)]);
  } catch (error) {
    return notices.map(({ key }) => failed(key, error));
  }
  const identified = await pMap(
    notices,
    async (notice): Promise<Upload | UploadOutcome> => {
      if ('identity' in notice) return notice;
      try {
        const upload = await identifyUpload(runtime, pipeline, notice);
        return (await isSideUpload(runtime, pipeline, upload)) ? skipped(upload.key, 'ignored') : upload;
      } catch (error) {
        return failed(notice.key, error);
      }
    },
    { concurrency: STORAGE_CONCURRENCY },
  );
  const distinct = new Map(
    identified.flatMap((each) => ('identity' in each ? [[uploadId(each), each] as const] : [])),
  );
  // A task's own follow-ups come before the tasks after it, so that uploads are loaded in the order given.
  const tasks: Task[] = distinct.size > 0 ? [{ kind: 'plan', uploads: [...distinct.values()] }] : [];
  for (let task = tasks.shift(); task; task = tasks.shift())
    tasks.unshift(...(await (task.kind === 'plan' ? plan : run)(task)));
  return identified.flatMap((each) => ('identity' in each ? (outcomes.get(uploadId(each)) ?? []) : each));
}
