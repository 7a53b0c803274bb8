import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BlobServiceClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import { freePort, startServer } from './servers.mjs';
import { ROOT } from './tools.mjs';

/** Each account has a key of its own. */
export const accountKey = (account) => createHash('sha512').update(account).digest('base64');

/**
 * Azurite's Blob service, in memory, with these accounts. With `tls` (see `loopbackCertificate`) it speaks
 * https and takes bearer tokens too.
 */
export async function startAzurite(accounts = ['lake'], tls = undefined) {
  const port = await freePort();
  const flags = ['--inMemoryPersistence', '--disableTelemetry', '--skipApiVersionCheck', '--silent'];
  const secure = tls ? ['--oauth', 'basic', '--cert', tls.certFile, '--key', tls.keyFile] : [];
  const server = await startServer(
    process.execPath,
    [
      join(ROOT, 'node_modules/azurite/dist/src/blob/main.js'),
      '--blobHost',
      '127.0.0.1',
      '--blobPort',
      String(port),
      ...flags,
      ...secure,
    ],
    port,
    {
      cwd: tmpdir(),
      env: {
        ...process.env,
        AZURITE_ACCOUNTS: accounts.map((each) => `${each}:${accountKey(each)}`).join(';'),
      },
    },
  );
  const endpoint = (account) => `${tls ? 'https' : 'http'}://127.0.0.1:${port}/${account}`;
  return {
    ...server,
    stop: () => server.stop('SIGKILL'),
    endpoint,
    /** Creates a container, and gives the SDK's client for it. */
    async container(account, name) {
      const credential = new StorageSharedKeyCredential(account, accountKey(account));
      const options = tls && { tlsOptions: { ca: tls.cert } };
      const client = new BlobServiceClient(endpoint(account), credential, options).getContainerClient(name);
      await client.createIfNotExists();
      return client;
    },
    /** The config of a connection. By default it signs in with the account's key. */
    connection: (
      account,
      container,
      auth = { auth_mode: 'direct_key', account_key: accountKey(account) },
    ) => ({
      type: 'azure_adls',
      account,
      container,
      endpoint: endpoint(account),
      ...auth,
    }),
  };
}
