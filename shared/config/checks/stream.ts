// Finds the streaming queries of a pipeline, and checks that each is right batch by batch.
import { isTable } from '../../connectors/write.js';
import { parseDdl } from '../../schema/ddl.js';
import { findColumn } from '../../schema/types.js';
import { isUri } from '../../storage/stores.js';
import { DEFAULT_TABLE_FORMAT } from '../../tables/registry.js';
import { modeRule, modesWhere } from '../../writes/modes.js';
import { downstream } from '../downstream.js';
import type { NodePlan } from '../plan.js';
import type { PipelineConfig } from '../schema/project.js';
import type { OutputMode, QueryPlan, StatefulStep, StreamingConfig } from '../schema/streaming.js';
import type { Findings } from './findings.js';
import { type Scope, requireConnection } from './scope.js';
import { type Flow, checkStreamSteps } from './stream-steps.js';

const DEFAULT_INTERVAL_MS = 10_000;
const BINARY_COLUMNS: Record<string, string[]> = { kafka: ['key', 'value'], kinesis: ['data'] };

interface Checking {
  header: Pick<PipelineConfig, 'streaming' | 'trigger' | 'type'>;
  nodes: NodePlan[];
  scope: Scope;
  findings: Findings;
  findingsOf(node: NodePlan): Findings;
}

/** A setting that any one of these nodes may give. */
function setting<Key extends keyof StreamingConfig>(
  { findingsOf }: Checking,
  nodes: NodePlan[],
  key: Key,
): StreamingConfig[Key] {
  const [first, ...rest] = nodes.filter((node) => node.streaming?.[key] !== undefined);
  for (const other of rest) {
    if (JSON.stringify(other.streaming?.[key]) !== JSON.stringify(first?.streaming?.[key]))
      findingsOf(other)
        .at('streaming', key)
        .error(`node "${first?.name}" of the same query gives another "${key}".`);
  }
  return first?.streaming?.[key];
}

function checkWrite({ write }: NodePlan, emits: OutputMode, findings: Findings): void {
  if (!write) return;
  const mode = findings.at('mode');
  const isFeed = write.format === 'console' || write.format === 'memory' || write.plugin !== undefined;
  if (write.options && Object.keys(write.options).some((key) => /^txn/i.test(key)))
    findings
      .at('options')
      .error('a stream records its own batches, so it takes no "txnAppId" or "txnVersion".');
  if (emits === 'complete') {
    if (write.mode === 'append') write.mode = 'overwrite';
    if (write.mode !== 'overwrite')
      mode.error(
        'output mode complete replaces the whole result each time, so its write has mode overwrite.',
      );
  } else if (!modeRule(write).incremental)
    mode.error(
      `mode ${write.mode} would keep only one batch of the stream. Use ${modesWhere((rule) => rule.incremental).join(' or ')}.`,
    );
  else if (emits === 'update' && modeRule(write).onlyAdds && !isFeed)
    mode.error(
      'output mode update gives a group again whenever it changes. Use mode upsert, with the group as "keys".',
    );
  if (
    isTable(write) &&
    !Object.keys(write.options ?? {}).some((key) => /^(merge|overwrite)schema$/i.test(key))
  )
    write.options = { ...write.options, mergeSchema: true };
}

