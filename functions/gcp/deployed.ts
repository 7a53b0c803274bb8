// The entry of the folder that `lakestep package gcp` writes.
import { createLogger } from '../../shared/log.js';
import { type RuntimeSource, createRuntime } from '../../shared/pipeline/run/runtime.js';
import { cloudLogging, register } from './app.js';

export function start(source: RuntimeSource): void {
  register(createRuntime(source, createLogger(cloudLogging)));
}
