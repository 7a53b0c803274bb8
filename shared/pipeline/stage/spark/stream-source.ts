import type { NodePlan } from '../../../config/plan.js';
import { ConfigurationError } from '../../../errors.js';
import { child, uriOf } from '../../../storage/object-store.js';
import { TABLE_FORMATS } from '../../../tables/registry.js';
import type { NodeContext } from '../../run/node-context.js';
import { withParams } from '../../run/run.js';
import { stateLocation } from '../../run/runtime.js';
import type { SparkSource } from './sources.js';

/** Describes a table that Spark reads as a stream. Both engines keep their checkpoint in one place, so each can refuse the other's. */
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
  const format = TABLE_FORMATS.find(({ streamFormat }) => streamFormat === read.format)?.name;
  return {
    source: { kind: 'stream', format, uri, options: read.options ?? {}, checkpoint: uriOf(checkpoint) },
    metrics: { bytes: Infinity },
  };
}
