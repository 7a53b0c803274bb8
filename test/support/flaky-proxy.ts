import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** Stands before a loopback server, and cleanly closes the first `drops` connections that carry `after` bytes. */
export async function flakyProxy(port: number, { after, drops }: { after: number; drops: number }) {
  let left = drops;
  const proxy = createServer((client) => {
    const server = connect(port, '127.0.0.1');
    let carried = 0;
    client.pipe(server);
    server.on('data', (chunk) => {
      carried += chunk.length;
      if (carried < after || left === 0) return void client.write(chunk);
      left--;
      client.end();
      server.destroy();
    });
    server.on('error', () => client.destroy()).on('end', () => client.end());
    client.on('error', () => server.destroy()).on('close', () => server.destroy());
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => void proxy.close());
  const own = (proxy.address() as AddressInfo).port;
  return { through: (url: string) => url.replace(`:${port}`, `:${own}`) };
}
