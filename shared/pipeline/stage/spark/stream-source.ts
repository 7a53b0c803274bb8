import type { NodePlan } from '../../../config/plan.js';
import { ConfigurationError } from '../../../errors.js';
import { child, uriOf } from '../../../storage/object-store.js';
import type { NodeContext } from '../../run/node-context.js';
import { withParams } from '../../run/run.js';
import { stateLocation } from '../../run/runtime.js';
import type { SparkSource } from './sources.js';

/** A `delta_stream` for Spark. Its checkpoint is where the embedded engine's would be, so each refuses the other's. */
export async function describeStream(
  { runtime, pipeline, run, session }: NodeContext,
  { name, read = { upload: false, pins: false } }: NodePlan,
): Promise<SparkSource> {
  const checkpoint = await stateLocation(runtime, 'checkpoints', pipeline.name, name);
  if (await checkpoint.store.head(child(checkpoint, 'query.json').key)) {
    throw new ConfigurationError(
      `${uriOf(checkpoint)} is a checkpoint of the embedded engine. Spark would start again, and load its rows twice.`,
    );
  }
  const uri = uriOf(await session.stores.locate(withParams(read, run.params)));
  return {
    source: { kind: 'stream', uri, options: read.options ?? {}, checkpoint: uriOf(checkpoint) },
    metrics: { bytes: Infinity },
  };
}
