import { existsSync } from 'node:fs';
import { relative, resolve, sep } from 'node:path';
import { isBuiltInFormat } from '../../connectors/registry.js';
import type { Findings } from './findings.js';
import type { ProjectScope } from './scope.js';

/** Each plugin's `file#export`, by name. No code is loaded: validation runs nothing of the user's. */
export function checkPlugins(
  plugins: Readonly<Record<string, string | object>>,
  { root, functions }: Pick<ProjectScope, 'root' | 'functions'>,
  findings: Findings,
): Record<string, string> {
  const references: Record<string, string> = {};
  for (const [name, given] of Object.entries(plugins)) {
    if (isBuiltInFormat(name))
      findings.at(name).error(`"${name}" is a built-in format. Give the plugin another name.`);
    if (typeof given !== 'string') {
      references[name] = `#plugins.${name}`;
      functions[references[name]] = given;
      continue;
    }
    const [file = '', exported = 'default'] = given.split('#');
    const path = resolve(root, file);
    if (!existsSync(path)) findings.at(name).error(`file ${file} does not exist (looked for ${path}).`);
    references[name] = `${relative(root, path).replaceAll(sep, '/')}#${exported}`;
  }
  return references;
}
