import * as z from 'zod';
import type { UnityTable } from '../../shared/catalogs/unity-config.js';
import { sparkName } from '../../shared/databricks/spark-sql.js';
import { openWorkspace } from '../../shared/databricks/workspaces.js';
import { ConfigurationError } from '../../shared/errors.js';
import type { Workspace } from '../../shared/storage/workspace/client.js';
import type { DatabricksConnection } from '../../shared/storage/workspace/connection.js';
import { Shell, sh } from '../shell.js';
import { type ConnectionCheck, type Finding, attempt } from './check.js';

const anything = z.object({});
const grants = z.object({
  privilege_assignments: z
    .array(z.object({ privileges: z.array(z.object({ privilege: z.string() })).default([]) }))
    .default([]),
});
const secretList = z.object({ secrets: z.array(z.object({ key: z.string() })).default([]) });

/** Whether the user holds these privileges, directly, through a group or as the owner. */
function checkGrant(
  workspace: Workspace,
  user: string,
  kind: 'catalog' | 'schema',
  parts: string[],
  wanted: string[],
): Promise<Finding> {
  const name = encodeURIComponent(parts.join('.'));
  let missing = wanted;
  let fix = (): string =>
    `GRANT ${missing.join(', ')} ON ${kind.toUpperCase()} ${sparkName(...parts)} TO ${sparkName(user)};`;
  async function work(): Promise<string> {
    const found = await workspace.find(
      z.object({ owner: z.string().optional() }),
      `/api/2.1/unity-catalog/${kind}s/${name}`,
    );
    if (!found) {
      fix = () => `CREATE ${kind.toUpperCase()} ${sparkName(...parts)};`;
      throw new ConfigurationError('It does not exist.');
    }
    const path = `/api/2.1/unity-catalog/effective-permissions/${kind}/${name}`;
    const held = (await workspace.call(grants, path, { query: { principal: user } })).privilege_assignments
      .flatMap(({ privileges }) => privileges)
      .map(({ privilege }) => privilege.replaceAll('_', ' '));
    // Neither ownership nor ALL PRIVILEGES includes the use of a schema from outside.
    const all = found.owner === user || held.includes('ALL PRIVILEGES');
    missing = wanted.filter((each) => !held.includes(each) && (!all || each.startsWith('EXTERNAL')));
    if (missing.length > 0) throw new ConfigurationError(`${user} lacks ${missing.join(', ')}.`);
    return wanted.join(', ');
  }
  return attempt(`${kind} ${parts.join('.')}`, work, () => new Shell(fix()));
}

function checkCompute(
  workspace: Workspace,
  user: string,
  kind: 'clusters' | 'warehouses',
  id: string,
): Promise<Finding> {
  const [path, query] =
    kind === 'clusters'
      ? ['/api/2.1/clusters/get', { cluster_id: id }]
      : [`/api/2.0/sql/warehouses/${encodeURIComponent(id)}`, {}];
  const entry = {
    [user.includes('@') ? 'user_name' : 'service_principal_name']: user,
    permission_level: kind === 'clusters' ? 'CAN_MANAGE' : 'CAN_USE',
  };
  return attempt(
    kind.slice(0, -1),
    () => workspace.call(anything, path, { query }).then(() => id),
    () =>
      sh`databricks permissions update ${kind} ${id} --json ${JSON.stringify({ access_control_list: [entry] })}`,
  );
}

function checkScope(workspace: Workspace, scope: string, key: string, vault: string): Promise<Finding> {
  async function work(): Promise<string> {
    const { secrets } = await workspace.call(secretList, '/api/2.0/secrets/list', { query: { scope } });
    if (secrets.some((each) => each.key === key)) return 'listed';
    throw new ConfigurationError(`Scope ${scope} has no secret ${key}.`);
  }
  return attempt(
    `secret ${scope}/${key}`,
    work,
    () => sh`az role assignment create --role 'Key Vault Secrets User'
      --assignee "$(az ad sp list --display-name AzureDatabricks --query '[0].id' -o tsv)"
      --scope "$(az keyvault show --name ${vault} --query id -o tsv)"`,
  );
}

export const checkDatabricks: ConnectionCheck<DatabricksConnection> = async (config, { runtime, name }) => {
  const { connections, pipelines } = runtime.plan;
  const open = (): Workspace => openWorkspace({ connections, secrets: runtime.secrets }, name);
  const identity = await attempt('identity', async () => open().identity());
  if (identity.status !== 'ok') return [identity];
  const [workspace, user] = [open(), identity.detail];

  const checks = new Map<string, () => Promise<Finding>>();
  const { cluster_id, warehouse_id, secret_scope } = config;
  if (cluster_id) checks.set('cluster', () => checkCompute(workspace, user, 'clusters', cluster_id));
  if (warehouse_id) checks.set('warehouse', () => checkCompute(workspace, user, 'warehouses', warehouse_id));
  const needs = new Map<string, Set<string>>();
  const need = (table: UnityTable, ...privileges: string[]): void => {
    if ((table.connection ?? name) !== name) return;
    const [catalog = '', schema] = (table.table ?? '').split('.');
    needs.set(catalog, new Set(['USE CATALOG']));
    needs.set(
      `${catalog}.${schema}`,
      new Set([...(needs.get(`${catalog}.${schema}`) ?? ['USE SCHEMA']), ...privileges]),
    );
  };
  for (const { read, write } of pipelines.flatMap(({ nodes }) => nodes)) {
    if (read?.catalog?.type === 'unity') need(read.catalog, 'SELECT');
    if (write?.catalog?.type === 'unity')
      need(write.catalog, 'CREATE TABLE', write.path === undefined ? 'MODIFY' : 'EXTERNAL USE SCHEMA');
  }
  for (const [id, wanted] of needs) {
    checks.set(`grant ${id}`, () =>
      checkGrant(workspace, user, id.includes('.') ? 'schema' : 'catalog', id.split('.'), [...wanted]),
    );
  }
  for (const each of Object.values(connections)) {
    const { secret_name: key, key_vault_name: vault } =
      each.type === 'azure_adls' ? each : { secret_name: undefined, key_vault_name: undefined };
    if (secret_scope && key && vault)
      checks.set(`secret ${key}`, () => checkScope(workspace, secret_scope, key, vault));
  }
  return [identity, ...(await Promise.all([...checks.values()].map((check) => check())))];
};
