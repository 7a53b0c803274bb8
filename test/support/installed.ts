import { readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT, exec } from './tools.mjs';
import { workspace } from './workspace.js';

/** The fenced samples of one language in the README and the manual. */
export function samples(language: string) {
  const pages = [
    'README.md',
    ...readdirSync(join(ROOT, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const fence = new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm');
  return pages.flatMap((page) =>
    [...readFileSync(join(ROOT, page), 'utf8').matchAll(fence)].map(([, text]) => ({ page, text })),
  );
}

/** Installs lakestep into an empty folder, and uses it as a new user would. `from` is anything that npm installs. */
export async function checkInstalled(from: string) {
  const home = workspace({
    'package.json': '{ "type": "module" }',
    'sales.csv': 'date,amount\n2025-09-01,12\n2025-09-02,3\n',
  });
  const run = async (file: string, ...args: string[]) =>
    (
      await exec(file, args, { cwd: home.root }).catch((error) =>
        expect.fail(`${error.message}\n${error.stdout}`),
      )
    ).stdout;
  await run('npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', from);
  // The user's own dev tools, lent from this checkout to save their download.
  for (const name of ['aws-cdk-lib', 'constructs'])
    symlinkSync(join(ROOT, 'node_modules', name), home.path(`node_modules/${name}`));

  const lakestep = (...args: string[]) => run(home.path('node_modules/.bin/lakestep'), ...args);
  await lakestep('init', '--cloud', 'aws');
  await lakestep('run', 'orders', '--upload', 'data/landing/orders/2025-09-01.csv');
  expect(await lakestep('read', 'lake:orders')).toContain('(2 rows)');
  expect(
    JSON.parse(readFileSync(home.path('node_modules/lakestep/dist/lakestep.schema.json'), 'utf8')).title,
  ).toBe('lakestep.yaml');

  const files = samples('ts').map(({ page, text }, at) => ({
    page,
    path: home.write(`sample${at}.ts`, text),
  }));
  const wrong = home.write(
    'wrong.ts',
    "import { copy } from 'lakestep';\n// @ts-expect-error -- there is no such mode\nawait copy('a', 'b', { mode: 'apend' });\n",
  );
  const flags = [
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--types',
    'node',
    '--typeRoots',
    join(ROOT, 'node_modules/@types'),
  ];
  await run(join(ROOT, 'node_modules/.bin/tsc'), ...flags, wrong, ...files.map(({ path }) => path));
  expect(
    await run(
      'node',
      String(files.find(({ page }) => page.endsWith('commands.md'))?.path.replace(/ts$/, 'js')),
    ),
  ).toBe('1\nsucceeded\n');

  await run(
    join(ROOT, 'node_modules/.bin/cdk'),
    'synth',
    '-c',
    'env=prod',
    '--quiet',
    '--no-notices',
    '--no-lookups',
  );
  const assembly = home.files('cdk.out');
  expect(assembly.filter((name) => name.endsWith('.template.json'))).toHaveLength(1);
  const code = assembly
    .filter((name) => /^asset.*\.mjs$/.test(name))
    .map((name) => readFileSync(home.path(`cdk.out/${name}`), 'utf8'))
    .join();
  expect([
    /S3Client/.test(code),
    /BlobServiceClient = class|class BlobServiceClient|x-ms-blob-type|metadata\.google\.internal/.test(code),
  ]).toEqual([true, false]);
}
