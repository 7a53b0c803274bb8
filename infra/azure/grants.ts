import type { AzureConnection } from '../../shared/storage/azure-connection.js';
import { type Shell, type Word, sh } from '../shell.js';
import type { Access } from '../usage.js';

export interface AzurePrincipal {
  id: Word;
  type: 'User' | 'ServicePrincipal';
}

/** The name of a vault that may be given by its URL. */
export function nameOfVault(vault: string): string {
  return vault.replace(/^https:\/\//, '').replace(/[.:/].*/, '');
}

export function accountId(account: Word): Shell {
  return sh`"$(az storage account show --name ${account} --query id --output tsv)"`;
}

export function vaultField(vault: string, field: string): Shell {
  return sh`"$(az keyvault show --name ${nameOfVault(vault)} --query ${field} --output tsv)"`;
}

function assign({ id, type }: AzurePrincipal, role: string, scope: Shell): Shell {
  return sh`az role assignment create --assignee-object-id ${id} --assignee-principal-type ${type}
    --role ${role} --scope ${scope}`;
}

export function grantContainer(
  principal: AzurePrincipal,
  { account, container }: AzureConnection,
  access: Access,
): Shell {
  const role = `Storage Blob Data ${access === 'write' ? 'Contributor' : 'Reader'}`;
  return assign(principal, role, sh`${accountId(account)}/blobServices/default/containers/${container}`);
}

export function grantVaultSecret(principal: AzurePrincipal, vault: string, name: string): Shell {
  return assign(principal, 'Key Vault Secrets User', sh`${vaultField(vault, 'id')}/secrets/${name}`);
}

/** For a vault that has access policies in place of roles. */
export function grantVaultPolicy({ id }: AzurePrincipal, vault: string): Shell {
  return sh`az keyvault set-policy --name ${nameOfVault(vault)} --object-id ${id} --secret-permissions get`;
}
