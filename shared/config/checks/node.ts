import { unityCatalog, unityProblems } from '../../catalogs/unity-config.js';
import type { Connector } from '../../connectors/connector.js';
import { pluginCursorProblems } from '../../connectors/incremental.js';
import { impliedFormat } from '../../connectors/jdbc-reads.js';
import { pluginOf } from '../../connectors/plugins/connector.js';
import { readConnector, writeConnector } from '../../connectors/registry.js';
import { readsStream } from '../../connectors/stream-formats.js';
import { writeProblems } from '../../connectors/write.js';
import { parseDdl } from '../../schema/ddl.js';
import { checkFilter } from '../../sql/parse-filter.js';
import { isStoreConnection, isUri, type PathReference } from '../../storage/stores.js';
import { tableFormatNamed } from '../../tables/registry.js';
import { pathParams } from '../params.js';
import type { NodePlan } from '../plan.js';
import type { NodeConfig } from '../schema/project.js';
import { checkCatalogRead, checkCatalogWrite } from './catalog.js';
import { checkDatabaseRead } from './database.js';
import { isManaged } from './engines.js';
import { checkExpect } from './expect.js';
import type { Findings } from './findings.js';
import { readOptionProblems } from './read-options.js';
import { requireConnection, requireParams, type Scope } from './scope.js';
import { checkStreamRead, refuseStreamKeys } from './stream-read.js';
import { type CheckedTransform, checkTransform } from './transform.js';

async function checkAddress(
  spec: PathReference,
  connector: Connector | undefined,
  scope: Scope,
  findings: Findings,
): Promise<void> {
  const wanted = connector?.connection ?? 'storage';
  const connection =
    spec.connection === undefined ? undefined : requireConnection(spec.connection, scope, findings);
  const given = connection && (isStoreConnection(connection) ? 'storage' : connection.type);
  if (given && given !== wanted && connection?.type !== wanted) {
    findings
      .at('connection')
      .error(`format ${connector?.name} cannot use "${spec.connection}", a ${connection?.type} connection.`);
  }
  if (wanted !== 'storage') return;
  if (spec.path === undefined) return findings.error('"path" is required.');
  requireParams(pathParams(spec.path), scope, findings.at('path'));
  if (spec.connection === undefined && !isUri(spec.path))
    findings.error(
      '"connection" is required, unless "path" is a full URI. For a folder on this machine, add a connection of type local.',
    );
  else if (spec.connection === undefined || given === 'storage')
    await findings.at('path').attempt(() => scope.stores.resolve(spec));
}

async function checkCondition(
  condition: string | undefined,
  scope: Scope,
  findings: Findings,
): Promise<void> {
  if (condition !== undefined)
    requireParams((await findings.attempt(() => checkFilter(condition))) ?? [], scope, findings);
}

async function checkRead(node: NodeConfig, scope: Scope, findings: Findings): Promise<NodePlan['read']> {
  if (!node.read) return undefined;
  const { schema_hints: hints } = node.read;
  if (hints !== undefined) await findings.at('schema_hints').attempt(() => parseDdl(hints));
  if (hints !== undefined && node.read.schema !== undefined)
    findings.at('schema_hints').error('give "schema" for all columns or "schema_hints" for some, not both.');
  if (readsStream(node.read)) {
    await checkCondition(node.read.partition_filter, scope, findings.at('partition_filter'));
    return checkStreamRead(node.read, scope, findings, (address) =>
      checkAddress(address, undefined, scope, findings),
    );
  }
  refuseStreamKeys(node.read, findings);
  const format = impliedFormat(node.read, scope.connections);
  const read = { ...node.read, format, ...pluginOf(scope.plugins, node.read.format) };
  const connector = await findings.at('format').attempt(() => readConnector(read));
  const upload =
    read.path === undefined && !read.catalog && (connector?.connection ?? 'storage') === 'storage';
  const trigger = scope.trigger.upload;
  const table = tableFormatNamed(connector?.name);
  if (read.catalog) checkCatalogRead(read, scope, findings);
  else if (!upload) await checkAddress(read, connector, scope, findings);
  else if (!trigger)
    findings.error('"path" is required: only a pipeline with an upload trigger reads the uploaded object.');
  else if (table)
    findings.error(`"path" is required: an uploaded object is one file, not a ${table.title} table.`);
  else if (read.connection !== undefined && read.connection !== trigger.connection) {
    findings
      .at('connection')
      .error(`a read without "path" reads the upload, which is in connection "${trigger.connection}".`);
  }
  if (connector && !connector.read)
    findings.at('format').error(`format ${connector.name} can be written but not read.`);
  if (connector ?? (format === undefined && !read.catalog))
    findings
      .at('options')
      .add(readOptionProblems(connector, read.path ?? trigger?.suffix ?? '', read.options));
  if (read.plugin !== undefined) findings.at('options').add(pluginCursorProblems(read.options));
  const { schema } = read;
  if (schema !== undefined) await findings.at('schema').attempt(() => parseDdl(schema));
  await checkCondition(read.partition_filter, scope, findings.at('partition_filter'));
  return {
    ...read,
    ...(await checkDatabaseRead(read, scope, findings)),
    upload,
    pins: connector?.read?.pins === true && !read.catalog && !node.transform && !node.expect && !node.write,
  };
}

