import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import { pipelineNamed, stagesOf } from '../../config/plan.js';
import { errorRecord, toLakestepError } from '../../errors.js';
import { whileInterruptible } from '../../interrupt.js';
import { during } from '../../progress.js';
import type { NodeReport } from '../run/node-report.js';
import { describeNode, finishRun, type RunRecord } from '../run/run-record.js';
import type { Run } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';
import { mayBeTidied } from '../uploads/trigger-keys.js';
import { runStage, type StageRequest, type StageResult } from './run-stage.js';

/** Runs a stage's split and its parts. All parts have ended when it returns or throws. */
async function runParts(runtime: Runtime, run: Run, nodes: string[], concurrency: number): Promise<void> {
  const { parts = [] } = await runStage(runtime, { run, nodes, phase: 'split' });
  const failures: unknown[] = [];
  await pMap(
    parts,
    async (part) => {
      if (failures.length > 0) return;
      await runStage(runtime, { run, nodes, phase: 'part', part }).catch((error: unknown) =>
        failures.push(error),
      );
    },
    { concurrency },
  );
  if (failures.length > 0) throw failures[0];
}

/** Calls a stage again for as long as it says to wait. A failure or Ctrl-C meanwhile stops what it waits for. */
export async function runToEnd(
  runtime: Runtime,
  request: StageRequest,
  onReport: (report: NodeReport) => void,
): Promise<StageResult> {
  let call = runStage(runtime, request, onReport);
  let token: string | undefined;
  async function cancel(): Promise<void> {
    // A submit that is under way has not given its token yet.
    token ??= (await call).wait?.token;
    if (token !== undefined) await runStage(runtime, { ...request, phase: 'cancel', token });
  }
  if (!stagesOf(pipelineNamed(runtime.plan, request.run.pipeline)).some((stage) => stage.waits)) return call;
  return whileInterruptible(cancel, () =>
    during({ label: 'waiting for Databricks' }, async () => {
      try {
        for (let result = await call; ; result = await call) {
          if (!result.wait) return result;
          token = result.wait.token;
          await sleep(result.wait.seconds * 1000);
          call = runStage(runtime, { ...request, phase: 'poll', token }, onReport);
        }
      } catch (error) {
        if (toLakestepError(error).retryable) await cancel().catch(() => undefined);
        throw error;
      }
    }),
  );
}

/** Runs a whole pipeline in this process, and records the run whether it fails or not. */
export async function executeRun(runtime: Runtime, run: Run, { isolate = false } = {}): Promise<RunRecord> {
  const reports: NodeReport[] = [];
  // A run by hand is a load of its own, and no stage is repeated here.
  const once = !run.uploads && run.scheduledTime === undefined;
  try {
    for (const { nodes, fan_out } of stagesOf(pipelineNamed(runtime.plan, run.pipeline), !isolate)) {
      const fanOut = isolate ? fan_out : undefined;
      if (fanOut) await runParts(runtime, run, nodes, fanOut.concurrency);
      const result = await runToEnd(runtime, { run, nodes, once, phase: fanOut && 'join' }, (report) =>
        reports.push(report),
      );
      for (const { warnings, columns, keepsRowsOf, pinnedReads, ...report } of result.nodes) {
        runtime.log.info(describeNode(report), { pipeline: run.pipeline, run: run.id, ...report });
      }
    }
  } catch (error) {
    await finishRun(runtime, run, reports, errorRecord(error));
    throw error;
  }
  const record = await finishRun(runtime, run, reports);
  await tidyAfterRun(runtime, record);
  return record;
}

/** Applies `after_load` to the uploads of a run that has ended. */
export async function tidyAfterRun(
  runtime: Runtime,
  { pipeline, uploads, error, nodes }: RunRecord,
): Promise<void> {
  if (error || !uploads || !mayBeTidied(runtime.plan) || nodes.some(({ write }) => write?.reason)) return;
  await (
    await import('../uploads/after-load.js')
  ).afterLoad(runtime, pipelineNamed(runtime.plan, pipeline), uploads);
}
