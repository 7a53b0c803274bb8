import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Storage } from '@google-cloud/storage';
import { freePort, startServer } from './servers.mjs';
import { pythonBin } from './tools.mjs';

/** fsouza/fake-gcs-server, in memory. Its binary comes in a wheel. */
export async function startFakeGcs() {
  const lib = join(await pythonBin('gcs'), '../lib');
  const binary = readdirSync(lib, { recursive: true }).find((path) =>
    /bin\/fake-gcs-server-[^/]+$/.test(path),
  );
  const port = await freePort();
  const host = `127.0.0.1:${port}`;
  const flags = {
    backend: 'memory',
    scheme: 'http',
    host: '127.0.0.1',
    port,
    'public-host': host,
    'external-url': `http://${host}`,
    'log-level': 'error',
  };
  const args = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  const server = await startServer(join(lib, binary), args, port);
  // With an endpoint of its own, Google's client looks for no credentials.
  const storage = new Storage({ apiEndpoint: server.url, projectId: 'test' });
  return {
    ...server,
    stop: () => server.stop('SIGKILL'),
    /** Creates a bucket, and gives Google's own client for it. */
    bucket: async (name, options = {}) => (await storage.createBucket(name, options))[0],
    connection: (bucket) => ({ type: 'gcs', bucket, endpoint: server.url }),
  };
}
