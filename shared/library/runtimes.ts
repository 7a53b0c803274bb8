import type { Plan } from '../config/plan.js';
import { type Runtime, createRuntime } from '../pipeline/run/runtime.js';

/** Kept off the public `Project`, so that a runtime's shape is no promise to users. */
export const runtimes = new WeakMap<object, Runtime>();

/** The runtime behind a project, for the command line and the handlers. */
export function runtimeOf(project: { plan: Plan }): Runtime {
  return runtimes.get(project) ?? createRuntime(project);
}
