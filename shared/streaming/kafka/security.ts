// Kafka's own settings for TLS and SASL, as the client takes them.
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { ConnectionOptions } from '@platformatic/kafka';
import type { KafkaOptions } from '../../connectors/stream-formats.js';
import { ConfigurationError, messageOf } from '../../errors.js';
import { registerSecret } from '../../masking.js';
import type { Runtime } from '../../pipeline/run/runtime.js';
import type { SecretReference } from '../../secrets/reference.js';

type Access = Pick<Runtime, 'root' | 'secrets'>;

async function secret(
  { secrets }: Access,
  reference: SecretReference | undefined,
): Promise<string | undefined> {
  return reference === undefined ? undefined : secrets.resolve(reference);
}

function jaasField(jaas: string | undefined, name: string): string | undefined {
  const [, double, single, bare] =
    new RegExp(`\\s${name}\\s*=\\s*(?:"((?:[^"\\\\]|\\\\.)*)"|'((?:[^'\\\\]|\\\\.)*)'|([^\\s;]+))`).exec(
      jaas ?? '',
    ) ?? [];
  return (double ?? single ?? bare)?.replace(/\\(.)/g, '$1');
}

async function saslOf(access: Access, options: KafkaOptions): Promise<ConnectionOptions['sasl']> {
  const token = await secret(access, options['kafka.sasl.token']);
  const mechanism = options['kafka.sasl.mechanism'] ?? (token === undefined ? 'PLAIN' : 'OAUTHBEARER');
  // A token is asked for at each sign-in, as it expires.
  if (mechanism === 'OAUTHBEARER' && token !== undefined)
    return { mechanism, token: async () => (await secret(access, options['kafka.sasl.token'])) ?? token };
  const jaas = await secret(access, options['kafka.sasl.jaas.config']);
  const username = options['kafka.sasl.username'] ?? jaasField(jaas, 'username');
  const password = (await secret(access, options['kafka.sasl.password'])) ?? jaasField(jaas, 'password');
  if (mechanism === 'OAUTHBEARER' || username === undefined || password === undefined)
    throw new ConfigurationError(
      `SASL ${mechanism} needs ${mechanism === 'OAUTHBEARER' ? '"kafka.sasl.token"' : 'a username and a password'}.`,
    );
  registerSecret(password);
  return { mechanism, username, password };
}

async function trusted({ root }: Access, file: string | undefined): Promise<string | undefined> {
  if (file === undefined) return undefined;
  const text = await readFile(resolve(root, file), 'utf8').catch((cause: unknown) => {
    throw new ConfigurationError(`Cannot read "kafka.ssl.truststore.location": ${messageOf(cause)}`, {
      cause,
    });
  });
  if (text.includes('-----BEGIN CERTIFICATE-----')) return text;
  throw new ConfigurationError(
    `${file} is not PEM. Export a Java truststore with: keytool -list -rfc -keystore ${file}`,
  );
}

export async function securityOf(access: Access, options: KafkaOptions): Promise<ConnectionOptions> {
  const protocol = options['kafka.security.protocol'];
  const security: ConnectionOptions = protocol.startsWith('SASL')
    ? { sasl: await saslOf(access, options) }
    : {};
  if (!protocol.endsWith('SSL')) return security;
  const tls = {
    ca:
      options['kafka.ssl.truststore.certificates'] ??
      (await trusted(access, options['kafka.ssl.truststore.location'])),
    cert: options['kafka.ssl.keystore.certificate.chain'],
    key: await secret(access, options['kafka.ssl.keystore.key']),
    passphrase: await secret(access, options['kafka.ssl.key.password']),
    ...(options['kafka.ssl.endpoint.identification.algorithm'] === '' && {
      checkServerIdentity: (): undefined => undefined,
    }),
  };
  // Hosted clusters route by the server's name, and TLS allows no address in its place.
  const named = options['kafka.bootstrap.servers'].every(
    (server) => !/(^|\/)([\d.]+|\[.*\]):\d+$/.test(server),
  );
  return { ...security, tls, ...(named && { tlsServerName: true }) };
}
