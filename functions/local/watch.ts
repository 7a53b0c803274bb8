import type { PipelinePlan } from '../../shared/config/plan.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { type UploadOutcome, ingest } from '../../shared/pipeline/triggers/ingest.js';
import { firesTrigger, triggerStore } from '../../shared/pipeline/uploads/trigger-keys.js';
import { listAll } from '../../shared/storage/object-store.js';
import { openForWriting } from './open-files.js';

/** Names that browsers, editors and copy tools give a file until it is whole. */
const UNFINISHED = /(\.(part|partial|filepart|crdownload|download|tmp|swp)|~)$|(^|\/)~\$[^/]*$/i;

/**
 * Finds the files that have landed under a pipeline's local trigger. It lists the folder, since change
 * events say nothing of when a write has ended, and do not cross network or container mounts.
 */
export class TriggerWatcher {
  private seen = new Map<string, { etag: string; since: number; handled: boolean }>();

  constructor(
    private readonly runtime: Runtime,
    readonly pipeline: PipelinePlan,
    private readonly settleMs: number,
  ) {}

  /** Loads each file that has not changed for the settling time and that no process is writing. */
  async poll(now = Date.now()): Promise<UploadOutcome[]> {
    const store = await triggerStore(this.runtime, this.pipeline);
    const objects = (await listAll(store, this.pipeline.trigger.upload?.prefix ?? '')).filter(
      ({ key, size }) => size > 0 && firesTrigger(this.pipeline, key) && !UNFINISHED.test(key),
    );
    const before = this.seen;
    this.seen = new Map();
    for (const { key, etag } of objects) {
      const known = before.get(key);
      this.seen.set(key, known?.etag === etag ? known : { etag, since: now, handled: false });
    }
    const settled = [...this.seen].filter(
      ([, { since, handled }]) => !handled && now - since >= this.settleMs,
    );
    const busy = await openForWriting(settled.map(([key]) => store.uri(key)));
    const ready = settled.filter(([key]) => !busy.has(store.uri(key)));
    const outcomes = await ingest(
      this.runtime,
      this.pipeline,
      ready.map(([key, { etag }]) => ({ key, onlyEtag: etag })),
    );
    ready.forEach(([, state], at) => {
      const outcome = outcomes[at];
      state.handled = outcome?.status !== 'failed' || !outcome.error.retryable;
      state.since = now;
    });
    return outcomes;
  }
}
