import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pythonBin } from './tools.mjs';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

function accepts(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy() && true));
    socket.on('error', () => resolve(false));
  });
}

/** Starts a server process, and waits until it listens on a loopback port. One that does not is a failure. */
export async function startServer(file, args, port, options = {}) {
  const child = spawn(file, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => (output = (output + text).slice(-8000)));
  let running = true;
  const ended = new Promise((resolve) => child.on('error', resolve).on('exit', resolve)).then(
    () => (running = false),
  );
  const stop = async (signal = 'SIGTERM') => {
    if (running) child.kill(signal);
    await ended;
  };
  for (const deadline = Date.now() + 180_000; !(await accepts(port)); await sleep(100)) {
    if (running && Date.now() < deadline) continue;
    await stop('SIGKILL');
    throw new Error(`${file} did not start:\n${output}`);
  }
  return { port, url: `http://127.0.0.1:${port}`, stop, output: () => output };
}

/** moto, the AWS emulator. `client` configures an SDK client for it, and `env` a child process. */
export async function startMoto() {
  const port = await freePort();
  const server = await startServer(
    join(await pythonBin('moto'), 'moto_server'),
    ['-H', '127.0.0.1', '-p', String(port)],
    port,
  );
  const credentials = { accessKeyId: 'test-key-id', secretAccessKey: 'test-secret-key' };
  return {
    ...server,
    client: { endpoint: server.url, region: 'us-east-1', credentials },
    env: {
      AWS_ENDPOINT_URL: server.url,
      AWS_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_EC2_METADATA_DISABLED: 'true',
    },
  };
}
