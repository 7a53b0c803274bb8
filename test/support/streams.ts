import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineProject, memoryStream, startStream, streamStatus } from '../../shared/index.js';
import { sorted, warnings, workspace } from './workspace.js';

export const LAKE = {
  lake: { type: 'local', base_path: 'lake' },
  landing: { type: 'local', base_path: 'landing' },
};

/** A project with one streaming pipeline `s`, in a temp folder. `change` makes the same project with other settings. */
export async function streamProject(pipeline, more = {}, space = workspace()) {
  const { messages, log } = warnings();
  const pipelines = [{ pipeline: 's', streaming: { trigger: 'available_now' }, ...pipeline }];
  const config = { project: 'p', connections: LAKE, pipelines, ...more };
  const project = await defineProject(config, { root: space.root, log });
  return {
    ...space,
    project,
    config,
    warnings: messages,
    drain: async (options = {}) => (await startStream(project, 's', options)).done,
    status: async () => (await streamStatus(project, 's')).queries[0],
    table: (name = 'out', by = 'ALL', options = {}) => sorted(space.path(`lake/${name}`), by, options),
    change: (changed) => streamProject({ ...pipeline, ...changed }, more, space),
  };
}

/** A memory stream under a name of its own, with the read and the write that reach it. */
export function feed(schema = '') {
  const path = randomUUID();
  return {
    ...memoryStream(path),
    read: { format: 'memory', path, schema },
    write: { format: 'memory', path },
  };
}

export const OUT = { connection: 'lake', path: 'out' };

export async function until(holds: () => unknown) {
  while (!(await holds())) await sleep(20);
}

/** A seeded source of numbers in [0, 1). */
export function seeded(seed: number) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}
