import { readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ESLint } from 'eslint';
import { expect, it } from 'vitest';
import { ROOT } from './support/tools.mjs';

const SOURCES = ['shared', 'events', 'functions', 'infra', 'cli'].flatMap((folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => /\.(ts|py|wat)$/.test(name))
    .map((name) => join(folder, name)),
);

/** Imports of types, and lazy ones, take no part in loading a file. */
const LOADS = /^(?:import|export) (?!type )[^;']*'(\.[^']+)\.js';/gm;

it('no source file imports itself, by way of others or not', () => {
  const done = new Set<string>();
  function visit(file: string, path: string[]) {
    if (done.has(file)) return;
    expect(path.slice(0, -1), 'a cycle').not.toContain(file);
    for (const [, target] of readFileSync(join(ROOT, file), 'utf8').matchAll(LOADS)) {
      const next = join(dirname(file), `${target}.ts`);
      visit(next, [...path, next]);
    }
    done.add(file);
  }
  for (const file of SOURCES.filter((name) => name.endsWith('.ts'))) visit(file, [file]);
  expect(done.size).toBeGreaterThan(300);
});

it('each public function has an example', async () => {
  const entries = await Promise.all([import('../shared/index.js'), import('../functions/aws/index.js')]);
  const names = [...entries.flatMap(Object.keys), 'registerFunctions', 'addPipelines'];
  const text = SOURCES.map((file) => readFileSync(join(ROOT, file), 'utf8')).join('');
  const shown = [...text.matchAll(/@example\n(?: \*.*\n)+export (?:async )?function (\w+)/g)].map(
    ([, name]) => name,
  );
  expect(names.filter((name) => !name.endsWith('Error') && !shown.includes(name))).toEqual([]);
});

it('no folder holds more than 24 source files of its own', () => {
  const folders = SOURCES.map(dirname);
  const crowded = folders.filter((folder) => folders.filter((each) => each === folder).length > 24);
  expect([...new Set(crowded)]).toEqual([]);
});

it('at most 12 source files outside its folder name Delta', () => {
  const outside = SOURCES.filter((file) => !file.startsWith(join('shared', 'tables', 'delta')));
  const naming = outside.filter((file) => /delta/i.test(readFileSync(join(ROOT, file), 'utf8')));
  expect(naming.length, naming.join(', ')).toBeLessThanOrEqual(12);
});

it.each([
  ['shared/connectors/table.ts', "export const format = 'delta';", ['structure/no-name']],
  ['shared/connectors/table.ts', "import '../config/plan.js';", ['structure/layers']],
  ['shared/tables/delta/log/paths.ts', "await import('../write/write.js');", ['structure/layers']],
  ['shared/tables/delta/table.ts', "import '../registry.js';", ['structure/layers']],
  ['shared/tables/delta/table.ts', "import './write/write.js'; // Delta", []],
])('in %s, the linter answers %s with %j', async (filePath, code, rules) => {
  const eslint = new ESLint({
    cwd: ROOT,
    ruleFilter: ({ ruleId }) => ruleId.startsWith('structure/'),
    overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
  });
  const [{ messages }] = await eslint.lintText(code, { filePath });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(rules);
});
