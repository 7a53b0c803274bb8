import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { startVault } from '../../support/key-vault.mjs';
import { ROOT } from '../../support/tools.mjs';
import { benchFolder, measure } from '../harness.mjs';

const NAMES = ['a', 'b', 'c', 'd', 'e'];

/** One process, with the SDK loaded: fetches secrets through a new cache, then `again` times from it. */
const contestant = (cache) => `
  import { CredentialCache } from ${JSON.stringify(pathToFileURL(cache))};
  const [vault, names, again] = process.argv.slice(1);
  const needed = new Map(names.split(',').map((name) => [name, [{ provider: 'azure_key_vault', vault, name }]]));
  await Promise.all([import('@azure/identity'), import('@azure/keyvault-secrets')]);
  const cache = new CredentialCache();
  const started = performance.now();
  for (let call = 0; call <= Number(again); call++) await cache.prefetch(needed);
  console.log(performance.now() - started);`;

export default async function secrets() {
  const outfile = join(benchFolder('secrets'), 'cache.mjs');
  const entryPoints = [join(ROOT, 'shared/secrets/credential-cache.ts')];
  await build({
    entryPoints,
    outdir: benchFolder('secrets'),
    entryNames: 'cache',
    outExtension: { '.js': '.mjs' },
    splitting: true,
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  });
  const vault = await startVault(Object.fromEntries(NAMES.map((name) => [name, `value-${name}`])), {
    delayMs: 100,
  });
  async function fetchMs(names, again = 0) {
    const command = [
      'node',
      '--input-type=module',
      '-e',
      contestant(outfile),
      vault.url,
      names.join(),
      String(again),
    ];
    return Number((await measure(command, { cwd: ROOT, env: { ...process.env, ...vault.env } })).stdout);
  }
  try {
    const rounds = [];
    for (let round = 0; round < 5; round++) rounds.push([await fetchMs(['a']), await fetchMs(NAMES)]);
    const [one, five] = [0, 1].map((at) => rounds.map((each) => each[at]).sort((a, b) => a - b)[2]);
    vault.seen.secrets.length = 0;
    await fetchMs(NAMES, 1);
    console.log('\nKey Vault at 100 ms a request, with the challenge and sign-in');
    console.log(`  one secret ${one.toFixed(0)} ms, five ${five.toFixed(0)} ms: ${(five / one).toFixed(2)}x`);
    console.log(`  requests of a warm call: ${vault.seen.secrets.length - NAMES.length}`);
  } finally {
    vault.stop();
  }
}
