// `npm run bench [name...]`: runs the workloads in ./workloads, or those whose file name has one of the words.
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { ROOT, exec } from '../support/tools.mjs';

Object.assign(process.env, { AWS_EC2_METADATA_DISABLED: 'true', METADATA_SERVER_DETECTION: 'none' });
await exec(process.execPath, ['scripts/build.mjs'], { cwd: ROOT });
console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}`);

const words = process.argv.slice(2);
for (const name of readdirSync(new URL('workloads', import.meta.url)).filter((each) =>
  each.endsWith('.mjs'),
)) {
  if (words.length === 0 || words.some((word) => name.includes(word)))
    await (await import(`./workloads/${name}`)).default();
}
