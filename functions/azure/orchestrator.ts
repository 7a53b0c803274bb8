// The Durable orchestrator. It is replayed from its history, so it reads no clock, plan or variable.
//
// It works in rounds: every call that is due starts, and the round ends when all of them have ended.
import type { DurableOrchestrationContext, OrchestrationContext, Task } from 'durable-functions';
import { backoffMs } from '../../shared/backoff.js';
import type { Stage } from '../../shared/config/plan.js';
import type { ErrorRecord } from '../../shared/errors.js';
import type { Run } from '../../shared/pipeline/run/run.js';
import {
  failureRecord,
  type OrchestratorCall,
  type RunSummary,
  shouldRetry,
  type StageAnswer,
} from '../steps/protocol.js';

export const ORCHESTRATOR = 'pipeline';
export const ACTIVITY = 'step';

const ATTEMPTS = 6;
/** A call that ends with no answer ran out of time or memory, or lost its machine. */
const CRASH_ATTEMPTS = 3;
/** Every replay reads the whole history, so a long run starts a new one after this many calls. */
const CALLS_A_HISTORY = 100;

/** The answer to `start`. The stages come through the history, so a new deployment cannot change a replay. */
export interface Started {
  run: Run;
  stages: Stage[];
}

/** An activity returns its failure, since the host rewords a thrown one. `at` is when it ended. */
export type Outcome<Answer> = { at: number } & ({ answer: Answer } | { failure: ErrorRecord });

/** A call of a stage that is still to be made. `due` is in milliseconds since the epoch. */
interface Call {
  stage: string;
  after?: StageAnswer;
  part?: number;
  attempt: number;
  due: number;
}

/** All that a run under way needs to go on. */
interface RunState extends Started {
  begun: string[];
  ended: string[];
  queue: Call[];
}

export type OrchestrationInput = { version: 1 } & (
  { pipeline: string; input: unknown } | { progress: RunState }
);

/** What comes back from a `yield` depends on the task, so the place that yields names its answer's type. */
type Flow<Result> = Generator<Task, Result, Outcome<never>>;

/** When to repeat a call that has failed on this attempt, if at all. */
function retryTime(
  { at, failure }: { at: number; failure: ErrorRecord },
  attempt: number,
): number | undefined {
  const limit = shouldRetry(failure) ? ATTEMPTS : failure.code === 'STEP_CRASHED' ? CRASH_ATTEMPTS : 1;
  return attempt < limit ? at + backoffMs({ first: 2000 }, attempt) : undefined;
}

/** Calls activities and sleeps. Its time comes from the history: the library's own can stay at the run's start. */
class Caller {
  now: number;
  calls = 0;

  constructor(private readonly df: DurableOrchestrationContext) {
    this.now = new Date(df.currentUtcDateTime).getTime();
  }

  *sleepUntil(time: number): Flow<void> {
    if (time > this.now) yield this.df.createTimer(new Date(time));
    this.now = Math.max(this.now, time);
  }

  *round<Answer>(steps: readonly OrchestratorCall[]): Flow<Outcome<Answer>[]> {
    const tasks = steps.map((step) => this.df.callActivity(ACTIVITY, step));
    const outcomes: Outcome<Answer>[] = [];
    this.calls += tasks.length;
    try {
      if (tasks.length > 1) yield this.df.Task.all(tasks);
    } catch {
      // That ends at the first crash. Each task is awaited below, so none is left running.
    }
    for (const task of tasks) {
      try {
        const outcome: Outcome<Answer> = yield task;
        this.now = Math.max(this.now, outcome.at);
        outcomes.push(outcome);
      } catch (crash) {
        outcomes.push({ at: this.now, failure: failureRecord(crash) });
      }
    }
    return outcomes;
  }

  /** One step, repeated for as long as that may help. */
  *callWithRetries<Answer>(step: OrchestratorCall): Flow<Outcome<Answer>> {
    for (let attempt = 1; ; attempt++) {
      for (const outcome of yield* this.round<Answer>([step])) {
        const again = 'failure' in outcome ? retryTime(outcome, attempt) : undefined;
        if (again === undefined) return outcome;
        yield* this.sleepUntil(again);
      }
    }
  }
}

function answerOf<Answer>(outcome: Outcome<Answer>): Answer {
  if ('answer' in outcome) return outcome.answer;
  throw new Error(outcome.failure.message);
}

