import type { Connection } from '../../shared/connectors/connections.js';
import { messageOf } from '../../shared/errors.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { type SecretReference, secretsIn } from '../../shared/secrets/reference.js';
import { secretsOfConnection } from '../../shared/storage/stores.js';
import { storeUses } from '../usage.js';
import { type CheckContext, type Finding, type Remedy, attempt } from './check.js';
import { CONNECTION_CHECKS, type ConnectionOfType, SECRET_CHECKS } from './registry.js';

/** What was found for a connection, or for the secrets in a pipeline's options. */
export interface Examination {
  name: string;
  type: string;
  findings: Finding[];
}

async function checkSecrets(
  runtime: Runtime,
  references: SecretReference[],
  account?: string,
): Promise<Finding[]> {
  const each = references.map(async (reference) => {
    const named =
      typeof reference === 'string'
        ? (/\$\{\w+\}/.exec(reference)?.[0] ?? 'written in the config')
        : `"${reference.name}" from ${reference.vault ?? reference.provider}`;
    const fetch = (remedy?: Remedy): Promise<Finding> =>
      attempt('secret', () => runtime.secrets.resolve(reference).then(() => named), remedy);
    return typeof reference === 'string'
      ? fetch()
      : SECRET_CHECKS[reference.provider](reference, { runtime, fetch, account });
  });
  return (await Promise.all(each)).flat();
}

async function checkOfType<Type extends keyof ConnectionOfType>(
  type: Type,
  config: ConnectionOfType[Type],
  context: CheckContext,
): Promise<Finding[]> {
  const check = CONNECTION_CHECKS[type];
  if (!check) return [{ check: 'connect', status: 'skipped', detail: `a ${type} connection has no check` }];
  return check(config, context).catch((error: unknown) => [
    { check: 'connect', status: 'failed', detail: messageOf(error) },
  ]);
}

async function examine(config: Connection, context: CheckContext): Promise<Examination> {
  const account = config.type === 'azure_adls' && config.auth_mode !== 'sas' ? config.account : undefined;
  const findings = await checkSecrets(context.runtime, secretsOfConnection(config), account);
  if (findings.every(({ status }) => status !== 'failed'))
    findings.push(...(await checkOfType(config.type, config, context)));
  const distinct = new Map(findings.map((finding) => [JSON.stringify(finding), finding]));
  return { name: context.name, type: config.type, findings: [...distinct.values()] };
}

/** Tries every connection and secret of a project, all at once. A failure is a finding, never an error. */
export async function doctor(runtime: Runtime): Promise<Examination[]> {
  const { plan } = runtime;
  const uses = storeUses(plan);
  const connections = Object.entries(plan.connections).map(([name, config]) =>
    examine(config, {
      runtime,
      name,
      access: uses.find((use) => JSON.stringify(use.config) === JSON.stringify(config))?.access ?? 'write',
    }),
  );
  const pipelines = plan.pipelines.map(async ({ name, nodes }) => ({
    name,
    type: 'pipeline',
    findings: await checkSecrets(runtime, secretsIn(nodes)),
  }));
  return (await Promise.all([...connections, ...pipelines])).filter(({ findings }) => findings.length > 0);
}
