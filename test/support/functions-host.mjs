// A stand-in for the Azure Functions host and its Durable extension, which are .NET programs. The real
// `@azure/functions` and `durable-functions` run on top of it, and an orchestrator is replayed from its history.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import Module from 'node:module';
import { text } from 'node:stream/consumers';

const EVENT = {
  ExecutionStarted: 0,
  TaskScheduled: 4,
  TaskCompleted: 5,
  TaskFailed: 6,
  TimerCreated: 10,
  TimerFired: 11,
  OrchestratorStarted: 12,
  OrchestratorCompleted: 13,
};
const ACTION = { CallActivity: 0, ContinueAsNew: 4, CreateTimer: 5, WhenAll: 12 };

// The Node worker supplies this module to the library in the same way.
let model;
let registered;
const core = {
  version: '1.0.0',
  hostVersion: '4.1041.0',
  setProgrammingModel: (given) => (model = given),
  getProgrammingModel: () => model,
  registerFunction: (metadata, callback) => registered.set(metadata.name, { metadata, callback }),
  registerHook: () => ({ dispose() {} }),
  log() {},
};
const { require: nodeRequire } = Module.prototype;
Module.prototype.require = function (name) {
  return name === '@azure/functions-core' ? core : nodeRequire.call(this, name);
};

const json = (value) => ({ json: JSON.stringify(value) });

/**
 * Loads an app with `load()`, which registers its functions. Orchestrations that triggers start wait until `drain`.
 *
 * `drain` and `orchestrate` take `intercept(step, call)`, which stands in front of every activity: it may return
 * `call()`, return an outcome of its own, or throw, which is a crash. Timers fire at once, on a clock that jumps.
 */
