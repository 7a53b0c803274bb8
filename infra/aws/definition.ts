// A pipeline's stages as an Amazon States Language definition. The state holds only `run`, and a stage's last answer.
import { RETRY } from '../../functions/steps/protocol.js';
import type { Stage } from '../../shared/config/plan.js';
import { type Sequence, orderStages } from './stage-order.js';

type State = Record<string, unknown>;
type States = Record<string, State>;

export interface Definition {
  StartAt: string;
  States: States;
}

/** The functions that a definition calls, by ARN. */
export interface Targets {
  /** Starts and finishes runs. */
  control: string;
  stage(stage: Stage): string;
}

/** An inline Map runs no more than this at once. */
const MAP_LIMIT = 40;

const BACKOFF = { BackoffRate: 2, MaxDelaySeconds: 120, JitterStrategy: 'FULL' };
const RETRIERS = [
  { ErrorEquals: [RETRY], IntervalSeconds: 2, MaxAttempts: 5, ...BACKOFF },
  {
    ErrorEquals: [
      'Lambda.ServiceException',
      'Lambda.AWSLambdaException',
      'Lambda.SdkClientException',
      'Lambda.ClientExecutionTimeoutException',
      'Lambda.TooManyRequestsException',
    ],
    IntervalSeconds: 2,
    MaxAttempts: 8,
    ...BACKOFF,
  },
  // A crash or a timeout may be the machine's fault once. A second time, it is the work's.
  {
    ErrorEquals: ['Sandbox.Timedout', 'Lambda.Unknown', 'Runtime.ExitError'],
    IntervalSeconds: 5,
    MaxAttempts: 1,
    ...BACKOFF,
  },
];

function task(Resource: string, Parameters: State, rest: State): State {
  return { Type: 'Task', Resource, Parameters, Retry: RETRIERS, ...rest };
}

/** A node's name has no colon or space, so the names made here cannot clash with one. */
function stageStates(stage: Stage, Next: string, targets: Targets): States {
  const { name, fan_out, waits } = stage;
  const call = (more: State, rest: State): State =>
    task(targets.stage(stage), { step: 'stage', stage: name, 'run.$': '$.run', ...more }, rest);
  if (!fan_out && !waits) return { [name]: call({}, { ResultPath: null, Next }) };

  const [check, again, wait, parts, part] = ['done?', 'again', 'wait', 'parts', 'part'].map(
    (each) => `${name}: ${each}`,
  );
  const answered = { ResultPath: '$.answer', Next: check };
  const on = (status: string, state: string | undefined): State => ({
    Variable: '$.answer.status',
    StringEquals: status,
    Next: state,
  });
  return {
    [name]: call({}, answered),
    [`${check}`]: {
      Type: 'Choice',
      // There is no default: an answer that the stage may not give fails the run.
      Choices: [
        on('done', Next),
        ...(waits ? [on('waiting', wait)] : []),
        ...(fan_out ? [on('split', parts)] : []),
      ],
    },
    [`${again}`]: call({ 'after.$': '$.answer' }, answered),
    ...(waits && { [`${wait}`]: { Type: 'Wait', SecondsPath: '$.answer.seconds', Next: again } }),
    ...(fan_out && {
      [`${parts}`]: {
        Type: 'Map',
        ItemsPath: '$.answer.parts',
        ItemSelector: { 'run.$': '$.run', 'part.$': '$$.Map.Item.Value' },
        MaxConcurrency: Math.min(fan_out.concurrency, MAP_LIMIT),
        ItemProcessor: {
          StartAt: part,
          States: { [`${part}`]: call({ 'part.$': '$.part' }, { End: true }) },
        },
        ResultPath: null,
        Next: again,
      },
    }),
  };
}

function branch(sequence: Sequence, targets: Targets, label: (kind: string) => string): Definition {
  const named = sequence.map((step) => ({ step, name: Array.isArray(step) ? label('Parallel') : step.name }));
  const end = label('End of branch');
  const states = named.map(({ step, name }, at): States => {
    const Next = named[at + 1]?.name ?? end;
    if (!Array.isArray(step)) return stageStates(step, Next, targets);
    const Branches = step.map((each) => branch(each, targets, label));
    return { [name]: { Type: 'Parallel', Branches, ResultPath: null, Next } };
  });
  // A Parallel gathers its branches' outputs, and a copy of the run in each could pass the payload limit.
  const last = { [end]: { Type: 'Pass', Result: {}, End: true } };
  return { StartAt: named[0]?.name ?? end, States: Object.assign({}, ...states, last) };
}

/** Cancels what stages wait for, records the failure, and fails the execution with the record's error. */
function failurePath(waiting: readonly Stage[], targets: Targets): Definition {
  const names = [...waiting.map(({ name }) => `${name}: cancel`), 'Record failure'];
  const cancels = waiting.map((stage, at) => {
    const onward = { ResultPath: null, Next: names[at + 1] };
    const cancel = { step: 'cancel', stage: stage.name, 'run.$': '$.run' };
    return [
      names[at],
      task(targets.stage(stage), cancel, { ...onward, Catch: [{ ErrorEquals: ['States.ALL'], ...onward }] }),
    ];
  });
  return {
    StartAt: names[0] ?? '',
    States: {
      ...Object.fromEntries(cancels),
      'Record failure': task(
        targets.control,
        { step: 'finish', 'run.$': '$.run', 'failure.$': '$.failure' },
        {
          Next: 'Run failed',
        },
      ),
      'Run failed': { Type: 'Fail', ErrorPath: '$.code', CausePath: '$.cause' },
    },
  };
}

/**
 * The input is a `RunInput`. Where a stage waits, it may also be Step Functions' own event about an execution
 * that was stopped from outside, which can catch nothing: this one then takes that one's failure path.
 */
export function compileDefinition(pipeline: string, stages: readonly Stage[], targets: Targets): Definition {
  let count = 0;
  const waiting = stages.filter((stage) => stage.waits);
  const failure = failurePath(waiting, targets);
  const start = (input: string, name: string, time: string, result: State, Next: string): State =>
    task(
      targets.control,
      { step: 'start', pipeline, 'input.$': input, execution: { 'name.$': name, 'startedAt.$': time } },
      { ResultSelector: { 'run.$': '$', ...result }, Next },
    );
  const stopped = waiting.length > 0 && {
    'New run?': {
      Type: 'Choice',
      Choices: [{ Variable: '$.detail', IsPresent: true, Next: 'Find stopped run' }],
      Default: 'Start run',
    },
    'Find stopped run': start(
      'States.StringToJson($.detail.input)',
      '$.detail.name',
      '$.detail.startDate',
      { failure: 'the execution was stopped.' },
      failure.StartAt,
    ),
  };
  return {
    StartAt: stopped ? 'New run?' : 'Start run',
    States: {
      ...stopped,
      'Start run': start('$', '$$.Execution.Name', '$$.Execution.StartTime', {}, 'Run stages'),
      'Run stages': {
        Type: 'Parallel',
        Branches: [branch(orderStages(stages), targets, (kind) => `${kind} ${++count}`)],
        ResultPath: null,
        Catch: ['States.DataLimitExceeded', 'States.ALL'].map((name) => ({
          ErrorEquals: [name],
          ResultPath: '$.failure',
          Next: failure.StartAt,
        })),
        Next: 'Record success',
      },
      'Record success': task(targets.control, { step: 'finish', 'run.$': '$.run' }, { End: true }),
      ...failure.States,
    },
  };
}
