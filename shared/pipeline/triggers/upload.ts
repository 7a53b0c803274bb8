// Plans the runs that load some uploads. It runs nothing: `ingest.ts` does that.
import type { PipelinePlan } from '../../config/plan.js';
import { hasLedger } from '../../connectors/write.js';
import { modeRule } from '../../writes/modes.js';
import type { Settled } from '../../writes/verdict.js';
import type { Run, Upload } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';
import { judgeUploads, settledAs, type Verdicts } from '../uploads/pending.js';
import { isTidied } from '../uploads/trigger-keys.js';

/** These keep a batch well inside a state machine's payload and a function's temp disk. */
const BATCH_FILES = 100;
const BATCH_BYTES = 64 << 20;

export interface UploadPlan {
  /** The uploads that need no run, and why. */
  settled: Map<Upload, Settled>;
  /** The others, as one list for each run. */
  batches: Upload[][];
}

/** Cuts uploads into batches of at most `limit` files, and keeps their order. No batch has two versions of one file. */
export function inBatches(uploads: readonly Upload[], limit: number): Upload[][] {
  const all: Upload[][] = [];
  for (const upload of uploads) {
    const last = all.at(-1);
    const fits =
      last &&
      last.length < limit &&
      !last.some(({ key }) => key === upload.key) &&
      last.reduce((sum, each) => sum + each.size, upload.size) <= BATCH_BYTES;
    if (fits) last.push(upload);
    else all.push([upload]);
  }
  return all;
}

/** Whether an upload can replace rows of an earlier one, so that the order of loading matters. */
export function replacesRows({ nodes }: PipelinePlan): boolean {
  return nodes.some(({ write }) => write && modeRule(write).orderMatters);
}

/** A write commits all of its loads or none, so uploads share a run only if the same nodes have yet to write them. */
export async function planUploadRuns(
  runtime: Runtime,
  pipeline: PipelinePlan,
  run: Pick<Run, 'params' | 'reload'> & { uploads: Upload[] },
): Promise<UploadPlan> {
  const uploads = replacesRows(pipeline)
    ? run.uploads.toSorted((a, b) => (a.received ?? 0) - (b.received ?? 0))
    : run.uploads;
  const all = await judgeUploads(runtime, pipeline, { ...run, uploads });
  const warnings = all.flatMap((verdicts) =>
    [...verdicts.values()].flatMap(
      (each) => (each.status !== 'pending' && 'warning' in each && each.warning) || [],
    ),
  );
  for (const warning of new Set(warnings)) runtime.log.warn(warning, { pipeline: pipeline.name });

  // A target without a ledger cannot say what it has, so a loaded file is written there again.
  const forgets = pipeline.nodes.some(({ write }) => write && !hasLedger(write));
  const settled = new Map<Upload, Settled>();
  const groups = new Map<string, Upload[]>();
  uploads.forEach((upload, at) => {
    const verdicts: Verdicts = all[at] ?? new Map();
    // An event with a tag proves that the file was there, and `after_load` takes it only when every pipeline is done.
    if (verdicts.size === 0 && upload.gone && upload.etag !== '' && isTidied(runtime, pipeline, upload.key)) {
      runtime.log.warn(
        `${upload.key} has gone, and this pipeline has no table to ask. It counts as loaded and then taken by "after_load".`,
        { pipeline: pipeline.name },
      );
      return void settled.set(upload, 'loaded');
    }
    const status = settledAs(verdicts);
    const [lacking] = [...verdicts].find(([, each]) => each.status === 'pending') ?? [];
    if (status === 'ignored' && lacking)
      runtime.log.warn(
        `The table of node "${lacking}" lacks ${upload.key}, whose new content "on_change" says to ignore. "lakestep files reload" gives every table the new content.`,
        { pipeline: pipeline.name },
      );
    if (status && (status !== 'loaded' || !forgets || upload.gone)) return void settled.set(upload, status);
    const statuses = [...verdicts.values()].map((each) => each.status);
    // A refused upload still gets a run, which records the refusal.
    const group =
      statuses.includes('refused') || upload.movedTo !== undefined
        ? upload.identity
        : String(statuses.map((each) => each === 'pending'));
    const members = groups.get(group) ?? [];
    groups.set(group, members);
    members.push(upload);
  });
  const limit = pipeline.batchable ? BATCH_FILES : 1;
  return { settled, batches: [...groups.values()].flatMap((group) => inBatches(group, limit)) };
}
