// Turns a connection's `auth_mode` into an endpoint and a credential.
import type { TokenCredential } from '@azure/identity';
import { ConfigurationError } from '../errors.js';
import { registerSecret } from '../masking.js';
import { azureCredential } from '../secrets/azure-identity.js';
import type { Variables } from '../secrets/variables.js';

export interface AzureAccess {
  endpoint?: string;
  credential: { key: string } | { sas: string } | TokenCredential;
}

interface SignIn {
  account: string;
  endpoint?: string;
  auth_mode: string;
  client_id?: string;
}

function fieldsOf(connectionString: string): Map<string, string> {
  const pairs = connectionString.split(';').map((pair) => /^\s*(\w+)=(.*)$/s.exec(pair) ?? []);
  return new Map(pairs.map(([, name = '', value = '']) => [name.toLowerCase(), value.trim()]));
}

/** A vault may hold a key, a SAS or a whole connection string; each is told by its form. */
function accessOf(secret: string, account: string): AzureAccess {
  const fields = fieldsOf(secret);
  const value = (fields.get('accountkey') ?? fields.get('sharedaccesssignature') ?? secret).trim();
  const suffix = fields.get('endpointsuffix');
  const endpoint = fields.get('blobendpoint') ?? (suffix && `https://${account}.blob.${suffix}`);
  registerSecret(value);
  const sas = value.slice(value.indexOf('?') + 1);
  const signature = new URLSearchParams(sas).get('sig');
  if (signature) registerSecret(signature);
  if (signature) return { endpoint, credential: { sas } };
  if (/^[A-Za-z0-9+/]+={0,2}$/.test(value)) return { endpoint, credential: { key: value } };
  throw new ConfigurationError(
    `The secret of storage account ${account} is not an account key, a SAS or a connection string.`,
    { code: 'ACCESS_DENIED' },
  );
}

/** The variables that the `az` command reads. One that is meant for another account is passed over. */
export function secretInEnvironment(variables: Variables, account: string): string | undefined {
  const { AZURE_STORAGE_CONNECTION_STRING: whole = '', AZURE_STORAGE_ACCOUNT: named = account } = variables;
  const fields = fieldsOf(whole);
  if (fields.get('accountname') === account || fields.get('blobendpoint')?.includes(`//${account}.`))
    return whole;
  const { AZURE_STORAGE_KEY, AZURE_STORAGE_ACCOUNT_KEY, AZURE_STORAGE_SAS_TOKEN } = variables;
  return (
    (named === account && (AZURE_STORAGE_KEY || AZURE_STORAGE_ACCOUNT_KEY || AZURE_STORAGE_SAS_TOKEN)) ||
    undefined
  );
}

export async function signIn(
  { account, endpoint, auth_mode, client_id }: SignIn,
  given: string | undefined,
  variables: Variables,
): Promise<AzureAccess> {
  const secret = auth_mode === 'environment' ? secretInEnvironment(variables, account) : given;
  if (secret === undefined) return { endpoint, credential: await azureCredential(variables, client_id) };
  const access = accessOf(secret, account);
  return { ...access, endpoint: endpoint ?? access.endpoint };
}
