import type { TokenCredential } from '@azure/identity';
import type { Variables } from './variables.js';

const credentials = new Map<string, Promise<TokenCredential>>();

async function create(variables: Variables, clientId: string | undefined): Promise<TokenCredential> {
  const identity = await import('@azure/identity');
  const {
    AZURE_TENANT_ID: tenant,
    AZURE_CLIENT_SECRET: secret,
    AZURE_AUTHORITY_HOST: authorityHost,
  } = variables;
  // The SDK looks only at the process's variables, and these may have come from .env.
  if (tenant && secret && clientId && clientId === variables.AZURE_CLIENT_ID)
    return new identity.ClientSecretCredential(tenant, clientId, secret, { authorityHost });
  // A function app has one right answer, so no cold start tries the whole chain.
  if (process.env.IDENTITY_ENDPOINT && process.env.IDENTITY_HEADER)
    return new identity.ManagedIdentityCredential({ clientId });
  return new identity.DefaultAzureCredential({ managedIdentityClientId: clientId });
}

/** The process's Azure identity, shared by all vaults and accounts. `clientId` picks a user-assigned one. */
export function azureCredential(
  variables: Variables,
  clientId = variables.AZURE_CLIENT_ID,
): Promise<TokenCredential> {
  const id = JSON.stringify([clientId, variables.AZURE_TENANT_ID, variables.AZURE_CLIENT_SECRET]);
  const credential = credentials.get(id) ?? create(variables, clientId);
  credentials.set(id, credential);
  return credential;
}

/** Whether an SDK error says that no token could be had at all. */
export function isSignInFailure(error: unknown): boolean {
  return error instanceof Error && /Authentication|CredentialUnavailable/.test(error.name);
}

/** The HTTP status of an Azure SDK error. */
export function azureStatus(error: unknown): number | undefined {
  const status: unknown = Reflect.get(Object(error), 'statusCode');
  return typeof status === 'number' ? status : undefined;
}

export const AZURE_SIGN_IN = 'Run "az login", or give the app a managed identity.';
