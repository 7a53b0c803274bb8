// What a streaming query must be allowed to touch, besides its targets.
import { type PipelinePlan, type Plan, nodeNamed } from '../shared/config/plan.js';
import type { QueryPlan } from '../shared/config/schema/streaming.js';
import { kinesisOptions, streamFormat } from '../shared/connectors/stream-formats.js';
import { parseOptions } from '../shared/options.js';
import { joinKey } from '../shared/storage/object-store.js';
import type { PathReference } from '../shared/storage/stores.js';
import { checkpointReference } from '../shared/streaming/checkpoint.js';
import type { Need } from './permissions.js';

function checkpointOf(
  { state }: Plan,
  pipeline: PipelinePlan,
  { checkpoint, source }: QueryPlan,
): PathReference {
  if (!checkpoint) return { ...state, path: joinKey(state.path, 'checkpoints', pipeline.name, source) };
  return checkpointReference(state, checkpoint.location);
}

export function queryNeeds(plan: Plan, pipeline: PipelinePlan, query: QueryPlan): Need[] {
  const { read } = nodeNamed(pipeline, query.source);
  if (!read) return [];
  const needs: Need[] = [
    { kind: 'write', at: checkpointOf(plan, pipeline, query) },
    { kind: 'secrets', of: read },
  ];
  if (streamFormat(read.format)?.storage) needs.push({ kind: 'read', at: read });
  if (read.format !== 'kinesis') return needs;
  const { streamName, region, endpoint, access_key_id } = parseOptions(
    kinesisOptions,
    read.options ?? {},
    'kinesis',
  );
  const ownRole = query.event_source ?? (endpoint === undefined && access_key_id === undefined);
  return ownRole
    ? [...needs, { kind: 'kinesis', stream: query.event_source?.arn ?? streamName, region }]
    : needs;
}
