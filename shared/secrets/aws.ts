// Secrets Manager and Parameter Store. Each SDK loads when its first secret is asked for.
import { quietAwsSdk } from '../aws-sdk.js';
import { ConfigurationError, LakestepError, messageOf } from '../errors.js';
import type { SecretProvider } from './providers.js';
import type { Variables } from './variables.js';

const TRANSIENT = /Throttling|TooManyUpdates|Timeout|Abort|InternalService|InternalServer/;

interface ClientSettings {
  region?: string;
  maxAttempts: number;
}

function awsProvider(
  service: string,
  variables: Variables,
  fetchText: (
    name: string,
    settings: ClientSettings,
    abortSignal: AbortSignal,
  ) => Promise<string | undefined>,
): SecretProvider {
  quietAwsSdk();
  return {
    async fetch({ name }, signal) {
      // A secret of another region or account goes by its ARN.
      const region =
        /^arn:[^:]+:[^:]+:([^:]+)/.exec(name)?.[1] ?? variables.AWS_REGION ?? variables.AWS_DEFAULT_REGION;
      const value = await fetchText(name, { region, maxAttempts: 5 }, signal).catch((cause: unknown) => {
        const retryable =
          cause instanceof Error &&
          (TRANSIENT.test(cause.name) ||
            'syscall' in cause ||
            ('$fault' in cause && cause.$fault === 'server'));
        const Failure = retryable ? LakestepError : ConfigurationError;
        const kind = cause instanceof Error ? `${cause.name}: ` : '';
        throw new Failure(`Cannot get "${name}" from ${service}. ${kind}${messageOf(cause)}`, {
          code: 'SECRET_UNAVAILABLE',
          retryable,
          cause,
        });
      });
      if (value !== undefined) return value;
      throw new ConfigurationError(`"${name}" in ${service} has no value.`, { code: 'SECRET_UNAVAILABLE' });
    },
  };
}

export function secretsManager(variables: Variables): SecretProvider {
  return awsProvider('Secrets Manager', variables, async (SecretId, settings, abortSignal) => {
    const { SecretsManagerClient, GetSecretValueCommand } = await import('@aws-sdk/client-secrets-manager');
    const client = new SecretsManagerClient(settings);
    const { SecretString, SecretBinary } = await client
      .send(new GetSecretValueCommand({ SecretId }), { abortSignal })
      .finally(() => client.destroy());
    return SecretString ?? (SecretBinary && Buffer.from(SecretBinary).toString());
  });
}

export function parameterStore(variables: Variables): SecretProvider {
  return awsProvider('Parameter Store', variables, async (Name, settings, abortSignal) => {
    const { SSMClient, GetParameterCommand } = await import('@aws-sdk/client-ssm');
    const client = new SSMClient(settings);
    const command = new GetParameterCommand({ Name, WithDecryption: true });
    return (await client.send(command, { abortSignal }).finally(() => client.destroy())).Parameter?.Value;
  });
}
