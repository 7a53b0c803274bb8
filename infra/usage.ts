// What a plan reads, writes and needs to be told, for the commands that grant or try that access.
import type { Plan } from '../shared/config/plan.js';
import { connectionsIn } from '../shared/pipeline/run/stage-secrets.js';
import { CredentialCache } from '../shared/secrets/credential-cache.js';
import { type SecretReference, secretsIn } from '../shared/secrets/reference.js';
import { expandVariables } from '../shared/secrets/variables.js';
import { type StoreConnection, Stores, secretsOfConnection } from '../shared/storage/stores.js';
import { pipelineNeeds } from './permissions.js';

export type Access = 'read' | 'write';

export interface StoreUse {
  /** One of the plan's connections, or the one that a bare address implies. */
  config: StoreConnection;
  access: Access;
}

export function storeUses(plan: Plan): StoreUse[] {
  const stores = new Stores(plan.connections, { root: '.', secrets: new CredentialCache({}) });
  const uses = new Map<string, StoreUse>();
  for (const need of plan.pipelines.flatMap((pipeline) => pipelineNeeds(plan, pipeline))) {
    if (!('at' in need)) continue;
    const { config } = stores.resolve(need.at);
    const id = JSON.stringify(config);
    if (uses.get(id)?.access !== 'write')
      uses.set(id, { config, access: need.kind === 'read' ? 'read' : 'write' });
  }
  return [...uses.values()];
}

/** The secrets of the connections that pipelines use, and those in their options. */
export function secretUses(plan: Plan): SecretReference[] {
  const named = connectionsIn([plan.state, plan.pipelines]).flatMap((name) => plan.connections[name] ?? []);
  const connections = [...named, ...storeUses(plan).map(({ config }) => config)];
  return [
    ...connections.flatMap(secretsOfConnection),
    ...secretsIn(plan.pipelines.map(({ nodes }) => nodes)),
  ];
}

/** The environment variables that a deployed plan takes secrets from. */
export function variableUses(plan: Plan): string[] {
  const names = new Set<string>();
  for (const secret of secretUses(plan)) {
    if (typeof secret === 'string') expandVariables(secret, {}, (name) => names.add(name) && '');
    else if (secret.provider === 'env') names.add(secret.name);
  }
  return [...names].sort();
}
