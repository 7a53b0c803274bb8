import { type PipelinePlan, nodeNamed, pinnedInputs } from '../../config/plan.js';
import { isMapping } from '../../options.js';
import { type SecretReference, secretsIn } from '../../secrets/reference.js';
import { secretsOfConnection } from '../../storage/stores.js';
import type { Runtime } from './runtime.js';

/** Every `connection` that a piece of the plan names. */
export function connectionsIn(config: unknown): string[] {
  if (!isMapping(config)) return [];
  return Object.entries(config).flatMap(([key, value]) =>
    key === 'connection' && typeof value === 'string'
      ? [value]
      : key === 'options'
        ? []
        : connectionsIn(value),
  );
}

/** Fetches at once the secrets of what these pieces of the plan name, so that no later step waits for one. */
export function prefetchSecrets({ plan, secrets }: Runtime, pieces: readonly unknown[]): Promise<void> {
  const needed = new Map<string, SecretReference[]>();
  for (const name of connectionsIn(pieces)) {
    const connection = plan.connections[name];
    if (connection) needed.set(name, secretsOfConnection(connection));
  }
  const inOptions = secretsIn(pieces).filter((each) => typeof each !== 'string');
  return secrets.prefetch(needed.set('(options)', inOptions));
}

/**
 * The parts of the plan whose connections a stage uses: its sources and targets, the pinned sources that it reads, and
 * the state location.
 */
export function piecesOfStage(
  { plan }: Runtime,
  pipeline: PipelinePlan,
  nodes: readonly string[],
): unknown[] {
  const own = nodes.map((name) => nodeNamed(pipeline, name));
  const reads = [...own, ...pinnedInputs(pipeline, own)].flatMap(({ read }) => read ?? []);
  return [
    plan.state,
    reads,
    reads.some((read) => read.upload) && pipeline.trigger.upload,
    own.map(({ write, quarantine }) => [write, quarantine]),
  ];
}
