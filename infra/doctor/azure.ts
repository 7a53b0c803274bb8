import * as z from 'zod';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { azureCredential } from '../../shared/secrets/azure-identity.js';
import { type AzureConnection, azureSecret } from '../../shared/storage/azure-connection.js';
import { secretInEnvironment } from '../../shared/storage/azure-sign-in.js';
import {
  type AzurePrincipal,
  grantContainer,
  grantVaultPolicy,
  grantVaultSecret,
  nameOfVault,
} from '../azure/grants.js';
import { type Shell, sh } from '../shell.js';
import { type ConnectionCheck, type Identity, type SecretCheck, identify } from './check.js';
import { tryStore } from './storage.js';

const name = z.string().optional();
const claims = z.object({ oid: z.string(), tid: z.string(), appid: name, upn: name, unique_name: name });

/** A token says whose it is. */
function azureIdentity(
  { secrets }: Runtime,
  resource: string,
  clientId?: string,
): Promise<Identity<AzurePrincipal>> {
  return identify(
    async () => {
      const access = await (
        await azureCredential(secrets.variables, clientId)
      ).getToken(`${resource}/.default`);
      const payload = Buffer.from(access?.token.split('.')[1] ?? '', 'base64url').toString();
      const { oid, tid, appid, upn, unique_name: user = upn } = claims.parse(JSON.parse(payload));
      return {
        name: `${user ?? `application ${appid}`} (object ${oid}, tenant ${tid})`,
        principal: { id: oid, type: user ? 'User' : 'ServicePrincipal' },
      };
    },
    sh`az login`,
  );
}

const firstKey = (account: string): Shell =>
  sh`az storage account keys list --account-name ${account} --query '[0].value' --output tsv`;

function storeSecret(vault: string, name: string, account: string | undefined): Shell {
  const value = account === undefined ? sh`--file FILE` : sh`--value "$(${firstKey(account)})"`;
  return sh`az keyvault secret set --vault-name ${nameOfVault(vault)} --name ${name} ${value} --output none`;
}

export const checkVaultSecret: SecretCheck = async ({ vault = '', name }, { runtime, fetch, account }) => {
  const domain = /\.(vault\.[a-z.]+)/.exec(vault)?.[1] ?? 'vault.azure.net';
  const { finding, principal } = await azureIdentity(runtime, `https://${domain}`);
  if (!principal) return [finding];
  const secret = await fetch(({ context: { fault }, message }) => {
    if (fault === 'missing') return storeSecret(vault, name, account);
    if (fault !== 'denied') return undefined;
    if (/address is not authorized/i.test(message))
      return sh`az keyvault network-rule add --name ${nameOfVault(vault)} --ip-address YOUR_ADDRESS`;
    if (/disabled secret/.test(message))
      return sh`az keyvault secret set-attributes --vault-name ${nameOfVault(vault)} --name ${name} --enabled true`;
    return /secrets get permission/.test(message)
      ? grantVaultPolicy(principal, vault)
      : grantVaultSecret(principal, vault, name);
  });
  return [finding, secret];
};

export const checkAzure: ConnectionCheck<AzureConnection> = async (config, context) => {
  const { account, container, auth_mode: mode, key_vault_name: vault = '', secret_name = '' } = config;
  const { runtime, access } = context;
  const secret =
    mode === 'environment' ? secretInEnvironment(runtime.secrets.variables, account) : azureSecret(config);
  const identity =
    secret === undefined
      ? await azureIdentity(runtime, 'https://storage.azure.com', config.client_id)
      : undefined;
  if (identity && !identity.principal) return [identity.finding];
  const tried = await tryStore(context, ({ code, message }) => {
    if (/ContainerNotFound/.test(message))
      return sh`az storage container create --account-name ${account} --name ${container} --auth-mode login`;
    if (code !== 'ACCESS_DENIED') return undefined;
    if (identity?.principal) return grantContainer(identity.principal, config, access);
    if (mode === 'key_vault') return storeSecret(vault, secret_name, account);
    if (mode !== 'sas') return firstKey(account);
    const expiry = new Date(Date.now() + 30 * 86_400_000).toISOString().slice(0, 10);
    return sh`az storage container generate-sas --account-name ${account} --name ${container}
      --permissions ${access === 'write' ? 'rcwdl' : 'rl'} --expiry ${expiry} --https-only --output tsv`;
  });
  return identity ? [identity.finding, ...tried] : tried;
};
