import { pipelineNamed, stagesOf } from '../config/plan.js';
import { errorRecord } from '../errors.js';
import type { NodeReport } from './run-node.js';
import { type RunRecord, describeNode, finishRun } from './run-record.js';
import { runStage } from './run-stage.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';

/** Runs a whole pipeline in this process, and records the run whether it fails or not. */
export async function executeRun(runtime: Runtime, run: Run, { isolate = false } = {}): Promise<RunRecord> {
  const reports: NodeReport[] = [];
  try {
    for (const { nodes } of stagesOf(pipelineNamed(runtime.plan, run.pipeline), !isolate)) {
      const result = await runStage(runtime, { run, nodes }, (report) => reports.push(report));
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