function checkSource(checking: Checking, source: NodePlan, query: QueryPlan): Flow {
  const { scope, header } = checking;
  const findings = checking.findingsOf(source);
  const { format = '', json_schema, schema, options = {} } = source.read ?? {};
  const ddl = json_schema ?? schema;
  const declared = ddl === undefined ? [] : parseDdl(ddl);
  const location = query.checkpoint?.location;
  if (typeof location === 'object') requireConnection(location.connection, scope, findings);
  if (format === 'socket' && scope.production)
    findings.at('read').warn('a socket cannot replay its lines, so a crash can lose some.');
  if (query.event_source) {
    const given = Object.keys(options).map((key) => key.toLowerCase());
    if (!(format in BINARY_COLUMNS) || (format === 'kafka' && !given.includes('subscribe')))
      findings.error('"event_source" needs format kinesis, or kafka with "subscribe".');
    if (header.trigger.schedule)
      findings.error('a stream is started by its "event_source" or by a schedule, not by both.');
    if (
      checking.nodes.some(
        (node) => node.write && !query.nodes.includes(node.name) && !downstreamOfStream(checking.nodes, node),
      )
    )
      findings.error(
        'with "event_source", the batch nodes run for every delivery, so none of them may write.',
      );
  }
  const binary = (BINARY_COLUMNS[format] ?? []).filter((name) => !findColumn(declared, name));
  return { emits: 'append', aggregated: false, ordered: true, binary };
}

/** The nodes of a query run together, so only the pipeline can choose their engine. */
export function placeInStream(node: NodePlan, findings: Findings): void {
  if (
    node.engine === 'databricks' ||
    node.task ||
    node.model_artifacts ||
    (node.write?.catalog && node.write.path === undefined)
  )
    findings.error(
      'the nodes of a stream take no "engine: databricks", "task", "model_artifacts" or managed table.',
    );
  node.engine = undefined;
}

export function downstreamOfStream(nodes: NodePlan[], node: NodePlan): boolean {
  return nodes.some((each) => each.read?.stream && downstream(nodes, each).includes(node));
}

async function checkQuery(checking: Checking, source: NodePlan, alone: boolean): Promise<QueryPlan> {
  const { nodes: all, findingsOf } = checking;
  const shared = checking.header.streaming ?? {};
  const nodes = downstream(all, source);
  const own = <Key extends keyof StreamingConfig>(key: Key): StreamingConfig[Key] =>
    setting(checking, nodes, key);
  const { type = 'processing_time', interval = DEFAULT_INTERVAL_MS } = own('trigger') ?? shared.trigger ?? {};
  const location = own('checkpoint_location');
  const stateful: StatefulStep[] = [];
  const query: QueryPlan = {
    name:
      own('query_name') ??
      (alone ? shared.query_name : shared.query_name && `${shared.query_name}_${source.name}`) ??
      source.name,
    source: source.name,
    nodes: nodes.map((node) => node.name),
    trigger: { type, intervalMs: type === 'processing_time' ? interval : 0 },
    checkpoint: location
      ? { location }
      : shared.checkpoint_location === undefined
        ? undefined
        : { location: shared.checkpoint_location, shared: alone ? 'alone' : 'with-others' },
    watermark: source.read?.watermark ?? own('watermark') ?? shared.watermark,
    stateful,
    emits: {},
    ordered: [],
    lost_batches: own('lost_batches') ?? shared.lost_batches,
    event_source: own('event_source') ?? shared.event_source,
  };
  const place = query.checkpoint?.location;
  if (place !== undefined && (typeof place === 'object' || isUri(place))) {
    const reference = typeof place === 'object' ? place : { path: place };
    if (typeof place === 'string' || place.connection in checking.scope.connections)
      await findingsOf(source).attempt(() => checking.scope.stores.resolve(reference));
  }

  const flows = new Map<string, Flow>();
  const modes = new Set<OutputMode>();
  const start = checkSource(checking, source, query);
  for (const node of nodes) {
    const findings = findingsOf(node);
    if (node !== source && node.read) {
      findings
        .at('depends_on')
        .error(
          node.read.stream
            ? `a stream cannot depend on another. Write one to a table, and read that with ${DEFAULT_TABLE_FORMAT.streamFormat}.`
            : 'a node that depends on a stream cannot read. Read in a node of its own, and list that in "depends_on".',
        );
      return query;
    }
    if (node.expect?.some((group) => group.unique ?? group.not_empty))
      findings
        .at('expect')
        .error(
          '"unique" and "not_empty" would judge each batch of a stream on its own. To drop repeats, use SELECT DISTINCT ON.',
        );
    const mode =
      setting(checking, downstream(all, node), 'output_mode') ??
      source.streaming?.output_mode ??
      shared.output_mode ??
      'append';
    const main = node === source ? start : flows.get(node.depends_on[0] ?? '');
    const flow = await checkStreamSteps(
      node,
      main,
      flows,
      { mode, watermark: query.watermark, stateful },
      findings.at('transform'),
    );
    if (!flow) return query;
    flows.set(node.name, flow);
    modes.add(mode);
    query.emits[node.name] = flow.emits;
    if (flow.ordered) query.ordered.push(node.name);
    checkWrite(node, flow.emits, findings.at('write'));
  }
  const findings = findingsOf(source);
  if (!nodes.some((node) => node.write))
    findings.error(
      `nothing writes the rows of stream "${source.name}". To look at them, write to format console.`,
    );
  if (modes.has('complete') && !stateful.some(({ kind }) => kind === 'aggregate'))
    findings.error('output mode complete needs an aggregate.');
  const { format, schema, options } = source.read ?? {};
  if (
    format === 'file_stream' &&
    stateful.length > 0 &&
    schema === undefined &&
    options?.file_format !== 'parquet'
  )
    findings
      .at('read')
      .error('a query with state needs a "schema" for its files, so that every batch has the same types.');
  if (query.watermark && stateful.length === 0)
    findings.warn('the "watermark" has no effect: the query has no aggregate and no DISTINCT.');
  return query;
}

