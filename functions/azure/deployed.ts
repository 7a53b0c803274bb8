// The entry of the folder that `lakestep package azure` writes.
import { type RuntimeSource, createRuntime } from '../../shared/pipeline/runtime.js';
import { register } from './app.js';

export function start(source: RuntimeSource): void {
  register(createRuntime(source));
}
