import { type NodePlan, type PipelinePlan, nodeNamed } from '../../config/plan.js';
import type { QueryPlan, TriggerType } from '../../config/schema/streaming.js';
import { type StreamFormatName, isStreamFormat, streamFormat } from '../../connectors/stream-formats.js';
import { isTable } from '../../connectors/write.js';
import { ConfigurationError } from '../../errors.js';
import type { Logger } from '../../log.js';
import { type Run, withParams } from '../../pipeline/run/run.js';
import type { Runtime } from '../../pipeline/run/runtime.js';
import { secretsIn } from '../../secrets/reference.js';
import { modeRule } from '../../writes/modes.js';
import { type Owner, checkpointFolder } from '../checkpoint.js';
import type { SourceContext, StreamSource } from '../source.js';

/** Opening a source makes no request. */
type Opener = { open(context: SourceContext): StreamSource | Promise<StreamSource> };

const SOURCES: Record<StreamFormatName, () => Promise<Opener>> = {
  kafka: () => import('../kafka/source.js'),
  kinesis: () => import('../kinesis/source.js'),
  delta_stream: () => import('./delta.js'),
  file_stream: () => import('./files.js'),
  socket: () => import('./socket.js'),
  rate: () => import('./rate.js'),
  memory: () => import('./memory.js'),
};

export async function openSource(context: SourceContext): Promise<StreamSource> {
  const { format, plugin } = context.read;
  const opener =
    plugin === undefined && isStreamFormat(format) ? await SOURCES[format]() : await import('./plugin.js');
  const held = secretsIn(context.read.options).filter((each) => typeof each !== 'string');
  if (held.length === 0) return opener.open(context);
  return (await import('./renewing.js')).renewingSource(context.runtime.secrets, held, async () =>
    opener.open(context),
  );
}

export async function sourceContext(
  {
    runtime,
    pipeline,
    run: { params },
  }: { runtime: Runtime; pipeline: PipelinePlan; run: Pick<Run, 'params'> },
  query: QueryPlan,
  log: Logger,
  trigger: TriggerType,
): Promise<SourceContext> {
  const { read } = nodeNamed(pipeline, query.source);
  if (!read) throw new ConfigurationError(`Node "${query.source}" reads no stream.`);
  const folder = await checkpointFolder(runtime, pipeline.name, query);
  const seesOrder = ({ write, steps }: NodePlan): boolean =>
    (write !== undefined && (!isTable(write) || modeRule(write).merge !== undefined)) ||
    steps.some((step) => 'function' in step);
  const inOrder =
    query.stateful.some(({ kind }) => kind === 'distinct') ||
    query.ordered.some((name) => seesOrder(nodeNamed(pipeline, name)));
  return { runtime, params, read: withParams(read, params), log, trigger, folder, inOrder };
}

/** A source is known by its connection's name, not its address, so that a project can move. */
export function ownerOf(
  { plan }: Runtime,
  pipeline: PipelinePlan,
  query: QueryPlan,
  { read }: SourceContext,
): Owner {
  const stream = Object.entries(read.options ?? {}).find(([key]) => key.toLowerCase() === 'streamname')?.[1];
  const path = read.path?.replace(/\/+$/, '');
  const address = streamFormat(read.format)?.storage
    ? [read.connection, path].filter(Boolean).join(':')
    : (path ?? stream);
  return {
    project: plan.project,
    pipeline: pipeline.name,
    node: query.source,
    source: [read.format, address].filter(Boolean).join(' '),
  };
}
