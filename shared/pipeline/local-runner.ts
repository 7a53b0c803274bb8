import pMap from 'p-map';
import { pipelineNamed, stagesOf } from '../config/plan.js';
import { errorRecord } from '../errors.js';
import type { NodeReport } from './run-node.js';
import { type RunRecord, describeNode, finishRun } from './run-record.js';
import { runStage } from './run-stage.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';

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

/** Runs a whole pipeline in this process, and records the run whether it fails or not. */
export async function executeRun(runtime: Runtime, run: Run, { isolate = false } = {}): Promise<RunRecord> {
  const reports: NodeReport[] = [];
  try {
    for (const { nodes, fan_out } of stagesOf(pipelineNamed(runtime.plan, run.pipeline), !isolate)) {
      const fanOut = isolate ? fan_out : undefined;
      if (fanOut) await runParts(runtime, run, nodes, fanOut.concurrency);
      const result = await runStage(runtime, { run, nodes, phase: fanOut && 'join' }, (report) =>
        reports.push(report),
      );
      for (const { warnings, ...report } of result.nodes) {
        runtime.log.info(describeNode(report), { pipeline: run.pipeline, run: run.id, ...report });
      }
    }
  } catch (error) {
    await finishRun(runtime, run, reports, errorRecord(error));
    throw error;
  }
  return finishRun(runtime, run, reports);
}
