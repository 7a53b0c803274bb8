// Has a release write the fixtures that later releases are tested against. See CONTRIBUTING.md.
//
//   node test/release/record.mjs BUILT_CHECKOUT COMMIT
import { cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { ROOT } from '../support/tools.mjs';
import { CLOUDS, openShop } from './shop.mjs';
import { SURFACES } from './surface.mjs';

const [checkout, commit] = [resolve(process.argv[2]), process.argv[3]];
const target = join(ROOT, 'test/release', commit);
if (existsSync(target)) throw new Error(`${target} exists. The fixtures of a release never change.`);

// Run records hold this path, so it is a plain one.
const folder = join(tmpdir(), 'shop');
mkdirSync(folder);
try {
  const { cli, json } = openShop(join(ROOT, 'test/release/project'), folder, checkout);
  const upload = (pipeline, ...names) =>
    cli(['run', pipeline, ...names.flatMap((name) => ['--upload', `landing/${name}.csv`])]);

  await upload('sales', 'sales/1', 'sales/2');
  for (const name of ['sales/3', 'sales/4', 'sales/5']) await upload('sales', name);
  await upload('archive', 'sales/2');
  for (const name of ['customers/1', 'customers/2']) await upload('customers', name);
  await cli(['backfill', 'daily', '--from', '2025-09-02', '--to', '2025-09-03']);
  await cli(['backfill', 'daily', '--from', '2025-09-02', '-p', 'label=other']);
  await cli(['run', 'orders']);
  await cli(['stream', 'run', 'clicks']);
  await cli(['run', 'interrupted', '--isolate'], { CRASH: '1' }).catch((error) => {
    if (error.signal !== 'SIGKILL') throw error;
  });
  for (const [cloud, start] of Object.entries(CLOUDS)) {
    const { server, event } = await start();
    try {
      writeFileSync(join(folder, `${cloud}-event.json`), JSON.stringify(event));
      await cli(['run', `from_${cloud}`, '--event', `${cloud}-event.json`], {
        ...server.env,
        ENDPOINT: server.url,
      });
    } finally {
      await server.stop();
    }
  }
  writeFileSync(join(folder, 'plan.json'), JSON.stringify(await json(['plan'])));

  rmSync(join(folder, 'orders.db'));
  cpSync(folder, join(target, 'shop'), { recursive: true });
} finally {
  rmSync(folder, { recursive: true });
}
for (const [name, list] of Object.entries(SURFACES))
  writeFileSync(join(target, `${name}.txt`), `${(await list(checkout)).join('\n')}\n`);
