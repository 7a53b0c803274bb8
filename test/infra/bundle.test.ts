import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bundle } from '../../infra/bundle/bundle.js';
import { compile } from '../../shared/config/compile.js';
import { node, workspace } from '../support/workspace.js';

const options = (outdir: string) => ({
  entry: 'functions/aws/deployed.ts',
  exports: ['step'],
  platform: `${process.platform}-${process.arch}`,
  outdir,
});
const compiled = (root: string, step: unknown) => {
  const nodes = [
    {
      name: 'n',
      transform: { steps: [{ sql_file: 'q.sql' }, { function: step }] },
      write: { connection: 'out', path: 't' },
    },
  ];
  return compile(
    { project: 'p', connections: { out: { type: 'memory' } }, pipelines: [{ pipeline: 'p', nodes }] },
    { root, variables: {} },
  );
};
const FILES = {
  'q.sql': 'SELECT 1 AS a',
  'f.ts': `import { tableFromArrays } from 'apache-arrow';
    import { defineTransform } from 'lakestep';
    import { count } from 'whole';
    export const many = defineTransform(() => tableFromArrays({ a: new Int32Array(count) }));`,
  'node_modules/whole/package.json': '{ "name": "whole", "dependencies": { "inner": "1" } }',
  'node_modules/whole/index.js':
    "exports.count = require('inner')(require('fs').readFileSync(__dirname + '/count.txt'));",
  'node_modules/whole/count.txt': '42',
  'node_modules/inner/package.json': '{ "name": "inner" }',
  'node_modules/inner/index.js': 'module.exports = Number;',
};

test("a bundle runs the user's SQL and TypeScript on its own, and holds no SDK that the config does not use", async () => {
  const [project, out] = [workspace(FILES), workspace()];
  const { bytes, packages } = await bundle(await compiled(project.root, 'f.ts#many'), {
    ...options(out.root),
    copied: ['whole'],
  });
  expect(bytes).toBeLessThan(100e6);
  expect(
    packages.filter((name) =>
      /glue|secrets|ssm|kinesis|kafka|azure|google|^pg|mysql|libsql|esbuild/.test(name),
    ),
  ).toEqual([]);
  expect(readFileSync(out.path('index.mjs'), 'utf8')).not.toContain(project.root);
  const script = "await (await import('./index.mjs')).step({ step: 'run', pipeline: 'p' })";
  const { stdout, stderr } = await node(['--input-type=module', '-e', script], { cwd: out.root });
  expect(stdout, stderr).toContain('"RowsWritten":42');
});

test("a bundle has the drivers and certificates of the config's databases, and no others", async () => {
  const [project, out] = [workspace({ 'certs/ca.pem': 'a certificate' }), workspace()];
  const urls = ['jdbc:mysql://db/shop?sslrootcert=certs/ca.pem', 'jdbc:clickhouse://db/shop'];
  const nodes = urls.map((url, at) => ({
    name: `n${at}`,
    read: { format: 'jdbc', options: { url, dbtable: 't' } },
  }));
  const source = await compile(
    { project: 'p', pipelines: [{ pipeline: 'p', nodes }] },
    { root: project.root, variables: {} },
  );
  const { packages } = await bundle(source, options(out.root));
  expect(packages.filter((name) => /^(pg|mysql2|tedious|@clickhouse.*)$/.test(name))).toEqual([
    '@clickhouse/client',
    'mysql2',
  ]);
  expect(out.files()).toEqual(
    expect.arrayContaining(['certs/ca.pem', 'node_modules/@clickhouse/client/package.json']),
  );
});

test.each([
  ['f.ts#missing', /No matching export in .*f.ts.* "missing"/],
  [() => [], /Step p.n.1 is a function object/],
])('a step that cannot be deployed fails the build (%#)', async (step, message) => {
  await expect(
    bundle(await compiled(workspace(FILES).root, step), options(workspace().root)),
  ).rejects.toThrow(message);
});
