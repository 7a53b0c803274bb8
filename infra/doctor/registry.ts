// A new type of connection or provider gets its check with one line here. SDKs load inside the checks.
import type { Connection } from '../../shared/connectors/connections.js';
import type { ProviderReference } from '../../shared/secrets/reference.js';
import { checkAwsSecret, checkS3 } from './aws.js';
import { checkAzure, checkVaultSecret } from './azure.js';
import type { ConnectionCheck, SecretCheck } from './check.js';
import { checkDatabricks } from './databricks.js';
import { checkGcs, checkGoogleSecret } from './google.js';
import { checkLocal } from './storage.js';

export type ConnectionOfType = { [Config in Connection as Config['type']]: Config };

export const CONNECTION_CHECKS: {
  [Type in keyof ConnectionOfType]?: ConnectionCheck<ConnectionOfType[Type]>;
} = {
  local: checkLocal,
  s3: checkS3,
  azure_adls: checkAzure,
  gcs: checkGcs,
  databricks: checkDatabricks,
};

export const SECRET_CHECKS: Record<ProviderReference['provider'], SecretCheck> = {
  env: async (_, { fetch }) => [await fetch()],
  aws_secrets_manager: checkAwsSecret,
  aws_ssm: checkAwsSecret,
  azure_key_vault: checkVaultSecret,
  gcp_secret_manager: checkGoogleSecret,
};
