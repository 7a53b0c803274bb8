// `lakestep/azure`: a project's functions, for an Azure Functions app of your own.
import type { Project } from '../../shared/library/project.js';
import { runtimeOf } from '../../shared/library/runtimes.js';
import { register } from './app.js';

/**
 * Registers the triggers, the orchestrator and its activity. Call it while the app's entry file loads.
 *
 * @example
 * registerFunctions(await loadProject('lakestep.yaml', { env: 'prod' }));
 */
export function registerFunctions(project: Project): void {
  register(runtimeOf(project));
}
