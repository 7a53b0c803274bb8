// `lakestep/gcp`: a project's functions, for a Functions Framework app of your own.
import type { Project } from '../../shared/library/project.js';
import { runtimeOf } from '../../shared/library/runtimes.js';
import { register } from './app.js';

/**
 * Registers the CloudEvent function `upload` and the HTTP function `schedule`.
 *
 * @example
 * registerFunctions(await loadProject('lakestep.yaml', { env: 'prod' }));
 */
export function registerFunctions(project: Project): void {
  register(runtimeOf(project));
}