/** Takes from the queue the calls that are due, with no more of a stage's parts than its cap. */
function takeDue(progress: RunState, now: number): Call[] {
  const due = progress.stages.flatMap(({ name, fan_out }) =>
    progress.queue
      .filter((call) => call.stage === name && call.due <= now)
      .slice(0, fan_out?.concurrency ?? 1),
  );
  progress.queue = progress.queue.filter((call) => !due.includes(call));
  return due;
}

/** Queues whatever follows from a call's outcome. Returns the failure, if it ends the run. */
function follow(progress: RunState, call: Call, outcome: Outcome<StageAnswer>): ErrorRecord | undefined {
  const { queue } = progress;
  const next = { stage: call.stage, attempt: 1, due: 0 };
  if ('failure' in outcome) {
    const due = retryTime(outcome, call.attempt);
    if (due === undefined) return outcome.failure;
    queue.unshift({ ...call, attempt: call.attempt + 1, due });
  } else if (outcome.answer.status === 'split') {
    queue.push(...outcome.answer.parts.map((part) => ({ ...next, part })));
  } else if (outcome.answer.status === 'waiting') {
    const due = Math.max(outcome.at, call.due) + 1000 * outcome.answer.seconds;
    queue.push({ ...next, after: outcome.answer, due });
  } else if (call.part === undefined) progress.ended.push(call.stage);
  return undefined;
}

/** Queues the first call of each stage that may begin, and the join of each whose parts have all ended. */
function queueReady({ stages, begun, ended, queue }: RunState): void {
  for (const { name: stage, depends_on } of stages) {
    if (ended.includes(stage) || queue.some((call) => call.stage === stage)) continue;
    if (begun.includes(stage))
      queue.push({ stage, after: { status: 'split', parts: [] }, attempt: 1, due: 0 });
    else if (depends_on.every((each) => ended.includes(each))) {
      begun.push(stage);
      queue.push({ stage, attempt: 1, due: 0 });
    }
  }
}

function* runStages(caller: Caller, progress: RunState): Flow<ErrorRecord | 'ended' | 'history is full'> {
  for (queueReady(progress); progress.queue.length > 0; queueReady(progress)) {
    if (caller.calls >= CALLS_A_HISTORY) return 'history is full';
    yield* caller.sleepUntil(progress.queue.reduce((first, { due }) => Math.min(first, due), Infinity));
    const calls = takeDue(progress, caller.now);
    const outcomes = yield* caller.round<StageAnswer>(
      calls.map(({ stage, after, part }) => ({ step: 'stage', run: progress.run, stage, after, part })),
    );
    const failures = calls.map((call, at) => outcomes[at] && follow(progress, call, outcomes[at]));
    const failure = failures.find(Boolean);
    if (failure) return failure;
  }
  return 'ended';
}

/** Runs one pipeline. It fails if the run does, once waiting stages are cancelled and the run is recorded. */
export function* orchestrate({ df }: OrchestrationContext): Flow<RunSummary | undefined> {
  const given = df.getInput<OrchestrationInput>();
  const caller = new Caller(df);
  let progress: RunState;
  if ('progress' in given) progress = given.progress;
  else {
    const execution = { name: df.instanceId, startedAt: new Date(caller.now).toISOString() };
    const { pipeline, input } = given;
    const started = answerOf(
      yield* caller.callWithRetries<Started>({ step: 'start', pipeline, input, execution }),
    );
    progress = { ...started, begun: [], ended: [], queue: [] };
  }
  const { run, stages, begun, ended } = progress;
  df.setCustomStatus({ pipeline: run.pipeline, run: run.id });

  const result = yield* runStages(caller, progress);
  if (result === 'history is full') {
    df.continueAsNew({ version: 1, progress } satisfies OrchestrationInput);
    return undefined;
  }
  const failure = result === 'ended' ? undefined : result;
  for (const { name: stage, waits } of stages) {
    if (waits && begun.includes(stage) && !ended.includes(stage))
      yield* caller.callWithRetries({ step: 'cancel', run, stage });
  }
  const finished = yield* caller.callWithRetries<RunSummary>({ step: 'finish', run, failure });
  if (failure) throw new Error(`Run ${run.id} failed: ${failure.message}`);
  return answerOf(finished);
}
