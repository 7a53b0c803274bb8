import { randomUUID } from 'node:crypto';
import { digest } from '../../digest.js';
import { relationBatches } from '../../engine/arrow.js';
import { ConfigurationError, WriteError, messageOf } from '../../errors.js';
import { formatDdl } from '../../schema/ddl.js';
import { storable } from '../../schema/types.js';
import { secretsIn } from '../../secrets/reference.js';
import { digestLoads } from '../../writes/load-id.js';
import type { Sink } from '../connector.js';
import { loadPlugin, pluginContext, pluginError } from './context.js';
import type { DataSink, DataSinkWriter } from './definition.js';

type Write = Parameters<Sink['write']>;

/** `metrics` counts what the sink has taken, even if it fails. */
async function writeOnce(
  name: string,
  reference: string,
  metrics: { rows: number; batches: number },
  ...[session, relation, request]: Write
): Promise<void> {
  const { mode, keys = [], loads } = request;
  const sink = await loadPlugin<DataSink>(session, reference, 'writer');
  const { modes = ['append'] } = sink;
  if (!modes.includes(mode))
    throw new ConfigurationError(`Sink ${name} has no mode ${mode}. Choose from: ${modes.join(', ')}.`);
  if (request.partitionBy?.length) throw new ConfigurationError(`Sink ${name} takes no "partition_by".`);
  const { parallelism, ...context } = await pluginContext(session, name, request);
  // All rows are computed first, so bad data never reaches the sink.
  const batches = await relationBatches(session.engine, relation, context.batchSize);
  const writeId = digestLoads(loads) ?? digest(randomUUID());
  let writer: DataSinkWriter | undefined;
  try {
    writer = await sink.writer({
      ...context,
      mode,
      keys,
      writeId,
      schema: formatDdl(storable(relation.columns)),
    });
    for await (const batch of batches) {
      if (batch.numRows === 0) continue;
      await writer.write(batch);
      metrics.rows += batch.numRows;
      metrics.batches++;
    }
    await writer.commit?.();
  } catch (cause) {
    try {
      await writer?.abort?.(cause);
    } catch (second) {
      session.log.warn(`Sink ${name} could not abort: ${messageOf(second)}`);
    }
    throw pluginError(WriteError, `Sink ${name}`, cause);
  }
}

export function pluginSink(name: string, reference: string): Sink {
  return {
    async write(session, relation, request) {
      const metrics = { rows: 0, batches: 0 };
      await session.secrets.renewing(
        secretsIn(request.options),
        () => writeOnce(name, reference, metrics, session, relation, request),
        { mayRepeat: () => metrics.batches === 0 },
      );
      return { skipped: false, target: name, metrics };
    },
  };
}
