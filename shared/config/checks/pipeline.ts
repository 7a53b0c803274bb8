import * as z from 'zod';
import { isTable } from '../../connectors/write.js';
import { isMapping, nameList } from '../../options.js';
import { isStoreConnection } from '../../storage/stores.js';
import { modeRule } from '../../writes/modes.js';
import { parseCron } from '../cron.js';
import { orderNodes } from '../graph.js';
import { paramValue } from '../params.js';
import { dependentsOf, type NodePlan, type PipelinePlan } from '../plan.js';
import { nodeSchema, type PipelineConfig, pipelineSchema } from '../schema/project.js';
import { placeCursor } from './database.js';
import { placeDrift } from './drift.js';
import { checkArtifacts, placeNode, placeQuery } from './engines.js';
import { checksRowByRow, placeQuarantine } from './expect.js';
import { type Findings, without } from './findings.js';
import { type CheckedNode, checkNode } from './node.js';
import { markSavedRows } from './retries.js';
import { type ProjectScope, requireConnection, type Scope } from './scope.js';
import { checkStreams, downstreamOfStream, placeInStream } from './stream.js';
import { checkAfterLoad, checkOnChange } from './uploads.js';

const headerSchema = pipelineSchema.extend({ nodes: z.array(z.unknown()).min(1) });
/** The parts of an invalid node that the checks of other nodes need. */
const vertexSchema = z.object({ name: z.string(), depends_on: nameList.catch([]) });

async function checkTrigger(
  { upload, schedule }: PipelineConfig['trigger'],
  scope: ProjectScope,
  findings: Findings,
): Promise<void> {
  const connection = upload && requireConnection(upload.connection, scope, findings.at('upload'));
  if (connection && !isStoreConnection(connection))
    findings.at('upload', 'connection').error('uploads need a storage connection.');
  if (upload?.after_load) await checkAfterLoad(upload.after_load, scope, findings.at('upload', 'after_load'));
  if (!schedule) return;
  await findings.at('schedule', 'cron').attempt(() => parseCron(schedule.cron));
  try {
    if (schedule.timezone !== 'UTC') new Intl.DateTimeFormat('en', { timeZone: schedule.timezone });
  } catch {
    findings
      .at('schedule', 'timezone')
      .error(`"${schedule.timezone}" is not a time zone. Use a name such as Europe/Paris.`);
  }
}

function withoutConnection(node: unknown, findings: Findings): unknown {
  if (!isMapping(node) || !isMapping(node.transform) || !('connection' in node.transform)) return node;
  findings
    .at('transform', 'connection')
    .error(
      'a transform has no connection: it sees only its inputs. Read the data in a node with "read", and list that node in "depends_on".',
    );
  return without(node, ['transform', 'connection']);
}

/** The node that writes this node's rows as they are to a table, if there is one. */
function straightTarget(nodes: NodePlan[], node: NodePlan): string | undefined {
  if (node.steps.length > 0) return undefined;
  if (node.write) return isTable(node.write) ? node.name : undefined;
  const [only, other] = dependentsOf({ nodes }, node);
  return only && !other && !only.read ? straightTarget(nodes, only) : undefined;
}

/** Whether every row that is written stems from one row of one upload, and is appended to a table. */
async function isBatchable(nodes: readonly CheckedNode[]): Promise<boolean> {
  for (const { plan, isRowWise, carriesSource } of nodes) {
    const { read, write, depends_on } = plan;
    // Spark records one txn a commit, and a model is saved once a run.
    if ((plan.engine ?? 'embedded') !== 'embedded' || plan.model_artifacts || plan.saves_rows) return false;
    if (read ? !read.upload || depends_on.length > 0 : depends_on.length !== 1) return false;
    if (write && !(modeRule(write).onlyAdds && isTable(write))) return false;
    if (!checksRowByRow(plan) || !(await isRowWise()) || !(await carriesSource())) return false;
  }
  return true;
}

export async function checkPipeline(
  raw: unknown,
  project: ProjectScope,
  findings: Findings,
): Promise<PipelinePlan | undefined> {
  const known = findings.errors.length;
  const header = findings.parse(headerSchema, raw);
  const given = isMapping(raw) ? raw : {};
  const scope: Scope = {
    ...project,
    pipeline: header?.pipeline ?? '',
    // A faulty trigger is reported once, not again by each node that reads the upload.
    trigger: header?.trigger ?? { upload: { connection: '', prefix: '', suffix: '' } },
    paramNames: isMapping(given.params) ? Object.keys(given.params) : [],
  };
  if (header) await checkTrigger(header.trigger, project, findings.at('trigger'));
  for (const [name, { type, default: value }] of Object.entries(header?.params ?? {})) {
    if (value !== undefined)
      await findings
        .at('params', name)
        .attempt(() => paramValue(name, type, value, { time: new Date(), timezone: 'UTC' }));
  }

  const vertices: (z.output<typeof vertexSchema> & { findings: Findings; checked?: CheckedNode })[] = [];
  for (const [at, item] of (Array.isArray(given.nodes) ? given.nodes : []).entries()) {
    const here = findings.at('nodes', at);
    const node = here.parse(nodeSchema, withoutConnection(item, here));
    const vertex = vertexSchema.safeParse(item).data;
    const checked = node && (await checkNode(node, scope, here));
    if (vertex) vertices.push({ ...vertex, findings: here, checked });
  }
  const checked = orderNodes(vertices, (vertex) => vertex.findings).flatMap((vertex) => vertex.checked ?? []);
  if (!header || findings.errors.length > known) return undefined;

  const nodes = checked.map((node) => node.plan);
  checkOnChange(header.trigger.upload?.on_change, nodes, findings.at('trigger', 'upload', 'on_change'));
  await placeDrift(nodes, header.drift, findings.at('drift'));
  for (const { checked: node, findings: here } of vertices) {
    if (node && downstreamOfStream(nodes, node.plan)) placeInStream(node.plan, here);
    else if (node) await placeNode(node.plan, header, scope, here);
    if (node) checkArtifacts(node.plan, scope, here.at('model_artifacts'));
  }
  for (const node of nodes)
    if (node.read && !node.read.pins) node.read.guided_by = straightTarget(nodes, node);
  for (const { checked: node, findings: here } of vertices)
    if (node) placeQuarantine(nodes, node.plan, here.at('expect'));
  for (const { checked: node, findings: here } of vertices)
    if (node) placeCursor(nodes, node.plan, project, here.at('read'));
  const findingsOf = ({ name }: NodePlan): Findings =>
    vertices.find((each) => each.name === name)?.findings ?? findings;
  const queries = await checkStreams({ header, nodes, scope, findings, findingsOf });
  for (const query of header.engine === 'databricks' ? (queries ?? []) : [])
    await placeQuery(query, nodes, scope, findings.at('engine'));
  await markSavedRows(checked, header);
  const { pipeline: name, ...settings } = header;
  return {
    name,
    ...settings,
    nodes,
    queries,
    batchable: header.trigger.upload !== undefined && (await isBatchable(checked)),
  };
}