async function checkWrite(
  { write }: NodeConfig,
  scope: Scope,
  findings: Findings,
): Promise<NodePlan['write']> {
  if (!write) return undefined;
  const { table, ...rest } = write;
  const { upload, schedule } = scope.trigger;
  if ((upload ?? schedule) && Object.keys(write.options ?? {}).some((key) => /^txn/i.test(key)))
    findings
      .at('options')
      .error(
        'a pipeline with a trigger records its own runs. With a fixed "txnAppId" and "txnVersion", only its first run would write.',
      );
  if (rest.catalog?.type === 'unity') {
    rest.catalog = { table, ...rest.catalog };
    findings.at('catalog').add(unityProblems(rest.catalog));
    if (isManaged(rest)) {
      await checkCondition(write.replace_where, scope, findings.at('replace_where'));
      const managed = { ...rest, format: unityCatalog.formats[0] };
      findings.add(writeProblems(managed));
      return managed;
    }
  }
  if (table !== undefined && write.path !== undefined) findings.error('give "path" or "table", not both.');
  const spec = {
    ...rest,
    ...pluginOf(scope.plugins, write.format),
    path: write.path ?? table?.replaceAll('.', '/'),
  };
  const connector = await findings.at('format').attempt(() => writeConnector({ ...spec, path: write.path }));
  await checkAddress(spec, connector, scope, findings);
  await checkCondition(write.replace_where, scope, findings.at('replace_where'));
  if (!connector) return undefined;
  checkCatalogWrite({ ...spec, format: connector.name }, findings.at('catalog'));
  findings.add(writeProblems({ ...spec, format: connector.name }));
  return { ...spec, format: connector.name };
}

export interface CheckedNode extends Omit<CheckedTransform, 'steps'> {
  plan: NodePlan;
}

export async function checkNode(node: NodeConfig, scope: Scope, findings: Findings): Promise<CheckedNode> {
  const { read, transform, expect, write, ...rest } = node;
  const standsAlone = node.task ?? node.model_artifacts;
  if (!read && !transform && !expect && !write && !standsAlone)
    findings.error('a node needs at least one of "read", "transform", "expect" and "write".');
  else if (!read && !transform && (expect ?? write) && node.depends_on.length !== 1) {
    findings.error(
      'a node that only checks or writes needs exactly one node in "depends_on", whose rows it takes.',
    );
  }
  const { steps, ...tests } = await checkTransform(node, scope, findings.at('transform'));
  const plan = {
    ...rest,
    read: await checkRead(node, scope, findings.at('read')),
    steps,
    ...(await checkExpect(node, scope, findings.at('expect'), (address, here) =>
      checkAddress(address, undefined, scope, here),
    )),
    write: await checkWrite(node, scope, findings.at('write')),
  };
  return { plan, ...tests };
}
