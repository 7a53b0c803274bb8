import { onTestFinished } from 'vitest';
import type { Project } from '../../shared/index.js';
import { startFunctionsHost } from './functions-host.mjs';

/** A project's Azure functions on the stand-in host, until the test ends. */
export async function azureApp(project: Project) {
  // Without a host name, the Durable client rewrites every URL to port 7071.
  process.env.WEBSITE_HOSTNAME = '127.0.0.1';
  const { registerFunctions } = await import('../../functions/azure/index.js');
  const host = await startFunctionsHost(() => registerFunctions(project));
  onTestFinished(() => host.stop());
  return host;
}