export async function startFunctionsHost(load) {
  const functions = (registered = new Map());
  await load();
  const instances = new Map();
  const logs = [];

  function create(name, id, input) {
    const instance = {
      name,
      id,
      input,
      status: 'Pending',
      history: [],
      steps: [],
      rounds: [],
      timers: [],
      generations: 0,
    };
    instances.set(id, instance);
    return instance;
  }

  const server = createServer(async (request, response) => {
    const reply = (status, body) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    const [, kind, first, second = randomUUID()] = new URL(request.url, 'http://host').pathname.split('/');
    const body = await text(request);
    if (kind === 'instances') {
      const known = instances.get(first);
      if (!known) return reply(404);
      const time = new Date().toISOString();
      return reply(200, {
        name: known.name,
        instanceId: first,
        runtimeStatus: known.status,
        createdTime: time,
        lastUpdatedTime: time,
        input: null,
        output: null,
      });
    }
    // A running id is refused, and a finished one is overwritten.
    if (['Pending', 'Running'].includes(instances.get(second)?.status))
      return reply(409, 'The instance exists.');
    reply(202, { id: create(first, second, JSON.parse(body)).id });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const base = `http://127.0.0.1:${server.address().port}/`;
  const link = `${base}instances/INSTANCEID`;
  const client = {
    taskHubName: 'hub',
    rpcBaseUrl: base,
    baseUrl: base,
    requiredQueryStringParameters: '',
    creationUrls: { createNewInstancePostUri: base, createAndWaitOnNewInstancePostUri: base },
    managementUrls: {
      id: 'INSTANCEID',
      statusQueryGetUri: link,
      sendEventPostUri: link,
      terminatePostUri: link,
      rewindPostUri: link,
      purgeHistoryDeleteUri: link,
    },
  };

  /** Calls a function as the worker does: its input goes through the library's own conversions. */
  async function invoke(name, data) {
    const { metadata, callback } = functions.get(name);
    const inputData = Object.entries(metadata.bindings)
      .filter(([, { direction }]) => direction === 'in')
      .map(([binding, { type }]) => ({
        name: binding,
        data: type === 'durableClient' ? json(client) : data,
      }));
    const invocation = model.getInvocationModel({
      invocationId: randomUUID(),
      metadata,
      request: { inputData, triggerMetadata: {} },
      log: (level, category, message) => logs.push({ level, message }),
    });
    const { context, inputs } = await invocation.getArguments();
    const result = await invocation.invokeFunction(context, inputs, callback);
    return result;
  }

  /** Replays from the start. The actions of earlier replays must come again, unchanged. */
  async function replay(instance, earlier) {
    const { name, id: instanceId, history, input } = instance;
    const binding = {
      history,
      input,
      instanceId,
      isReplaying: false,
      upperSchemaVersion: 1,
      upperSchemaVersionNew: 2,
      maximumShortTimerDuration: '6.00:00:00',
      longRunningTimerIntervalDuration: '3.00:00:00',
    };
    const state = await invoke(name, json(binding)).then(
      (result) => JSON.parse(JSON.stringify(result)),
      (error) =>
        JSON.parse(
          error.message.split('$OutOfProcData$:')[1] ?? JSON.stringify({ error: error.stack, actions: [[]] }),
        ),
    );
    const actions = state.actions
      .flat()
      .flatMap((action) => (action.actionType === ACTION.WhenAll ? action.compoundActions : action));
    if (JSON.stringify(actions.slice(0, earlier.length)) !== JSON.stringify(earlier))
      throw new Error(`The orchestrator is not deterministic. ${state.error ?? ''}`);
    return { ...state, actions };
  }

  async function run(instance, intercept = (step, call) => call()) {
    let ahead = 0;
    const add = (type, fields) =>
      instance.history.push({
        EventType: EVENT[type],
        EventId: -1,
        IsPlayed: false,
        Timestamp: new Date(Date.now() + ahead).toISOString(),
        ...fields,
      });
    const running = new Map();
    let known = [];
    function begin() {
      Object.assign(instance, { status: 'Running', history: [], generations: instance.generations + 1 });
      known = [];
      add('OrchestratorStarted');
      add('ExecutionStarted', { Name: instance.name, Input: JSON.stringify(instance.input) });
    }
    async function perform({ actionType, functionName, input, fireAt }, id) {
      if (actionType === ACTION.CreateTimer) {
        add('TimerCreated', { EventId: id, FireAt: fireAt });
        instance.timers.push(new Date(fireAt));
        ahead = Math.max(ahead, Date.parse(fireAt) - Date.now());
        return ['TimerFired', { TimerId: id, FireAt: fireAt }];
      }
      if (actionType !== ACTION.CallActivity) throw new Error(`This host has no action ${actionType}.`);
      add('TaskScheduled', { EventId: id, Name: functionName });
      instance.steps.push(input);
      try {
        const result = await intercept(input, () => invoke(functionName, json(input)));
        return ['TaskCompleted', { TaskScheduledId: id, Result: JSON.stringify(result) }];
      } catch (error) {
        return [
          'TaskFailed',
          {
            TaskScheduledId: id,
            Reason: `Activity function '${functionName}' failed: ${error.message}`,
            Details: '',
          },
        ];
      }
    }
    for (begin(); ;) {
      const { actions, isDone, output, error, customStatus } = await replay(instance, known);
      const fresh = actions.slice(known.length);
      if (fresh[0]?.actionType === ACTION.ContinueAsNew) {
        instance.input = fresh[0].input;
        begin();
        continue;
      }
      if (isDone || error) {
        if (running.size > 0) throw new Error('The orchestrator ended while an activity was running.');
        return Object.assign(instance, {
          status: error ? 'Failed' : 'Completed',
          output,
          error,
          customStatus,
        });
      }
      const steps = fresh.flatMap((action) => action.input ?? []);
      if (steps.length > 0) instance.rounds.push(steps);
      for (const [at, action] of fresh.entries()) {
        const id = known.length + at;
        running.set(
          id,
          perform(action, id).then((event) => [id, ...event]),
        );
      }
      known = actions;
      if (running.size === 0) throw new Error('The orchestrator waits for nothing.');
      add('OrchestratorCompleted');
      const [id, type, fields] = await Promise.race(running.values());
      running.delete(id);
      for (const event of instance.history) event.IsPlayed = true;
      add('OrchestratorStarted');
      add(type, fields);
    }
  }

  return {
    functions,
    instances,
    logs,
    /** Fires an Event Grid or timer function. */
    trigger: (name, payload) => invoke(name, json(payload)),
    post: (name, params, body) =>
      invoke(name, {
        http: {
          method: 'POST',
          url: base,
          nullableParams: Object.fromEntries(Object.entries(params).map(([key, value]) => [key, { value }])),
          body: { string: body },
        },
      }),
    /** Runs every orchestration that has been started to its end. */
    drain: (intercept = undefined) =>
      Promise.all(
        [...instances.values()]
          .filter(({ status }) => status === 'Pending')
          .map((each) => run(each, intercept)),
      ),
    /** Runs one pipeline. Gives its `status`, `output` or `error`, `history`, `steps`, `rounds` and `timers`. */
    orchestrate: (pipeline, input = {}, intercept = undefined) =>
      run(create('pipeline', randomUUID(), { version: 1, pipeline, input }), intercept),
    stop: () => server.close().closeAllConnections(),
  };
}
