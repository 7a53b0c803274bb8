import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { loadProject } from '../shared/index.js';
import { samples } from './support/installed.js';
import { ROOT } from './support/tools.mjs';
import { workspace } from './support/workspace.js';

const configs = samples('yaml').filter(({ text }) => text.startsWith('project:'));

it.each(configs)('has a valid config in $page, in each of its environments', async ({ text }) => {
  // The files and variables that a sample names are the reader's own.
  const files = Object.fromEntries([...text.matchAll(/[\w./-]+\.ts\b/g)].map(([name]) => [name, '']));
  const variables = Object.fromEntries([...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, 'value']));
  const path = workspace({ ...files, 'lakestep.yaml': text }).path('lakestep.yaml');
  for (const env of [undefined, ...Object.keys(parse(text).environments ?? {})]) {
    expect((await loadProject(path, { env, variables })).plan.project).toBe(parse(text).project);
  }
});

it('links only to pages that exist, and to every page from the README', () => {
  const pages = readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`);
  const linksOf = (page: string) =>
    [...readFileSync(join(ROOT, page), 'utf8').matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, target]) =>
      join(dirname(page), target),
    );
  expect(
    ['README.md', 'CONTRIBUTING.md', ...pages]
      .flatMap(linksOf)
      .filter((target) => !existsSync(join(ROOT, target))),
  ).toEqual([]);
  expect(pages.filter((page) => !linksOf('README.md').includes(page))).toEqual([]);
});
