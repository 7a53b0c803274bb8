import type { Compiled } from '../../config/compile.js';
import { PLAN_VERSION, type PipelinePlan, type Plan } from '../../config/plan.js';
import type { QueryPlan } from '../../config/schema/streaming.js';
import type { Session } from '../../connectors/connector.js';
import { restateFullDisk } from '../../engine/engine-errors.js';
import { withEngine } from '../../engine/engine.js';
import { ConfigurationError } from '../../errors.js';
import { type Logger, createLogger } from '../../log.js';
import { CredentialCache } from '../../secrets/credential-cache.js';
import { type Params, bindParams } from '../../sql/params.js';
import { type Location, child } from '../../storage/object-store.js';
import { Stores } from '../../storage/stores.js';
import type { NodeReport } from './node-report.js';
import type { Run } from './run.js';

/** A plan and what lasts between its runs in one process: clients and cached secrets, never data. */
export interface Runtime {
  plan: Plan;
  root: string;
  log: Logger;
  secrets: CredentialCache;
  stores: Stores;
  /** Users' code by `file#export`, where it is already loaded or bundled. */
  functions: Readonly<Record<string, unknown>>;
  /** Runs a stage that is a streaming query. `withStreams` adds it. */
  drainQuery?(pipeline: PipelinePlan, run: Run, query: QueryPlan): Promise<NodeReport[]>;
}

export type RuntimeSource = Pick<Compiled, 'plan'> &
  Partial<Pick<Compiled, 'root' | 'variables'> & Pick<Runtime, 'functions'>>;

export function createRuntime(source: RuntimeSource, log: Logger = createLogger()): Runtime {
  const { plan, root = process.cwd(), variables, functions = {} } = source;
  if (plan.version !== PLAN_VERSION)
    throw new ConfigurationError(`Plan version ${plan.version} needs a newer lakestep.`);
  const secrets = new CredentialCache(variables);
  return { plan, root, log, secrets, functions, stores: new Stores(plan.connections, { root, secrets }) };
}

/** Gives `work` an engine of its own, and leaves nothing on disk afterwards. */
export function withSession<T>(
  runtime: Runtime,
  params: Params,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  const { plan, log, secrets, stores } = runtime;
  return withEngine(plan.engine, async (engine) => {
    await bindParams(engine, params);
    return work({
      engine,
      log,
      secrets,
      stores,
      params,
      connections: plan.connections,
      production: plan.production,
      plugins: {
        references: plan.plugins,
        root: runtime.root,
        load: async (reference) => (await import('./user-code.js')).loadExport(runtime, reference),
      },
    });
  }).catch((error: unknown) => {
    throw restateFullDisk(error);
  });
}

export async function stateLocation({ plan, stores }: Runtime, ...parts: string[]): Promise<Location> {
  return child(await stores.locate(plan.state), ...parts);
}
