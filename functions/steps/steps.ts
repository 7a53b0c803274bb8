import { pipelineNamed, type PipelinePlan, type Stage, stagesOf } from '../../shared/config/plan.js';
import { digest } from '../../shared/digest.js';
import { ConfigurationError } from '../../shared/errors.js';
import { isMapping, parseOptions } from '../../shared/options.js';
import type { NodeReport } from '../../shared/pipeline/run/node-report.js';
import {
  describeNode,
  finishRun,
  recordLocation,
  type RunRecord,
} from '../../shared/pipeline/run/run-record.js';
import { newRun, type Run } from '../../shared/pipeline/run/run.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { executeRun, tidyAfterRun } from '../../shared/pipeline/stage/execute-run.js';
import { runStage, type StageCall } from '../../shared/pipeline/stage/run-stage.js';
import { getBytesIfPresent } from '../../shared/storage/object-store.js';
import { safeDeadline, withStreams } from '../../shared/streaming/stage.js';
import { gatherReports, getNote, putNote } from './notes.js';
import {
  type CancelStep,
  failureRecord,
  type FinishStep,
  type OrchestratorCall,
  runInput,
  type RunSummary,
  type StageAnswer,
  type StageStep,
  type StartStep,
  stepError,
} from './protocol.js';

/** Whether a pipeline is one call from start to end, and so needs no orchestrator. */
export function isOneCall(pipeline: PipelinePlan): boolean {
  const [only, other] = stagesOf(pipeline);
  return pipeline.fuse && !other && !only?.waits && !only?.fan_out;
}

export function startStep(runtime: Runtime, { pipeline, input, execution }: Omit<StartStep, 'step'>): Run {
  const { scheduledTime, ...options } = parseOptions(
    runInput,
    isMapping(input) ? input : input === undefined ? {} : { input },
    'a run',
  );
  const run = newRun(pipelineNamed(runtime.plan, pipeline), {
    ...options,
    scheduledTime: scheduledTime === undefined ? undefined : new Date(scheduledTime),
  });
  if (!execution) return run;
  const startedAt = new Date(execution.startedAt).toISOString();
  const id = `${startedAt.replace(/[-:.]/g, '')}-${digest(execution.name).slice(0, 12)}`;
  return { ...run, id, startedAt, identity: run.identity === run.id ? id : run.identity };
}

function stageOf(runtime: Runtime, { run, stage }: StageStep | CancelStep): Stage & { first: string } {
  const found = stagesOf(pipelineNamed(runtime.plan, run.pipeline)).find(({ name }) => name === stage);
  if (found) return { ...found, first: found.nodes[0] ?? stage };
  throw new ConfigurationError(
    `Pipeline "${run.pipeline}" has no stage "${stage}". Was it deployed again during this run?`,
  );
}

/** Which call a stage needs, given its last answer. */
function nextCall({ fan_out }: Stage, { after, part }: StageStep): StageCall {
  if (after?.status === 'waiting') return { phase: 'poll', token: after.token };
  if (!fan_out) return {};
  if (part !== undefined) return { phase: 'part', part };
  return { phase: after ? 'join' : 'split' };
}

async function stageStep(runtime: Runtime, step: StageStep): Promise<StageAnswer> {
  const { run } = step;
  const stage = stageOf(runtime, step);
  const { nodes, first } = stage;
  const started: NodeReport[] = [];
  const token = step.after?.status === 'waiting' ? step.after.token : undefined;
  const result = await runStage(runtime, { run, nodes, ...nextCall(stage, step) }, (report) =>
    started.push(report),
  ).catch(async (error: unknown) => {
    // The stage's own error matters more than a note that could not be left.
    await Promise.allSettled(started.map((report) => putNote(runtime, run, report.node, 'attempt', report)));
    throw error;
  });
  if (result.parts) return { status: 'split', parts: result.parts };
  if (result.wait) {
    if (result.wait.token !== token) await putNote(runtime, run, first, 'waiting', result.wait.token);
    return {
      status: 'waiting',
      seconds: Math.max(1, Math.ceil(result.wait.seconds)),
      token: result.wait.token,
    };
  }
  for (const report of result.nodes) {
    const { warnings, columns, ...fields } = report;
    runtime.log.info(describeNode(report), { pipeline: run.pipeline, run: run.id, ...fields });
    await putNote(runtime, run, report.node, 'report', report);
  }
  return { status: 'done' };
}

/** The token comes from staging: an orchestrator that stops a branch no longer has that branch's state. */
async function cancelStep(runtime: Runtime, step: CancelStep): Promise<{ cancelled: boolean }> {
  const { run } = step;
  const { nodes, first } = stageOf(runtime, step);
  const token = await getNote(runtime, run, first, 'waiting');
  if (token === undefined || (await getNote(runtime, run, first, 'report'))) return { cancelled: false };
  await runStage(runtime, { run, nodes, phase: 'cancel', token });
  return { cancelled: true };
}

/** The record of a run that has ended. */
async function recordOf(runtime: Runtime, run: Pick<Run, 'pipeline' | 'id'>): Promise<RunRecord | undefined> {
  const { store, key } = await recordLocation(runtime, run);
  const bytes = await getBytesIfPresent(store, key);
  return bytes && JSON.parse(bytes.toString());
}

async function finishStep(runtime: Runtime, { run, failure }: Omit<FinishStep, 'step'>): Promise<RunRecord> {
  // Finishing clears the notes, so a repeat takes the reports from the record.
  const nodes = (await recordOf(runtime, run))?.nodes ?? (await gatherReports(runtime, run));
  const error = failure === undefined ? undefined : failureRecord(failure);
  if (error) runtime.log.error(error.message, { pipeline: run.pipeline, run: run.id, error });
  const record = await finishRun(runtime, run, nodes, error);
  await tidyAfterRun(runtime, record);
  return record;
}

/**
 * Does one step for an orchestrator. Any step may be repeated. What it throws is a `stepError`.
 * `onEnd` gets the record of a run that this step has ended, for metrics. A stream stops before `deadline`.
 */
export async function runStep(
  given: Runtime,
  step: OrchestratorCall,
  onEnd?: (record: RunRecord) => void,
  deadline = safeDeadline(given.plan),
): Promise<Run | StageAnswer | RunSummary | { cancelled: boolean }> {
  const runtime = withStreams(given, deadline);
  const summary = (record: RunRecord): RunSummary => {
    onEnd?.(record);
    const { id, status, error } = record;
    return { id, status, code: error?.code, cause: error && JSON.stringify(error) };
  };
  try {
    switch (step.step) {
      case 'start':
        return startStep(runtime, step);
      case 'stage':
        return await stageStep(runtime, step);
      case 'cancel':
        return await cancelStep(runtime, step);
      case 'finish':
        return summary(await finishStep(runtime, step));
      case 'run':
        return summary(await executeRun(runtime, startStep(runtime, step)));
      default:
        throw new ConfigurationError('This event is not a lakestep step.', { code: 'EVENT_INVALID' });
    }
  } catch (error) {
    throw stepError(error);
  }
}
