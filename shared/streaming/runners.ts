// Running streams find each other through the state location, so `status`, `stop` and the cap work across machines.
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { StreamingError, codeOf, messageOf } from '../errors.js';
import { counted } from '../message-text.js';
import type { Run } from '../pipeline/run/run.js';
import { type Runtime, stateLocation } from '../pipeline/run/runtime.js';
import { type Location, child, folderPrefix, listAll } from '../storage/object-store.js';
import { getEntry, putEntry } from './checkpoint.js';

const DEFAULT_CAP = 5;
const HEARTBEAT_MS = 10_000;
/** A runner that has been silent for this long is taken for dead. */
const SILENCE_MS = 60_000;

export interface Runner {
  pipeline: string;
  run: string;
  host: string;
  pid: number;
  startedAt: string;
  seenAt: string;
}

function folderOf(runtime: Runtime): Promise<Location> {
  return stateLocation(runtime, 'streams', runtime.plan.project);
}

const recordOf = (folder: Location, run: string): Location => child(folder, 'runners', `${run}.json`);
const stopOf = (folder: Location, run: string): Location => child(folder, 'stop', `${run}.json`);
const pollMs = ({ store }: Location): number => (store.localPath ? 100 : 1000);

function isAlive({ host, pid, seenAt }: Runner): boolean {
  if (Date.now() - Date.parse(seenAt) > SILENCE_MS) return false;
  try {
    return host !== hostname() || process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

async function allRunners(folder: Location): Promise<Runner[]> {
  const { store } = folder;
  const records = await listAll(store, folderPrefix(child(folder, 'runners').key));
  return (await Promise.all(records.map(({ key }) => getEntry<Runner>({ store, key })))).flatMap(
    (runner) => runner ?? [],
  );
}

export async function liveRunners(runtime: Runtime, pipeline: string): Promise<Runner[]> {
  return (await allRunners(await folderOf(runtime))).filter(
    (runner) => runner.pipeline === pipeline && isAlive(runner),
  );
}

/** Records a run as live until the returned function is called. `onStop` gets the timeout of a request to stop. */
export async function register(
  runtime: Runtime,
  run: Run,
  onStop: (timeoutMs: number) => void,
): Promise<() => Promise<void>> {
  const folder = await folderOf(runtime);
  const forget = (id: string): Promise<void> =>
    folder.store.delete([recordOf(folder, id).key, stopOf(folder, id).key]);
  const own = {
    pipeline: run.pipeline,
    run: run.id,
    host: hostname(),
    pid: process.pid,
    startedAt: run.startedAt,
  };
  const beat = (): Promise<boolean> =>
    putEntry(recordOf(folder, run.id), { ...own, seenAt: new Date().toISOString() }, false);
  await beat();

  const others = (await allRunners(folder)).filter((runner) => runner.run !== run.id);
  for (const dead of others.filter((runner) => !isAlive(runner))) await forget(dead.run);
  // Of runs that start together, the earlier go on.
  const ahead = new Set(
    others.filter((runner) => isAlive(runner) && runner.run < run.id).map(({ pipeline }) => pipeline),
  );
  const cap = runtime.plan.streaming?.max_concurrent_pipelines ?? DEFAULT_CAP;
  if (ahead.has(run.pipeline))
    runtime.log.warn(
      'This stream is already running. No row will be doubled, but the two runners repeat work.',
      { pipeline: run.pipeline },
    );
  else if (ahead.size >= cap) {
    await forget(run.id);
    throw new StreamingError(
      `The cap of ${counted(cap, 'running stream')} is reached: ${[...ahead].join(', ')}. Stop one, or raise "streaming.max_concurrent_pipelines".`,
      {
        code: 'STREAM_LIMIT',
        context: { field: 'max_concurrent_pipelines', expected: cap, actual: ahead.size + 1 },
      },
    );
  }

  const ended = new AbortController();
  const watching = (async (): Promise<void> => {
    for (
      let beaten = Date.now();
      await sleep(pollMs(folder), true, { signal: ended.signal }).catch(() => false);
    ) {
      try {
        const request = await getEntry<{ timeoutMs: number }>(stopOf(folder, run.id));
        if (request) onStop(request.timeoutMs);
        if (Date.now() - beaten > HEARTBEAT_MS && (await beat())) beaten = Date.now();
      } catch (cause) {
        runtime.log.debug(`The state location did not answer: ${messageOf(cause)}`);
      }
    }
  })();
  return async () => {
    ended.abort();
    await watching;
    await forget(run.id).catch((cause: unknown) =>
      runtime.log.warn(`The end of the run could not be recorded: ${messageOf(cause)}`),
    );
  };
}

export function stopTimeout(timeoutMs: number): StreamingError {
  return new StreamingError(
    `The stream did not stop within ${timeoutMs / 1000} s. Its last batch is given up, and the next run does it again.`,
    { code: 'STREAM_STOP_TIMEOUT' },
  );
}

/** Asks a pipeline's runners to stop, and waits until they have. Returns those that were running. */
export async function requestStop(runtime: Runtime, pipeline: string, timeoutMs: number): Promise<Runner[]> {
  const folder = await folderOf(runtime);
  const runners = await liveRunners(runtime, pipeline);
  for (const { run } of runners) await putEntry(stopOf(folder, run), { timeoutMs }, false);
  const isAsked = ({ run }: Runner): boolean => runners.some((each) => each.run === run);
  for (
    const end = Date.now() + timeoutMs;
    (await liveRunners(runtime, pipeline)).some(isAsked);
    await sleep(pollMs(folder))
  )
    if (Date.now() >= end) throw stopTimeout(timeoutMs);
  return runners;
}