/** The pipeline's queries, or undefined if it is a batch pipeline. It also sets the modes of their writes. */
export async function checkStreams(checking: Checking): Promise<QueryPlan[] | undefined> {
  const { header, nodes, findings, findingsOf } = checking;
  const sources = nodes.filter((node) => node.read?.stream);
  const streaming = nodes.filter((node) => downstreamOfStream(nodes, node));
  const kind = sources.length === 0 ? 'batch' : streaming.length < nodes.length ? 'hybrid' : 'streaming';
  if (header.type && (header.type === 'batch') !== (kind === 'batch'))
    findings.at('type').error(`"type" is ${header.type}, but the nodes make it ${kind}.`);
  for (const node of nodes.filter((each) => each.streaming && !streaming.includes(each)))
    findingsOf(node).at('streaming').error('this node neither reads a stream nor depends on one.');
  if (sources.length === 0) {
    if (header.streaming)
      findings
        .at('streaming')
        .error('no node reads a stream. Give a read a streaming "format", such as kafka or file_stream.');
    return undefined;
  }
  if (header.trigger.upload)
    findings.at('trigger', 'upload').error('an upload cannot start a stream. Use a schedule, or no trigger.');

  const queries: QueryPlan[] = [];
  for (const source of sources) {
    const members = downstream(nodes, source);
    if (!header.streaming && !header.type && !members.some((node) => node.streaming))
      findingsOf(source)
        .at('read', 'format')
        .error(
          `format ${source.read?.format} is a stream, so the pipeline needs a "streaming" block, such as "streaming: { trigger: available_now }".`,
        );
    const taken = members.find((node) => queries.some((query) => query.nodes.includes(node.name)));
    if (taken) {
      findingsOf(taken)
        .at('depends_on')
        .error(
          `a node cannot take rows from two streams. Write both to one table, and read that with ${DEFAULT_TABLE_FORMAT.streamFormat}.`,
        );
      continue;
    }
    const query = await checkQuery(checking, source, sources.length === 1);
    const own = (each: QueryPlan): unknown =>
      each.checkpoint && !each.checkpoint.shared && JSON.stringify(each.checkpoint);
    if (queries.some((other) => other.name === query.name))
      findingsOf(source).error(`two queries are named "${query.name}".`);
    if (own(query) && queries.some((other) => own(other) === own(query)))
      findingsOf(source).error('two queries have the same "checkpoint_location".');
    queries.push(query);
  }
  return queries;
}
