// The entry of the folder that `lakestep package azure` writes.
import host from '../../host.json' with { type: 'json' };
import { type RuntimeSource, createRuntime } from '../../shared/pipeline/run/runtime.js';
import { register } from './app.js';

export function start(source: RuntimeSource): void {
  // A package's own host.json allows at least this long.
  register(createRuntime(source), Date.parse(`1970-01-01T${host.functionTimeout}Z`));
}
